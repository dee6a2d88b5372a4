"""Weighted points, in as many clusters as they call for."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from rareest._calibration import Proposal
from rareest._kernels import clusters
from rareest._typing import Array
from rareest.estimators._points import effective_number

KMeans = Callable[[Array, Array, int, int], Array]  # labels, from points, weights, k and a seed

N_STARTS = 2  # of k-means, of which the best is kept
MOST_ITERATIONS = 20
# Of the mean squared distance, in one iteration. A second cluster has to gain about 1.4, and the
# border between two halves of one cluster would wander for ever.
LEAST_GAIN = 0.01


def clusters_of(x: Array, weights: Array, count: int | None, seed: int, k_means: KMeans) -> Array:
    """Each point's label. Unless ``count`` gives their number, that is the best by BIC.

    The likelihood is that of Gaussians of unit variance. Ever larger numbers are tried, up to about
    twice the best so far.
    """
    n = effective_number(weights)
    weights = weights / weights.sum()
    best = np.zeros(len(x), int)
    best_cost = math.inf
    best_k = 0
    candidates = range(1, Proposal.MAX_CLUSTERS + 1) if count is None else [count]
    for k in candidates:
        if k > len(x) or (count is None and k > 2 * best_k + 1) or not x.shape[1]:
            break
        labels = best if k == 1 else np.unique(k_means(x, weights, k, seed), return_inverse=True)[1]
        members = (labels == np.arange(labels.max() + 1)[:, None]) * weights
        shares = members.sum(axis=1)
        between = (np.square(members @ x).sum(axis=1) / shares).sum()  # the variance explained
        log_likelihood = n * (between / 2 + shares @ np.log(shares))
        cost = k * (x.shape[1] + 1) / 2 * math.log(n + 1) - log_likelihood
        if cost < best_cost:
            best = labels
            best_cost = cost
            best_k = k
    return best


def lloyd(x: Array, weights: Array, k: int, seed: int) -> Array:
    """The labels of weighted k-means, by Lloyd's algorithm."""
    means = clusters.KMeans(x, weights)
    starts = np.random.default_rng(seed).random((N_STARTS, k))
    results = [means.fit(uniforms, MOST_ITERATIONS, LEAST_GAIN) for uniforms in starts]
    _, labels = min(results, key=lambda result: result[0])
    return labels


def k_means_of_version_1(x: Array, weights: Array, k: int, seed: int) -> Array:
    """A checkpoint of that format holds calls that follow from just these clusters."""
    from sklearn.cluster import KMeans  # slow to import
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        means = KMeans(k, n_init=N_STARTS, max_iter=MOST_ITERATIONS, random_state=seed)
        return means.fit(x, sample_weight=weights).labels_
