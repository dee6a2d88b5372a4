"""Standard normals in half-spaces, and the probability of a union of those. No model is called."""

import numpy as np
from scipy import special

from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators.design_point._search import DesignPoint

N_DRAWS = 20_000  # in each half-space, which give the overlap to 0.2%


def normals_beyond(bounds: Array | float, uniforms: Array) -> Array:
    """Standard normals, given that they exceed the bounds, by inversion."""
    return -special.ndtri_exp(special.log_ndtr(-np.asarray(bounds)) + np.log(uniforms))


@one_thread()
def log_union(points: list[DesignPoint], log_chances: Array) -> float:
    """The log probability of the union of the points' half-spaces (Karp and Luby's estimator).

    Each half-space counts by its chance, times the mean of 1 / m over draws from within it, where
    m is the number of half-spaces that the draw is in.
    """
    if len(points) < 2:
        return float(log_chances.max(initial=-np.inf))
    directions = np.array([point.direction for point in points])
    indices = np.array([point.index for point in points])
    factor = np.linalg.qr(directions.T)[1]  # the same directions, in a space of few dimensions
    heights = np.random.default_rng(0).standard_normal((N_DRAWS, len(factor))) @ factor
    ranks = (np.arange(N_DRAWS) + 0.5) / N_DRAWS
    shares = []
    for k, cosines in enumerate(directions @ directions.T):
        own_heights = normals_beyond(indices[k], ranks)
        given = heights + np.outer(own_heights - heights[:, k], cosines)
        shares.append(np.mean(1 / np.count_nonzero(given >= indices, axis=1).clip(1)))
    return min(float(special.logsumexp(log_chances, b=shares)), 0.0)
