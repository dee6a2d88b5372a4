"""Find the design points: the points of the surface that are locally nearest to the origin.

Each search is sequential quadratic programming, whose first step is that of Hasofer, Lind, Rackwitz
and Fiessler. Later ones start from far probes that the known half-spaces do not account for.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rareest._calibration import DesignPoints, Scouting
from rareest._typing import Array
from rareest.estimators.design_point._surface import Surface
from rareest.estimators.scouting._scouts import probes

MOST_INDEX = 38.0  # beyond it, no input's quantile is known


@dataclass(frozen=True, eq=False)
class DesignPoint:
    u: Array
    direction: Array  # the surface's unit normal, into the event
    slope: float  # of the gap along it
    is_settled: bool = True

    @property
    def index(self) -> float:
        """The signed distance of the tangent plane: negative if the origin is in the event."""
        return float(self.u @ self.direction)


class Search:
    """``points`` holds what has been found so far, also if the budget runs out."""

    def __init__(self, surface: Surface, is_rough: bool) -> None:
        self.surface = surface
        self.is_rough = is_rough
        self.has_loose_ends = False  # a probe hit the event, and no design point accounts for it
        self._found: list[DesignPoint] = []

    @property
    def points(self) -> list[DesignPoint]:
        """Those that matter, the likeliest first."""
        ranked = sorted(self._found, key=lambda point: point.index)
        most = max(ranked[0].index, 0) ** 2 + DesignPoints.MATTERS if ranked else 0
        return [point for point in ranked if point.index < 0 or point.index**2 < most]

    def find_all(self) -> None:
        surface = self.surface
        surface.run.report("the search for a design point")
        start = surface.run.stream.normal(len(surface.axes)) @ surface.axes
        start *= DesignPoints.NUDGE / (np.linalg.norm(start) or 1.0)
        first_gap, gradient = surface.begin(start)
        self._search_from(start, first_gap, gradient, first_gap)
        if first_gap >= 0 and self._found:  # then other half-spaces would add nothing
            return
        surface.run.report("the search for other design points")
        patience = DesignPoints.PATIENCE[surface.has_dear_gradient]
        for u, gap in self._further_starts(first_gap):
            if not patience or len(self._found) == DesignPoints.MOST_POINTS:
                self.has_loose_ends |= gap >= 0 and len(self._found) == DesignPoints.MOST_POINTS
                break
            if not self._search_from(u, gap, surface.gradient(u, gap), first_gap):
                patience -= 1

    def _further_starts(self, first_gap: float) -> Iterator[tuple[Array, float]]:
        surface = self.surface
        index = self.points[0].index if self._found else Scouting.UNKNOWN_INDEX / 2
        u = probes(len(surface.axes), index, DesignPoints.ON_A_CIRCLE, surface.run.stream)
        u = u @ surface.axes
        u = np.vstack([u, *(-Scouting.BULGE * point.u for point in self._found)])
        gaps = surface.gaps_far_out(u)
        is_open = np.isfinite(gaps)
        while True:
            distances = np.array([u @ point.direction - point.index for point in self._found])
            distances = distances.reshape(-1, len(u))
            slopes = np.array([point.slope for point in self._found])[:, None]
            is_outside = distances < -DesignPoints.OUTSIDE * min(index, 1.0)
            is_stray = (gaps >= 0) & is_outside.all(axis=0)
            surprises = gaps - (slopes * distances).max(axis=0, initial=-np.inf).clip(-1e300)
            is_surprise = (gaps < 0) & (surprises > DesignPoints.SURPRISE * abs(first_gap))
            is_surprise &= not (surface.has_dear_gradient and self._found)
            is_start = is_open & (is_stray if (is_open & is_stray).any() else is_surprise)
            if not is_start.any():
                return
            ranks = surprises if self._found else gaps
            best = np.flatnonzero(is_start)[ranks[is_start].argmax()]
            is_open[best] = False
            yield u[best], float(gaps[best])

    def _search_from(self, u: Array, gap: float, gradient: Array, first_gap: float) -> bool:
        """Returns whether it found a new point."""
        if not (math.isfinite(gap) and gradient.any()):
            self.has_loose_ends |= gap >= 0 and bool(self._found)
            return False
        descent = _Descent(self.surface, self.is_rough, self._found, u, gap, gradient, first_gap)
        point = descent.end()
        if point is None or any(_are_same(point.u, known.u) for known in self._found):
            return False
        self._found.append(point)
        return True


class _Ended(Exception):
    pass


class _Descent:
    """SciPy's SLSQP, with calls that are remembered, and an end in the terms of the problem."""

    def __init__(
        self,
        surface: Surface,
        is_rough: bool,
        known: list[DesignPoint],
        u: Array,
        gap: float,
        gradient: Array,
        first_gap: float,
    ) -> None:
        self._surface = surface
        self._known = known
        is_hasty = is_rough and surface.has_dear_gradient
        self._tolerances = DesignPoints.ROUGH if is_hasty else DesignPoints.PRECISE
        self._near_enough = DesignPoints.NEARLY_LINEAR * abs(first_gap) * is_hasty
        self._side = -1.0 if first_gap >= 0 else 1.0
        self._unit = _length(gradient)
        self._u = u  # the latest point with a gradient
        self._gradient = gradient
        self._gaps = {u.tobytes(): gap}
        self._best: DesignPoint | None = None
        self._least_fault = math.inf

    def end(self) -> DesignPoint | None:
        constraint = {"type": "eq", "fun": self._constraint, "jac": self._jacobian}
        with suppress(_Ended):
            optimize.minimize(
                lambda u: (u @ u / 2, u.copy()),
                self._u,
                jac=True,
                method="SLSQP",
                constraints=[constraint],
                options={"maxiter": DesignPoints.MOST_ITERATIONS, "ftol": 1e-14},
            )
        return self._best

    def _gap(self, u: Array) -> float:
        key = u.tobytes()
        if key not in self._gaps:
            reach = _length(self._u)
            is_near = _length(u) < min(reach + DesignPoints.LONGEST_STEP, max(reach, MOST_INDEX))
            self._gaps[key] = self._surface.gaps_far_out(u[None].copy())[0] if is_near else math.nan
        return self._gaps[key]

    def _constraint(self, u: Array) -> float:
        """A point without a value looks worse than the last one, so the step is shortened."""
        gap = self._gap(u)
        return (
            gap / self._unit if math.isfinite(gap) else 2 * self._gap(self._u) / self._unit + 1e-3
        )

    def _jacobian(self, u: Array) -> Array:
        gap = self._gap(u)
        if not math.isfinite(gap) or any(_are_same(u, point.u) for point in self._known):
            self._best = None if math.isfinite(gap) else self._best
            raise _Ended
        is_new = not np.array_equal(u, self._u)
        is_close = is_new and abs(gap) < self._near_enough
        if is_new and not is_close:
            self._u = u.copy()
            self._gradient = self._surface.gradient(self._u, gap)
        if not self._gradient.any():
            raise _Ended
        self._consider(u, gap, is_close)
        return self._gradient / self._unit

    def _consider(self, u: Array, gap: float, is_close: bool) -> None:
        slope = _length(self._gradient)
        direction = self._gradient / slope
        distance = gap / slope
        across = _length(u - (u @ direction) * direction) / max(_length(u), 1.0)
        is_settled = is_close or (
            abs(distance) < self._tolerances[0] and across < self._tolerances[1]
        )
        if is_settled:
            self._best = DesignPoint((u @ direction - distance) * direction, direction, slope)
            raise _Ended
        # At a corner there is no normal, and the way from the origin stands in for it.
        fault = _length(u) + 10 * abs(distance)
        if abs(distance) < DesignPoints.OUTSIDE and fault < self._least_fault and u.any():
            self._least_fault = fault
            outwards = self._side * u / _length(u)
            self._best = DesignPoint(u.copy(), outwards, slope, is_settled=False)


def _length(vector: Array) -> float:
    """Without overflow, since a gap may have any size."""
    return math.hypot(*vector)


def _are_same(first: Array, second: Array) -> bool:
    return bool(first @ second > DesignPoints.SAME * _length(first) * _length(second))
