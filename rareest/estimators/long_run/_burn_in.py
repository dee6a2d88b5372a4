"""When the free walkers have forgotten where they began."""

import math

import numpy as np

from rareest._calibration import Walkers
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.guides._hinge_network import coordinates_of
from rareest.results._doubts import Code, Doubt, Doubts

UNSETTLED = Doubt(
    Code.LAGGING,
    "the process had not forgotten its start when the counting began, so this need not be its "
    "long run: raise n_crossings, which also allows a longer burn-in",
)


@stored("burn-in", "n_before sums extremes n_steps earlier is_over is_settled")
class BurnIn:
    """Stages, each as long as all before it, until the last two are alike and unrelated.

    A walker's *habits* in a stage are its crossings a step and its mean score. They must settle.
    The coordinates show a slow change sooner. But one of them may never settle and yet not
    matter, such as a count of all arrivals so far, so they are waited for only a while.

    The count is a last stage. If it shows a drift that the short stages hid, the burn-in goes on.
    """

    def __init__(self) -> None:
        self.n_before = 0  # crossings in the stages that have ended
        self.earlier: list[Array] = []  # the habits of the last stage, and its last coordinates
        self.is_over = False
        self.is_settled = True
        self._begin_stage()

    @property
    def is_stage_full(self) -> bool:
        return self.sums[0].sum() >= max(self.n_before, Walkers.BURN_IN * Walkers.COUNT / 2)

    def note(self, crosses: Array, score: Array) -> None:
        """Take in one step of the walkers."""
        values = np.stack([crosses, np.where(np.isfinite(score), score, 0)])
        self.sums += values
        self.extremes[0] = np.minimum(self.extremes[0], values.min(axis=1))
        self.extremes[1] = np.maximum(self.extremes[1], values.max(axis=1))
        self.n_steps += 1

    @np.errstate(all="ignore")  # a coordinate may be huge
    def end_stage(self, x: Array, n_wanted: int) -> None:
        """The walkers are at ``x``, and ``n_wanted`` crossings are to be counted."""
        self.n_before += int(self.sums[0].sum())
        length = self.n_before / max(n_wanted, Walkers.SHORT_COUNT)
        habits = self.sums.T / self.n_steps
        coordinates = np.nan_to_num(coordinates_of(x), posinf=0, neginf=0)
        if self.earlier and not (self.is_over and length >= Walkers.LONGEST_BURN_IN):
            # The count may be shorter than the walkers' memory, which the error bar allows for.
            tests = [_has_moved] if self.is_over else [_has_moved, _remembers]
            # Walkers in lockstep all gain or lose one step's worth at the ends of a stage.
            slack = (self.extremes[1] - self.extremes[0]) / self.n_steps
            self.is_settled = not any(test(self.earlier[0], habits, slack) for test in tests)
            lingers = any(test(self.earlier[1], coordinates, 0.0) for test in tests)
            waits = not self.is_settled or (lingers and length < Walkers.WAIT)
            self.is_over = not waits or length >= Walkers.LONGEST_BURN_IN
        self.earlier = [habits, coordinates]
        self._begin_stage()

    def doubts(self) -> Doubts:
        return () if self.is_settled else (UNSETTLED,)

    def _begin_stage(self) -> None:
        self.sums = np.zeros((2, Walkers.COUNT))
        self.extremes = np.array([[np.inf] * 2, [-np.inf] * 2])  # the least, and the most
        self.n_steps = 0


def _has_moved(earlier: Array, later: Array, slack: Array | float) -> bool:
    """Whether the walkers' mean of some column has changed by more than chance."""
    changes = later - earlier
    errors = changes.std(axis=0, ddof=1) / math.sqrt(len(changes))
    return bool((np.abs(changes.mean(axis=0)) > Walkers.MAX_DRIFT * errors + slack).any())


def _remembers(earlier: Array, later: Array, slack: Array | float) -> bool:
    """Whether some column's two values are correlated over the walkers."""
    earlier = earlier - earlier[0]  # so that a constant is exactly 0
    later = later - later[0]
    covariances = (earlier * later).mean(axis=0) - earlier.mean(axis=0) * later.mean(axis=0)
    most = Walkers.MAX_MEMORY * earlier.std(axis=0) * later.std(axis=0) + slack**2
    return bool((np.abs(covariances) > most).any())
