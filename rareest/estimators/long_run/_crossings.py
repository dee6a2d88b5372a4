"""Walkers that run freely, and the states in which they cross out of the set ``stop``.

A walker's *cycle* lasts from one crossing to the next. Those that begin during the count are
followed to their ends. By Wald's identity, their mean length is then right however short the count.

For a jump process, the jump out of the set may be the rare one, which no walker makes. So unless a
level is given, each of its jumps from inside begins a cycle, and the start is the state before it.
"""

import math

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array
from rareest.estimators.long_run._visits import Visits
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step

FIELDS = "x from_inside starts n_crossed n_idle is_counting counts times is_timed"


def _upgrade(old: Fields, version: int) -> Fields:
    starts = Visits(math.inf)
    starts.parts = [{"states": states} for states in old["starts"]]
    times = np.full(Walkers.COUNT, float(old.pop("n_steps")))
    is_timed = np.full(Walkers.COUNT, old["is_counting"])
    n_crossed = int(old["counts"].sum())
    return {**old, "starts": starts, "n_crossed": n_crossed, "times": times, "is_timed": is_timed}


@stored("crossings", FIELDS, version=2, upgrade=_upgrade, formerly="Walkers")
class Crossings:
    def __init__(self, process: Process, run: Run) -> None:
        self.x = process.start.draw(Walkers.COUNT, run.stream)
        self.from_inside = np.zeros(Walkers.COUNT, bool)  # has been in the set since it crossed
        self.starts = Visits(math.inf)
        self.n_crossed = 0  # in the burn-in, and then in the count
        self.n_idle = 0  # steps since the last crossing
        self.is_counting = False  # the burn-in is over

        # For each walker, of the cycles that count.
        self.counts = np.zeros(Walkers.COUNT, int)
        self.times = np.zeros(Walkers.COUNT)  # in units of the process's dt
        self.is_timed = np.zeros(Walkers.COUNT, bool)  # it is in such a cycle

    def collect(self, process: Process, run: Run, level: float, n_wanted: int) -> None:
        step = Step(process)
        is_old = run.began_in_version == 1  # which timed all walkers for just the count
        while not self.is_counting or self.n_crossed < n_wanted or self.is_timed.any():
            is_over = self.is_counting and self.n_crossed >= n_wanted
            if is_over and is_old:
                return
            run.save_point()
            run.report(f"crossing {self.n_crossed * self.is_counting:,} of {n_wanted:,}")
            self._walk(step, run, level, is_over)
            if not self.is_counting and self.n_crossed >= Walkers.BURN_IN * Walkers.COUNT:
                self.is_counting = True
                self.n_crossed = self.counts[:] = self.times[:] = 0
                self.starts = Visits(Walkers.STARTS_A_CROSSING * n_wanted)
                self.is_timed[:] = is_old
            if self.n_idle > process.max_steps:
                raise ValueError(
                    f"no walker crossed out of stop in max_steps={process.max_steps:,} steps: the "
                    "process must often enter that set, leave it, and reach any level given"
                )

    def flux(self, dt: float) -> tuple[float, float]:
        """Cycles in unit time, and the relative error of that."""
        residuals = self.counts / self.counts.mean() - self.times / self.times.mean()
        relative_error = residuals.std(ddof=1) / math.sqrt(Walkers.COUNT)
        return float(self.counts.sum() / self.times.sum() / dt), float(relative_error)

    def _note(self, run: Run, before: Array, stays: Array, score: Array, inside: Array) -> None:
        """The walkers have left the states ``before``, after so long, for those of ``x``."""

    def _walk(self, step: Step, run: Run, level: float, is_over: bool) -> None:
        process = step.process
        before = self.x
        self.x, score, inside, *target = run.evaluate(step, before)
        stays = stays_of(process, before, self.x)
        self._note(run, before, stays, score, inside != 0)
        self.times += stays * self.is_timed
        if process.has_clock:
            self.x = process.started(self.x[:, :-1])

        is_hit = target[0] != 0 if target else score >= process.goal.last_level
        has_arrived = is_hit | np.isnan(score)
        crosses = self.from_inside & (has_arrived | ((score >= level) & (inside == 0)))
        is_early = process.has_clock and level == -math.inf
        begins, starts = (self.from_inside, before) if is_early else (crosses, self.x)
        self.n_crossed += int(np.count_nonzero(crosses))
        self.n_idle = (
            0 if (begins & self.is_timed if is_over else crosses).any() else self.n_idle + 1
        )
        if is_over:
            self.is_timed &= ~begins
        elif self.is_counting and begins.any():
            self.starts.add(run.stream, states=starts[begins])
            self.counts += begins
            self.is_timed |= begins

        self.from_inside = (self.from_inside & ~crosses) | (inside != 0)
        # A walker that has made the transition begins again, so that all time is spent from A.
        if has_arrived.any():
            self.x[has_arrived] = process.start.draw(int(has_arrived.sum()), run.stream)
            inside = run.evaluate(Observe(process), self.x[has_arrived])[1]
            self.from_inside[has_arrived] = inside != 0


def stays_of(process: Process, before: Array, after: Array) -> Array:
    """The times that these steps took, in units of ``dt``."""
    if not process.has_clock:
        return np.ones(len(after))
    stays = after[:, -1] - before[:, -1]
    if (is_absorbed := stays == np.inf).any():
        raise ValueError(
            f"the state {process.shown(before[is_absorbed])[0].tolist()} is absorbing, so the "
            "process has no long run: give it a way out, such as a repair"
        )
    return stays
