"""The regions of an event and their design points, from weighted points of it."""

import numpy as np

from rareest._typing import Array
from rareest.estimators._points import evenly_by_weight
from rareest.estimators._quadratic import design_points_from
from rareest.estimators.sampling._clusters import clusters_of, lloyd

MOST_POINTS = 3000  # to which the sample is thinned
LEAST_SHARE = 0.01  # of the event; a lesser region is not reported
SAME = 0.9  # the cosine from which two design points are one
FEW_INPUTS = 5  # up to which the nearest point of a sample is near the design point


def regions_of(u: Array, gaps: Array, shares: Array) -> tuple[Array, Array]:
    """The design points, nearest first, and their regions' shares. A gap is score - threshold."""
    rows, counts = np.unique(evenly_by_weight(shares, MOST_POINTS), return_counts=True)
    u = u[rows]
    gaps = gaps[rows]
    weights = counts / MOST_POINTS
    labels = clusters_of(u, weights, count=None, seed=0, k_means=lloyd)

    # Two clusters whose design points agree are one region. A wide region falls into several
    # clusters, but one quadratic then fits them all, and leads from each to the same point.
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        groups = [labels == label for label in range(labels.max() + 1)]
        centres = [np.average(u[own], 0, weights[own]) for own in groups]
        points = design_points_from(centres, u, gaps, weights) if len(groups) > 1 else None
        if points is None or not _closest_pair(points):
            points = np.array([_design_point(u[own], gaps[own], weights[own]) for own in groups])
        if not (pair := _closest_pair(points)):
            break
        labels[labels == pair[1]] = pair[0]
    totals = np.bincount(labels, weights)
    order = np.argsort(np.linalg.norm(points, axis=1))
    order = order[totals[order] >= LEAST_SHARE]
    return points[order], totals[order]


def _closest_pair(points: Array) -> tuple[int, ...]:
    """The numbers of two points that count as one, or nothing."""
    directions = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-300)
    cosines = np.triu(directions @ directions.T, 1)
    if cosines.max() < SAME:
        return ()
    return tuple(map(int, np.unravel_index(cosines.argmax(), cosines.shape)))


def _design_point(u: Array, gaps: Array, weights: Array) -> Array:
    """That of a quadratic fitted to one region, or failing that a guess from its points."""
    centre = np.average(u, 0, weights)
    direction = centre / (np.linalg.norm(centre) or 1.0)
    least_height = (u @ direction).min()
    nearest = u[np.linalg.norm(u, axis=1).argmin()]
    if least_height <= 0:  # the event holds the origin, or surrounds it
        return _better_guess(nearest, np.zeros_like(nearest))
    points = design_points_from([centre], u, gaps, weights)
    return _better_guess(nearest, least_height * direction) if points is None else points[0]


def _better_guess(nearest: Array, foot: Array) -> Array:
    """The region's ``nearest`` point, or the ``foot`` of a half-space that holds all its points.

    With many inputs the nearest point is mostly noise. But about half of a half-space's points have
    |u|² below |foot|² + dim. If none has, these are several regions, and the foot is in none.
    """
    dim = len(nearest)
    is_half_space = nearest @ nearest < foot @ foot + dim
    return foot if dim > FEW_INPUTS and is_half_space else nearest
