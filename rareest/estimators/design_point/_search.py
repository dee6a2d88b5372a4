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
from rareest.estimators.scouting._scouts import far_probes

MOST_INDEX = 38.0  # beyond it, no input's quantile is known
PENALTY = 10  # on the distance from the surface, in ranking points that have not settled


@dataclass(frozen=True, eq=False)
class DesignPoint:
    u: Array
    direction: Array  # the surface's unit normal, into the event: α
    slope: float  # the length of the gap's gradient
    is_settled: bool = True  # the search converged there

    @property
    def index(self) -> float:
        """The reliability index β of the tangent plane: negative if the origin is in the event."""
        return float(self.u @ self.direction)


class Search:
    """All the searches of a run. ``points`` has what was found, also if the budget runs out.

    If ``is_rough``, a search saves costly gradients by ending early.
    """

    def __init__(self, surface: Surface, is_rough: bool) -> None:
        self.surface = surface
        self.is_rough = is_rough
        self.has_loose_ends = False  # a probe hit the event, and no design point accounts for it
        self._found: list[DesignPoint] = []

    @property
    def points(self) -> list[DesignPoint]:
        """Those that matter, the likeliest first."""
        if not self._found:
            return []
        ranked = sorted(self._found, key=lambda point: point.index)
        most = max(ranked[0].index, 0) ** 2 + DesignPoints.MATTERS
        return [point for point in ranked if point.index < 0 or point.index**2 < most]

    @property
    def u(self) -> Array:
        """A row for each of ``points``."""
        return np.array([point.u for point in self.points]).reshape(-1, self.surface.dim)

    def find_all(self) -> None:
        """Search from beside the origin, and then from probes, until that finds nothing new."""
        surface = self.surface
        if not len(surface.axes):  # every input is a constant
            return
        surface.run.report("the search for a design point")
        start = surface.run.stream.normal(len(surface.axes)) @ surface.axes
        start *= DesignPoints.NUDGE / (np.linalg.norm(start) or 1.0)
        first_gap, gradient = surface.begin(start)
        self._search_from(start, first_gap, gradient, first_gap)
        if first_gap >= 0 and self._found:  # then other half-spaces would add nothing
            return
        surface.run.report("the search for other design points")
        if_cheap, if_costly = DesignPoints.PATIENCE
        patience = if_costly if surface.has_costly_gradient else if_cheap
        index = self.points[0].index if self._found else Scouting.UNKNOWN_INDEX / 2
        self._search_among(self._far_probes(index), index, first_gap, patience)
        if self._found and len(surface.axes) > 1 and not surface.has_costly_gradient:
            self._search_among(self._flank_probes(self.points[0]), index, first_gap, patience=1)

    def _search_among(self, probes: Array, index: float, first_gap: float, patience: int) -> None:
        """Search from the probes, until ``patience`` searches have found nothing new."""
        for u, gap in self._starts_among(probes, index, first_gap):
            if len(self._found) == DesignPoints.MOST_POINTS:
                self.has_loose_ends |= gap >= 0
                break
            if not patience:
                break
            if not self._search_from(u, gap, self.surface.gradient(u, gap), first_gap):
                patience -= 1

    def _starts_among(
        self, u: Array, index: float, first_gap: float
    ) -> Iterator[tuple[Array, float]]:
        """Yield the probes that the design points so far do not account for, with their gaps.

        *Strays* come first: hits that lie outside all the known half-spaces. Then come misses
        whose gaps are much higher than the tangent planes predict.
        """
        surface = self.surface
        gaps = surface.gaps_far_out(u)
        is_untried = np.isfinite(gaps)
        while True:
            depths = np.array([u @ point.direction - point.index for point in self._found])
            depths = depths.reshape(-1, len(u))  # of each probe, in each half-space
            slopes = np.array([point.slope for point in self._found])[:, None]
            predicted = (slopes * depths).max(axis=0, initial=-np.inf).clip(-1e300)
            surprises = gaps - predicted

            is_outside = depths < -DesignPoints.OUTSIDE * min(index, 1.0)
            is_start = is_untried & (gaps >= 0) & is_outside.all(axis=0)
            may_follow_misses = not (surface.has_costly_gradient and self._found)
            if not is_start.any() and may_follow_misses:
                is_surprise = surprises > DesignPoints.SURPRISE * abs(first_gap)
                is_start = is_untried & (gaps < 0) & is_surprise
            if not is_start.any():
                return
            ranks = surprises if self._found else gaps
            best = np.flatnonzero(is_start)[ranks[is_start].argmax()]
            is_untried[best] = False
            yield u[best], float(gaps[best])

    def _far_probes(self, index: float) -> Array:
        """Points far out in all directions, and one opposite each known design point."""
        axes = self.surface.axes
        u = far_probes(len(axes), index, DesignPoints.ON_A_CIRCLE, self.surface.run.stream) @ axes
        return np.vstack([u, *(-Scouting.BULGE * point.u for point in self._found)])

    def _flank_probes(self, point: DesignPoint) -> Array:
        """Points just outside its half-space, and far to either side along each input.

        Two ways to fail that share their main input have half-spaces at a small angle. A far probe
        that enters one is then mostly in the other too, and shows nothing new.
        """
        axes = self.surface.axes
        tangents = axes - np.outer(axes @ point.direction, point.direction)
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True).clip(1e-9)
        outside = (point.index - DesignPoints.FLANK_OUTSIDE) * point.direction
        return outside + DesignPoints.FLANK_WIDTH * np.vstack([tangents, -tangents])

    def _search_from(self, u: Array, gap: float, gradient: Array, first_gap: float) -> bool:
        """Returns whether it found a new point."""
        if not (math.isfinite(gap) and gradient.any()):
            self.has_loose_ends |= gap >= 0 and bool(self._found)
            return False
        descent = _Descent(self.surface, self.is_rough, self._found, u, gap, gradient, first_gap)
        point = descent.solve()
        if point is None or any(_are_same(point.u, known.u) for known in self._found):
            return False
        self._found.append(point)
        return True


class _Ended(Exception):
    """Leaves SciPy's optimiser from within a callback."""


class _Descent:
    """One search: minimise |u|² / 2 subject to gap(u) = 0, by SciPy's SLSQP.

    No gap is computed twice. The search ends by tests of its own, in standard deviations, or when
    it comes to one of the ``known`` points. ``first_gap`` is the gap beside the origin.
    """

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
        is_hasty = is_rough and surface.has_costly_gradient
        self._tolerances = DesignPoints.ROUGH if is_hasty else DesignPoints.PRECISE
        self._small_gap = DesignPoints.NEARLY_LINEAR * abs(first_gap) if is_hasty else 0.0
        self._side = -1.0 if first_gap >= 0 else 1.0  # +1 if the event lies away from the origin
        self._scale = _length(gradient)  # so that the constraint is about a distance
        self._u = u  # the latest point with a gradient
        self._gradient = gradient
        self._gaps = {u.tobytes(): gap}
        self._best: DesignPoint | None = None
        self._best_merit = math.inf

    def solve(self) -> DesignPoint | None:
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
        """NaN, without a call, at a point that is too much further out than the last."""
        key = u.tobytes()
        if key not in self._gaps:
            reach = _length(self._u)
            is_near = _length(u) < min(reach + DesignPoints.LONGEST_STEP, max(reach, MOST_INDEX))
            self._gaps[key] = self._surface.gaps_far_out(u[None].copy())[0] if is_near else math.nan
        return self._gaps[key]

    def _constraint(self, u: Array) -> float:
        """A point without a value looks worse than the last one, so the step is shortened."""
        gap = self._gap(u)
        if math.isfinite(gap):
            return gap / self._scale
        return 2 * self._gap(self._u) / self._scale + 1e-3

    def _jacobian(self, u: Array) -> Array:
        """SLSQP asks for it once at each iterate, so this is also where the search ends."""
        gap = self._gap(u)
        if not math.isfinite(gap):
            raise _Ended
        if any(_are_same(u, point.u) for point in self._known):
            self._best = None
            raise _Ended
        is_new = not np.array_equal(u, self._u)
        is_close = is_new and abs(gap) < self._small_gap  # so the last gradient will do
        if is_new and not is_close:
            self._u = u.copy()
            self._gradient = self._surface.gradient(self._u, gap)
        if not self._gradient.any():
            raise _Ended
        self._consider(u, gap, is_close)
        return self._gradient / self._scale

    def _consider(self, u: Array, gap: float, is_close: bool) -> None:
        """End at an iterate that has converged, and otherwise remember the best so far."""
        slope = _length(self._gradient)
        direction = self._gradient / slope
        distance = gap / slope  # from the surface
        angle = _length(u - (u @ direction) * direction) / max(_length(u), 1.0)  # to the normal
        most_distance, most_angle = self._tolerances
        if is_close or (abs(distance) < most_distance and angle < most_angle):
            self._best = DesignPoint((u @ direction - distance) * direction, direction, slope)
            raise _Ended
        merit = _length(u) + PENALTY * abs(distance)
        if abs(distance) < DesignPoints.OUTSIDE and merit < self._best_merit and u.any():
            self._best_merit = merit
            # At a corner there is no normal, and the way from the origin stands in for it.
            outwards = self._side * u / _length(u)
            self._best = DesignPoint(u.copy(), outwards, slope, is_settled=False)


def _length(vector: Array) -> float:
    """Without overflow, since a gap may have any size."""
    return math.hypot(*vector)


def _are_same(first: Array, second: Array) -> bool:
    return bool(first @ second > DesignPoints.SAME * _length(first) * _length(second))
