"""SciPy's ``gaussian_kde``, which is a mixture of normals of one shape."""

from typing import Any

import numpy as np
from scipy import special

from rareest._typing import Array
from rareest.models.inputs._joint import Part
from rareest.models.inputs._marginals import Marginal

AT_ONCE = 2**18  # points times kernels in one batch, which bounds the memory
MOST_ITERATIONS = 100
TOLERANCE = 1e-9  # in a kernel's standard deviations


class KernelPart(Part):
    """Rosenblatt's transform (1952): given those before it, each coordinate is a normal mixture."""

    def __init__(self, kde: Any) -> None:
        self._kde = kde
        self._factor = np.linalg.cholesky(kde.covariance)
        self._centres = np.linalg.solve(self._factor, kde.dataset)  # so the kernels are standard
        self.n_normals = kde.d
        ranges = zip(kde.dataset.min(axis=1), kde.dataset.max(axis=1), strict=True)
        self.marginals = [Marginal("gaussian_kde", "unknown", data_range=ends) for ends in ranges]

    def physical(self, u: Array, earlier: Any) -> Array:
        y = np.empty(u.shape)
        size = max(AT_ONCE // self._kde.n, 1)
        for first in range(0, len(u), size):
            rows = slice(first, first + size)
            log_weights = np.log(self._kde.weights.clip(1e-300))
            for j, centres in enumerate(self._centres):
                weights = special.softmax(log_weights, axis=-1)
                y[rows, j] = mixture_quantiles(u[rows, j], centres, weights)
                log_weights = log_weights - np.square(y[rows, j, None] - centres) / 2
        return np.einsum("ij,kj->ik", y, self._factor)

    def log_density(self, x: Array, earlier: Any) -> Array:
        return self._kde.logpdf(x.T)

    def describe(self) -> str:
        return f"gaussian_kde of {self._kde.n} points"


def mixture_quantiles(z: Array, centres: Array, weights: Array) -> Array:
    """The quantiles at Φ(z) of mixtures of normals with unit variance.

    It is Newton's method on the normal score, with bisection where a step leaves the bracket.
    """
    sides = np.where(z > 0, 1.0, -1.0)
    weights = np.broadcast_to(weights, (len(z), len(centres)))
    low = z + centres.min()
    high = z + centres.max()
    mean = weights @ centres
    y = (mean + z * np.sqrt(1 + weights @ centres**2 - mean**2)).clip(low, high)
    live = np.arange(len(z))
    for _ in range(MOST_ITERATIONS):
        gaps = sides[live, None] * (y[live, None] - centres)
        tails = np.einsum("ij,ij->i", weights[live], special.ndtr(-gaps))
        densities = np.einsum("ij,ij->i", weights[live], np.exp(-(gaps**2) / 2))
        with np.errstate(all="ignore"):
            scores = -sides[live] * special.ndtri(tails.clip(max=1))
            new = y[live] + (z[live] - scores) * np.exp(-(scores**2) / 2) / densities
        low[live] = np.where(scores < z[live], y[live], low[live])
        high[live] = np.where(scores < z[live], high[live], y[live])
        new = np.where((low[live] <= new) & (new <= high[live]), new, (low + high)[live] / 2)
        is_moving = np.abs(new - y[live]) > TOLERANCE
        y[live] = new
        if not len(live := live[is_moving]):
            break
    return y
