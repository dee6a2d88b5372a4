"""A cheap copy of a law's log density or log tail on one side, as far out as it can be trusted.

SciPy's functions may be slow, and far out they may be noisy, zero or NaN. They are called here
and nowhere else, and every piece of the copy is checked against them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from rareest._typing import Array
from rareest.models.inputs._refinement import TARGET, refine
from rareest.models.inputs._side import EPSILON, Side

LOG_FLOOR = -700.0  # below this, a function that is not computed as a logarithm loses digits
LOG_NOTHING = -1500.0  # stands for log 0 in a polynomial
DEGREE = 12
NODES = chebyshev.chebpts2(DEGREE + 1)  # with both ends, so that no jump falls between pieces
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE)).T
# Distances in y from the centre: close together in the bulk, where a second mode might hide.
SCAN = np.concatenate([np.arange(0, 8, 1 / 8), np.geomspace(8, 1400, 55)])
STRAIGHT = 1e-4  # the relative change in slope, over one unit of y, of what counts as a power law

LogFunction = Callable[[Array], Array]


@dataclass(frozen=True)
class Profile:
    """Chebyshev polynomials in y between ``edges``, and after those a straight line."""

    side: Side
    edges: Array
    coefficients: Array
    slope: float = -1.0
    is_complete: bool = False  # nothing that a float can show lies beyond, or the line is right

    def __call__(self, y: Array) -> Array:
        inside = np.minimum(y, self.edges[-1])
        piece = np.searchsorted(self.edges[1:-1], inside, side="right")
        left, right = self.edges[piece], self.edges[piece + 1]
        place = 2 * (inside - left) / (right - left) - 1
        rows = np.moveaxis(self.coefficients[piece], -1, 0)
        return chebyshev.chebval(place, rows, tensor=False) + self.slope * (y - inside)


def profile_of(function: LogFunction, side: Side, is_density: bool, breaks: Array) -> Profile:
    """Approximate ``function`` of x as a function of y. It may jump at ``breaks``.

    A density of x becomes the density of y.
    """
    side, last = _extent(function, side)
    if not last > side.first:
        raise ArithmeticError("has its centre at the end of its support")

    def of_y(y: Array) -> Array:
        values = function(side.x(y).ravel()).reshape(y.shape)
        return values + side.log_jacobian(y) if is_density else values

    scanned = side.first + SCAN
    scanned = np.append(scanned[scanned < last], last)
    log_beyond = _rough_log_tail(of_y, scanned) if is_density else None

    jumps = side.y(breaks[(breaks - side.centre) * side.direction > 0])
    edges = np.unique(np.concatenate([scanned[::4], [last], jumps[jumps < last]]))
    edges, coefficients = refine(edges, partial(_fit, of_y, side, log_beyond))
    if len(edges) < 2:
        raise ArithmeticError("is not smooth even at the centre")
    return _continued(Profile(side, edges, coefficients), is_noisy=edges[-1] < last)


def _rough_log_tail(log_density: LogFunction, y: Array) -> LogFunction:
    """The log of the mass beyond a point, from the lower Riemann sum on the grid y."""
    heights = np.nan_to_num(log_density(y), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    log_masses = np.minimum(heights[:-1], heights[1:]) + np.log(np.diff(y))
    log_sums = np.logaddexp.accumulate(log_masses[::-1])[::-1].clip(LOG_NOTHING)
    return lambda points: np.interp(points, y[:-1], log_sums)


def _extent(function: LogFunction, side: Side) -> tuple[Side, float]:
    """The outermost y at which the function is above the floor.

    If it drops to zero there, the law ends sooner than it says, and the side gets that end.
    """
    y = side.first + SCAN
    y = np.append(y[y < side.last], side.last)
    is_alive = function(side.x(y)) > LOG_FLOOR
    if is_alive[-1] or not is_alive.any():
        return side, y[-1]
    for _ in range(20):  # eight parts at a time, down to neighbouring floats
        outermost = np.flatnonzero(is_alive)[-1]
        y = np.linspace(y[outermost], y[outermost + 1], 9)
        is_alive = np.concatenate([[True], function(side.x(y[1:-1])) > LOG_FLOOR, [False]])
    inside, outside = function(side.x(y[[0, -1]]))
    end = float(side.x(y[-1]))
    is_overflow = abs(end - side.centre) > 1e30 * side.spread  # as of x ** 8 in a formula
    is_drop = outside == -np.inf and inside > LOG_FLOOR + 1 and not is_overflow
    if is_drop and end not in (side.centre, side.end):
        is_near_zero = abs(end) < 8 * EPSILON * abs(side.origin)  # and so 0, but for rounding
        ended = replace(side, end=0.0 if is_near_zero else end)
        return ended, min(ended.last, float(ended.y(side.x(y[0]))))
    return side, y[0]


def _fit(
    of_y: LogFunction, side: Side, log_beyond: LogFunction | None, left: Array, right: Array
) -> tuple[Array, Array, Array]:
    """A ``Fit`` by Chebyshev interpolation, whose last three coefficients measure its error."""
    half = (right - left) / 2
    # A hair inside the ends, so that a jump at an edge that is known costs no refinement.
    y = (left + half)[:, None] + half[:, None] * NODES * (1 - 1e-13)
    rounding = np.minimum(4 * side.resolution(y), half[:, None] / 1000)
    values = of_y(np.clip(y, left[:, None] + rounding, right[:, None] - rounding))
    is_known = (values < np.inf).all(axis=1)
    is_lost = np.isnan(values).all(axis=1)
    values = np.where(values < np.inf, values.clip(LOG_NOTHING), LOG_NOTHING)
    coefficients = values @ TO_COEFFICIENTS
    error = np.abs(coefficients[:, -3:]).sum(axis=1)

    # An error that the rounding of x and of the values explains cannot be refined away.
    steepness = 1 + np.median(np.abs(np.diff(values) / np.diff(y)), axis=1)
    noise = 16 * steepness * side.resolution(right) + 1e-14 * np.abs(values).max(axis=1)
    error = np.where(error <= np.minimum(noise, 0.1), TARGET / 2, error)
    error = np.where(is_known, np.minimum(error, 1.0), 1.0)
    is_crude = error > 0.01  # a jump or a pole, which a constant serves better
    top = values.max(axis=1)
    coefficients[is_crude] = 0.0
    coefficients[is_crude, 0] = top[is_crude]

    error[(half < 8 * side.resolution(right)) & is_known] = 0.0  # x cannot be cut any finer

    weight = np.ones(len(left))
    if log_beyond is not None:  # a piece of a density matters by its share in the tail
        weight = np.exp(np.clip(top + np.log(2 * half) - log_beyond(right), -100, 0))
    return coefficients, np.where(is_lost, np.inf, error), weight


def _continued(profile: Profile, is_noisy: bool) -> Profile:
    """Choose the straight line by which the profile goes on beyond its last edge."""
    side = profile.side
    end = profile.edges[-1]
    if side.is_bounded or not is_noisy:  # noise in an endless tail may hide anything
        # Near a finite end, the line had better replace what rounding has blurred.
        for cut in (min(side.last_sharp, end), end):
            if (continued := _as_power_law(profile, cut)) is not None:
                return continued
    is_at_last_float = end >= side.last
    stride = min(1.0 if is_at_last_float else 1e-3, end - side.first)
    slope = float(np.diff(profile(np.array([end - stride, end])))[0]) / stride
    slope = slope if slope < 0 and math.isfinite(slope) else -1.0
    return replace(profile, slope=slope, is_complete=is_at_last_float)


def _as_power_law(profile: Profile, cut: float) -> Profile | None:
    """The profile as a line from ``cut`` on, if it falls straight over two units of y before."""
    n_kept = int(np.searchsorted(profile.edges, cut, side="right"))
    kept = replace(
        profile, edges=profile.edges[:n_kept], coefficients=profile.coefficients[: n_kept - 1]
    )
    if n_kept < 2 or kept.edges[-1] < profile.side.first + 2:
        return None
    before, slope = np.diff(kept(kept.edges[-1] - np.array([2.0, 1.0, 0.0])))
    is_straight = slope < 0 and abs(slope - before) < STRAIGHT * -slope
    return replace(kept, slope=slope, is_complete=True) if is_straight else None
