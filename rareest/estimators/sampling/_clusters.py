"""Weighted points, in as many clusters as they call for."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from rareest._calibration import Proposal
from rareest._typing import Array
from rareest.estimators.sampling._gaussian import effective_number

KMeans = Callable[[Array, Array, int, int], Array]  # labels, from points, weights, k and a seed

N_STARTS = 2
MOST_ITERATIONS = 20


def clusters_of(x: Array, weights: Array, count: int | None, seed: int, k_means: KMeans) -> Array:
    """Labels. Unless given, their number is the best by BIC for clusters of unit variance."""
    n = effective_number(weights)
    weights = weights / weights.sum()
    best = np.zeros(len(x), int)
    best_cost = math.inf
    best_k = 0
    for k in range(1, Proposal.MAX_CLUSTERS + 1) if count is None else [count]:
        if k > len(x) or (count is None and k > 2 * best_k + 1) or not x.shape[1]:
            break
        labels = best if k == 1 else np.unique(k_means(x, weights, k, seed), return_inverse=True)[1]
        members = (labels == np.arange(labels.max() + 1)[:, None]) * weights
        shares = members.sum(axis=1)
        between = (np.square(members @ x).sum(axis=1) / shares).sum()
        log_likelihood = n * (between / 2 + shares @ np.log(shares))
        cost = k * (x.shape[1] + 1) / 2 * math.log(n + 1) - log_likelihood
        if cost < best_cost:
            best = labels
            best_cost = cost
            best_k = k
    return best


def lloyd(x: Array, weights: Array, k: int, seed: int) -> Array:
    """k-means. On a few hundred points, scikit-learn's checks take ten times as long as this."""
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(N_STARTS):
        centres = _spread_out(x, weights, k, rng)
        labels = np.full(len(x), -1)
        for _ in range(MOST_ITERATIONS):
            nearness = centres @ x.T - np.square(centres).sum(axis=1)[:, None] / 2
            labels, before = nearness.argmax(axis=0), labels
            if np.array_equal(labels, before):
                break
            members = (labels == np.arange(k)[:, None]) * weights
            centres = members @ x / members.sum(axis=1).clip(1e-300)[:, None]
        results.append((weights @ nearness.max(axis=0), labels))
    return max(results, key=lambda result: result[0])[1]


def k_means_of_version_1(x: Array, weights: Array, k: int, seed: int) -> Array:
    """A checkpoint of that format holds calls that follow from just these clusters."""
    from sklearn.cluster import KMeans  # slow to import
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        means = KMeans(k, n_init=N_STARTS, max_iter=MOST_ITERATIONS, random_state=seed)
        return means.fit(x, sample_weight=weights).labels_


def _spread_out(x: Array, weights: Array, k: int, rng: np.random.Generator) -> Array:
    """k-means++ (Arthur and Vassilvitskii, 2007): each centre is drawn far from those before."""
    squares = np.einsum("ij,ij->i", x, x)
    gaps = np.full(len(x), np.inf)
    rows: list[int] = []
    for u in rng.random(k):
        sums = np.cumsum(weights * gaps if rows else weights)
        rows.append(min(int(sums.searchsorted(u * sums[-1])), len(x) - 1))
        gaps = np.minimum(gaps, (squares - 2 * x @ x[rows[-1]] + squares[rows[-1]]).clip(0))
    return x[rows]
