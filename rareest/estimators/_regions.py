"""The regions of an event and their design points, from weighted points of it."""

import numpy as np

from rareest._typing import Array
from rareest.estimators.sampling._clusters import clusters_of, lloyd

MOST_POINTS = 3000
LEAST_SHARE = 0.01
SAME = 0.9  # the cosine from which two design points are one
POINTS_A_TERM = 3  # of a full quadratic, at least
MOST_TERMS = 300
GOOD_FIT = 0.25  # of the scores' spread may be left over; more means a kink
N_ITERATIONS = 50
FEW_INPUTS = 5  # up to which the nearest point of a sample is near the design point


def regions_of(u: Array, gaps: Array, shares: Array) -> tuple[Array, Array]:
    """The design points, nearest first, and their regions' shares. A gap is score - threshold."""
    steps = np.searchsorted(np.cumsum(shares), (np.arange(MOST_POINTS) + 0.5) / MOST_POINTS)
    rows, counts = np.unique(steps.clip(max=len(u) - 1), return_counts=True)
    u, gaps, weights = u[rows], gaps[rows], counts / MOST_POINTS
    labels = clusters_of(u, weights, None, 0, lloyd)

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
    weights = weights / weights.sum()
    centre = weights @ u
    direction = centre / (np.linalg.norm(centre) or 1.0)
    heights = u @ direction
    if heights.min() <= 0:  # the event holds the origin, or surrounds it
        return u[np.linalg.norm(u, axis=1).argmin()] * (len(centre) <= FEW_INPUTS)
    nearest = u[np.linalg.norm(u, axis=1).argmin()]
    point = _on_a_quadratic(u - centre, gaps, weights, centre)
    if (
        point is not None
        and heights.min() - 1 < np.linalg.norm(point) < np.linalg.norm(nearest) + 0.1
    ):
        return point
    return nearest if len(centre) <= FEW_INPUTS else heights.min() * direction


def _on_a_quadratic(y: Array, gaps: Array, weights: Array, centre: Array) -> Array | None:
    """``y`` is u - centre. With few points, it has one bend along the centre and one across."""
    n, dim = y.shape
    if n < dim + 5 or not np.isfinite(gaps).all() or not np.ptp(gaps):
        return None
    along = np.outer(centre, centre) / (centre @ centre)
    forms = np.array([along, np.eye(dim) - along])
    pairs = np.triu_indices(dim)
    is_full = len(pairs[0]) <= min(MOST_TERMS, n / POINTS_A_TERM - dim)
    if is_full:
        squares = y[:, pairs[0]] * y[:, pairs[1]]
    else:
        squares = np.column_stack([np.einsum("ij,ij->i", y @ form, y) for form in forms])
    roots = np.sqrt(weights)
    design = np.column_stack([np.ones(n), y, squares])
    gaps = gaps / np.abs(gaps).max()
    coefficients = np.linalg.lstsq(roots[:, None] * design, roots * gaps)[0]
    left = weights @ (design @ coefficients - gaps) ** 2
    if left > GOOD_FIT**2 * weights @ (gaps - weights @ gaps) ** 2:
        return None

    constant, linear, bends = np.split(coefficients, [1, dim + 1])
    matrix = np.zeros((dim, dim))
    if is_full:
        matrix[pairs] = bends
    else:
        matrix = np.tensordot(bends, forms, 1)
    point = centre.copy()
    for _ in range(N_ITERATIONS):  # of Hasofer and Lind, damped
        offset = point - centre
        gap = constant[0] + linear @ offset + offset @ matrix @ offset
        gradient = linear + (matrix + matrix.T) @ offset
        step = gradient * (gradient @ point - gap) / max(gradient @ gradient, 1e-300) - point
        point += step / 3
    return point if np.linalg.norm(step) < 0.01 else None
