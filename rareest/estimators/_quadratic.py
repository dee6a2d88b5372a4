"""Design points without model calls, on a quadratic that is fitted to points of the event.

A point's *height* is how far it lies along the direction of the points' centre, and t is the rest
of it. The height is regressed on the gap and on a quadratic in t, so the surface is the fit at the
gap 0. The other way round, a fit that is not perfect would put the surface outside the event.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rareest._typing import Array
from rareest.estimators._points import direction_of

POINTS_A_TERM = 1.5  # at least, so that the residuals say something
MOST_TERMS = 300  # of a full quadratic, which then serves up to 24 inputs
GOOD_FIT = 0.2  # standard deviations that may be left over in the heights; more means a kink
SHALLOW = 0.8  # of the weight; deeper points may fail in other ways too, with other gaps
N_ITERATIONS = 50  # of the search on the quadratic, whose last step must be shorter than ...
CONVERGED = 0.01  # ... this many standard deviations
MOST_DOUBT = 0.15  # the standard error of the surface's height there, in standard deviations


class Quadratic(NamedTuple):
    """The surface's height is a sum of terms: 1, each t_j, and t @ form @ t for each form."""

    direction: Array
    tangents: Array  # orthonormal rows, on which t are the coordinates
    forms: Array  # a symmetric matrix for each term of second order
    coefficients: Array
    covariance: Array  # of the coefficients

    def depth_and_gradient(self, u: Array) -> tuple[float, Array]:
        """The depth is the height above the surface."""
        t = self.tangents @ u
        constant, linear, curved = np.split(self.coefficients, [1, len(t) + 1])
        bend = np.tensordot(curved, self.forms, 1) @ t
        depth = u @ self.direction - constant[0] - (linear + bend) @ t
        return depth, self.direction - (linear + 2 * bend) @ self.tangents

    def doubt(self, u: Array) -> float:
        (terms,) = _terms((self.tangents @ u)[None], self.forms)
        return float(np.sqrt(abs(terms @ self.covariance @ terms)))


def design_points_from(starts: list[Array], u: Array, gaps: Array, weights: Array) -> Array | None:
    """The one that each start leads to, on the richest quadratic that the points can support."""
    if len(u) < POINTS_A_TERM * u.shape[1] or not np.isfinite(gaps).all() or not np.ptp(gaps):
        return None
    farthest = np.linalg.norm(u, axis=1).min() + MOST_DOUBT
    for forms in _choices_of_forms(u.shape[1] - 1):
        if (quadratic := _fitted(u, gaps, weights / weights.sum(), forms)) is None:
            continue
        points = np.array([_nearest_root(quadratic, start) for start in starts])
        if np.linalg.norm(points, axis=1).min() < farthest:  # which NaN is not
            return points
    return None


def _choices_of_forms(n_tangents: int) -> Iterator[Array]:
    """All curvatures; one for all directions; or none."""
    axes = np.eye(n_tangents)
    if n_tangents * (n_tangents + 1) / 2 <= MOST_TERMS:
        first, second = np.triu_indices(n_tangents)
        products = np.einsum("ki,kj->kij", axes[first], axes[second])
        yield (products + products.transpose(0, 2, 1)) / 2
    yield axes[None]
    yield np.empty((0, n_tangents, n_tangents))


def _terms(t: Array, forms: Array) -> Array:
    squares = [np.einsum("ij,ij->i", t @ form, t) for form in forms]
    return np.column_stack([np.ones(len(t)), t, *squares])


def _fitted(u: Array, gaps: Array, weights: Array, forms: Array) -> Quadratic | None:
    """Weighted least squares. None if the points are too few, or the fit is poor."""
    centre = weights @ u
    n_terms = len(centre) + len(forms) + 2
    if len(u) < max(POINTS_A_TERM * n_terms, n_terms + 4) or not centre.any():
        return None
    direction = direction_of(centre)
    tangents = np.linalg.svd(direction[None])[2][1:]
    heights = u @ direction
    deep = np.quantile(gaps, SHALLOW, weights=weights, method="inverted_cdf") or gaps.max()
    of_gap = np.column_stack([np.minimum(gaps / deep, 1), np.maximum(gaps / deep - 1, 0)])

    terms = np.hstack([_terms(u @ tangents.T, forms), of_gap])
    inverse = np.linalg.pinv(terms.T @ (weights[:, None] * terms), hermitian=True)
    coefficients = inverse @ (terms.T @ (weights * heights))
    variance = weights @ (terms @ coefficients - heights) ** 2 * len(u) / (len(u) - n_terms)
    if variance > GOOD_FIT**2:
        return None
    covariance = inverse * variance * (weights @ weights)
    return Quadratic(direction, tangents, forms, coefficients[:-2], covariance[:-2, :-2])


def _nearest_root(quadratic: Quadratic, start: Array) -> Array:
    """The iteration of Hasofer and Lind, damped to a third. NaN unless it ends at a sure point."""
    point = start.copy()
    for _ in range(N_ITERATIONS):
        depth, gradient = quadratic.depth_and_gradient(point)
        step = gradient * (gradient @ point - depth) / (gradient @ gradient) - point
        point += step / 3
    is_sure = np.linalg.norm(step) < CONVERGED and quadratic.doubt(point) < MOST_DOUBT
    return point if is_sure else np.full(len(point), np.nan)
