"""The regions of an event and their design points, from weighted points of it."""

from typing import NamedTuple

import numpy as np

from rareest._typing import Array
from rareest.estimators._points import evenly_by_weight
from rareest.estimators.sampling._clusters import clusters_of, lloyd

MOST_POINTS = 3000  # to which the sample is thinned
LEAST_SHARE = 0.01  # of the event; a lesser region is not reported
SAME = 0.9  # the cosine from which two design points are one
POINTS_A_TERM = 3  # of a full quadratic, at least
MOST_TERMS = 300  # of a full quadratic, which then serves up to 24 inputs
GOOD_FIT = 0.25  # of the scores' spread may be left over; more means a kink
N_ITERATIONS = 50  # of the search on the quadratic, whose last step must be shorter than ...
CONVERGED = 0.01  # ... this many standard deviations
FEW_INPUTS = 5  # up to which the nearest point of a sample is near the design point


class Quadratic(NamedTuple):
    """The gap at the offset y from a region's centre: constant + linear @ y + y @ matrix @ y."""

    constant: float
    linear: Array
    matrix: Array


def regions_of(u: Array, gaps: Array, shares: Array) -> tuple[Array, Array]:
    """The design points, nearest first, and their regions' shares. A gap is score - threshold."""
    rows, counts = np.unique(evenly_by_weight(shares, MOST_POINTS), return_counts=True)
    u = u[rows]
    gaps = gaps[rows]
    weights = counts / MOST_POINTS
    labels = clusters_of(u, weights, count=None, seed=0, k_means=lloyd)

    # Two clusters whose design points agree are one region, which is then fitted as a whole.
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        groups = [labels == label for label in range(labels.max() + 1)]
        points = np.array([_design_point(u[own], gaps[own], weights[own]) for own in groups])
        directions = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
        cosines = np.triu(directions @ directions.T, 1)
        if cosines.max() < SAME:
            break
        first, second = np.unravel_index(cosines.argmax(), cosines.shape)
        labels[labels == second] = first
    totals = np.bincount(labels, weights)
    order = np.argsort(np.linalg.norm(points, axis=1))
    order = order[totals[order] >= LEAST_SHARE]
    return points[order], totals[order]


def _design_point(u: Array, gaps: Array, weights: Array) -> Array:
    """That of a quadratic fitted to one region, or failing that a guess from its points."""
    weights = weights / weights.sum()
    centre = weights @ u
    direction = centre / (np.linalg.norm(centre) or 1.0)
    least_height = (u @ direction).min()
    nearest = u[np.linalg.norm(u, axis=1).argmin()]
    if least_height <= 0:  # the event holds the origin, or surrounds it
        return _better_guess(nearest, np.zeros_like(nearest))

    quadratic = _fitted_quadratic(u - centre, gaps, weights, centre)
    point = None if quadratic is None else _nearest_root(quadratic, centre)
    # A design point is no further out than any point of the event, and not far below them all.
    farthest = np.linalg.norm(nearest) + 0.1
    if point is not None and least_height - 1 < np.linalg.norm(point) < farthest:
        return point
    return _better_guess(nearest, least_height * direction)


def _better_guess(nearest: Array, foot: Array) -> Array:
    """The region's ``nearest`` point, or the ``foot`` of a half-space that holds all its points.

    With many inputs the nearest point is mostly noise. But about half of a half-space's points have
    |u|² below |foot|² + dim. If none has, these are several regions, and the foot is in none.
    """
    dim = len(nearest)
    is_half_space = nearest @ nearest < foot @ foot + dim
    return foot if dim > FEW_INPUTS and is_half_space else nearest


def _fitted_quadratic(y: Array, gaps: Array, weights: Array, centre: Array) -> Quadratic | None:
    """Weighted least squares in ``y`` = u - centre. None if the fit is impossible or poor.

    With too few points for all the terms, it has one curvature along the centre and one across.
    """
    n, dim = y.shape
    if n < dim + 5 or not np.isfinite(gaps).all() or not np.ptp(gaps):
        return None
    along = np.outer(centre, centre) / (centre @ centre)
    projections = np.array([along, np.eye(dim) - along])
    pairs = np.triu_indices(dim)
    is_full = len(pairs[0]) <= min(MOST_TERMS, n / POINTS_A_TERM - dim)
    if is_full:
        squares = y[:, pairs[0]] * y[:, pairs[1]]
    else:
        squares = np.column_stack([np.einsum("ij,ij->i", y @ part, y) for part in projections])
    roots = np.sqrt(weights)
    design = np.column_stack([np.ones(n), y, squares])
    gaps = gaps / np.abs(gaps).max()
    coefficients = np.linalg.lstsq(roots[:, None] * design, roots * gaps)[0]
    residual_variance = weights @ (design @ coefficients - gaps) ** 2
    variance = weights @ (gaps - weights @ gaps) ** 2
    if residual_variance > GOOD_FIT**2 * variance:
        return None

    (constant,), linear, second_order = np.split(coefficients, [1, dim + 1])
    if is_full:
        matrix = np.zeros((dim, dim))
        matrix[pairs] = second_order
    else:
        matrix = np.tensordot(second_order, projections, 1)
    return Quadratic(constant, linear, matrix)


def _nearest_root(quadratic: Quadratic, centre: Array) -> Array | None:
    """The iteration of Hasofer and Lind, damped to a third. None unless it converges."""
    constant, linear, matrix = quadratic
    point = centre.copy()
    for _ in range(N_ITERATIONS):
        offset = point - centre
        gap = constant + linear @ offset + offset @ matrix @ offset
        gradient = linear + (matrix + matrix.T) @ offset
        step = gradient * (gradient @ point - gap) / max(gradient @ gradient, 1e-300) - point
        point += step / 3
    return point if np.linalg.norm(step) < CONVERGED else None
