"""The regions of an event and their design points, from weighted points of it."""

import numpy as np

from rareest._typing import Array
from rareest.estimators._groups import Group
from rareest.estimators._points import direction_of, evenly_by_weight
from rareest.estimators._quadratic import design_points_from
from rareest.estimators.sampling._clusters import clusters_of, lloyd

MOST_POINTS = 3000  # to which the sample is thinned
LEAST_SHARE = 0.01  # of the event; a lesser region is not reported, unless it is the largest
SAME = 0.9  # the cosine from which two design points are one
TIGHTER = 0.9  # of the heights' scatter, which a split may keep; chance alone removes a little
N_REGROUPINGS = 3  # each moves the half-spaces, and with them a few more points


def regions_of(u: Array, gaps: Array, shares: Array) -> tuple[Array, Array]:
    """The design points, nearest first, and their regions' shares. A gap is score - threshold."""
    rows, counts = np.unique(evenly_by_weight(shares, MOST_POINTS), return_counts=True)
    event = Group(u[rows], gaps[rows], counts / MOST_POINTS)

    groups, points = _merged(_clusters(event))
    if len(groups) > 1:
        groups, points = _merged(_regrouped(event, groups))

    totals = np.array([group.share for group in groups])
    order = np.argsort(np.linalg.norm(points, axis=1))
    order = order[totals[order] >= min(LEAST_SHARE, totals.max())]
    return points[order], totals[order]


def _clusters(group: Group) -> list[Group]:
    """Split the group, and its parts in turn, for as long as their heights grow tighter.

    The points of one region crowd against its surface, and those of several have no common one.
    """
    if group.share < 2 * LEAST_SHARE:
        return [group]
    parts = group.parts(clusters_of(group.u, group.weights, count=None, seed=0, k_means=lloyd))
    if sum(part.scatter for part in parts) >= TIGHTER * group.scatter:
        return [group]

    # A wide region falls into several clusters too. But one quadratic then fits them all, and leads
    # from each to the same point.
    points = design_points_from([part.centre for part in parts], *group)
    if points is None:
        return [cluster for part in parts for cluster in _clusters(part)]
    while pair := _closest_pair(points):
        parts, points = _with_pair_joined(parts, points, *pair)
    return parts


def _regrouped(event: Group, groups: list[Group]) -> list[Group]:
    """Give each point to the half-space that it lies deepest in. An early split may have erred."""
    for _ in range(N_REGROUPINGS):
        feet = np.array([group.foot for group in groups])
        depths = event.u @ direction_of(feet).T - np.linalg.norm(feet, axis=1)
        groups = event.parts(depths.argmax(axis=1))
    return groups


def _merged(groups: list[Group]) -> tuple[list[Group], Array]:
    """The groups and their design points, once those whose points agree have been joined."""
    points = np.array([group.design_point() for group in groups])
    while pair := _closest_pair(points):
        groups, points = _with_pair_joined(groups, points, *pair)
        points[pair[0]] = groups[pair[0]].design_point()
    return groups, points


def _closest_pair(points: Array) -> tuple[int, ...]:
    """The numbers of two points that count as one, the lower first; or nothing."""
    directions = direction_of(points)
    cosines = np.triu(directions @ directions.T, 1)
    if cosines.max() < SAME:
        return ()
    return tuple(map(int, np.unravel_index(cosines.argmax(), cosines.shape)))


def _with_pair_joined(
    groups: list[Group], points: Array, first: int, second: int
) -> tuple[list[Group], Array]:
    """The first group takes in the second, and keeps its own point."""
    rest = groups[:second] + groups[second + 1 :]
    rest[first] = groups[first].joined(groups[second])
    return rest, np.delete(points, second, axis=0)
