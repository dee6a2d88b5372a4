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
from rareest.estimators.long_run._burn_in import BurnIn
from rareest.estimators.long_run._visits import Visits
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step

FIELDS = "x from_inside starts n_crossed n_idle burn_in counts times is_timed"


def upgrade(old: Fields, version: int) -> Fields:
    """Older starts did not know their walkers, and the oldest walkers shared one clock."""
    burn_in = BurnIn()
    burn_in.is_over = old.pop("is_counting")
    if "n_steps" in old:
        parts = [{"states": states} for states in old["starts"]]
        old["starts"] = Visits(math.inf)
        old["starts"].parts = parts
        old["times"] = np.full(Walkers.COUNT, float(old.pop("n_steps")))
        old["is_timed"] = np.full(Walkers.COUNT, burn_in.is_over)
        old["n_crossed"] = int(old["counts"].sum())
    for part in old["starts"].parts:
        part["walkers"] = np.zeros(len(part["states"]), int)
    return {**old, "burn_in": burn_in}


@stored("crossings", FIELDS, version=3, upgrade=upgrade, formerly="Walkers")
class Crossings:
    """The free walkers, their count of cycles, and the starts of those."""

    def __init__(self, process: Process, run: Run) -> None:
        self.x = process.start.draw(Walkers.COUNT, run.stream)
        self.from_inside = np.zeros(Walkers.COUNT, bool)  # has been in the set since it crossed
        self.starts = Visits(math.inf)
        self.n_crossed = 0  # in the burn-in, and then in the count
        self.n_idle = 0  # steps since the last crossing
        self.burn_in = BurnIn()

        # For each walker, of the cycles that count.
        self.counts = np.zeros(Walkers.COUNT, int)
        self.times = np.zeros(Walkers.COUNT)  # in units of the process's dt
        self.is_timed = np.zeros(Walkers.COUNT, bool)  # it is in such a cycle

    @property
    def is_counting(self) -> bool:
        return self.burn_in.is_over

    def collect(self, process: Process, run: Run, level: float, n_wanted: int) -> None:
        """Walk through a burn-in, ``n_wanted`` crossings of ``level``, and their cycles' ends."""
        step = Step(process)
        is_old = run.began_in_version == 1  # its burn-in was fixed, and it timed just the count
        while not self.is_counting or self.n_crossed < n_wanted or self.is_timed.any():
            has_enough = self.is_counting and self.n_crossed >= n_wanted
            if has_enough and is_old:
                return
            run.save_point()
            run.report(f"crossing {self.n_crossed if self.is_counting else 0:,} of {n_wanted:,}")
            self._walk(step, run, level, has_enough)
            if is_old:
                if not self.is_counting and self.n_crossed >= Walkers.BURN_IN * Walkers.COUNT:
                    self.burn_in.is_over = True
                    self._begin_count(process, n_wanted, times_all=True)
            elif not has_enough:
                self._end_stage_if_full(process, n_wanted)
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

    def _end_stage_if_full(self, process: Process, n_wanted: int) -> None:
        was_counting = self.is_counting
        is_full = self.n_crossed >= n_wanted if was_counting else self.burn_in.is_stage_full
        if is_full:
            self.burn_in.end_stage(process.shown(self.x), n_wanted)
            if self.is_counting and not was_counting:
                self._begin_count(process, n_wanted, times_all=False)

    def _begin_count(self, process: Process, n_wanted: int, times_all: bool) -> None:
        self.n_crossed = 0
        self.counts[:] = 0
        self.times[:] = 0
        self.is_timed[:] = times_all
        self.starts = Visits(Walkers.STARTS_A_CROSSING * n_wanted)

    def _note_step(
        self, run: Run, before: Array, stays: Array, score: Array, inside: Array
    ) -> None:
        """For a subclass: after ``stays`` in the states ``before``, the walkers are at ``x``."""

    def _walk(self, step: Step, run: Run, level: float, has_enough: bool) -> None:
        """One step of every walker. Once the count ``has_enough``, cycles are only finished."""
        process = step.process
        before = self.x
        self.x, score, stop, *target = run.evaluate(step, before)
        inside = stop != 0
        stays = stays_of(process, before, self.x)
        self._note_step(run, before, stays, score, inside)
        self.times += stays * self.is_timed
        if process.has_clock:
            self.x = process.started(self.x[:, :-1])

        is_hit = target[0] != 0 if target else score >= process.goal.last_level
        has_arrived = is_hit | np.isnan(score)
        crosses = self.from_inside & (has_arrived | ((score >= level) & ~inside))
        self.n_crossed += int(np.count_nonzero(crosses))
        if not has_enough:
            self.burn_in.note(crosses, score)
        if process.has_clock and level == -math.inf:  # every jump from inside begins a cycle
            begins, starts = self.from_inside, before
        else:
            begins, starts = crosses, self.x

        progresses = (begins & self.is_timed) if has_enough else crosses
        self.n_idle = 0 if progresses.any() else self.n_idle + 1
        if has_enough:
            self.is_timed &= ~begins
        elif self.is_counting and begins.any():
            self.starts.add(run.stream, states=starts[begins], walkers=np.flatnonzero(begins))
            self.counts += begins
            self.is_timed |= begins

        self.from_inside = (self.from_inside & ~crosses) | inside
        if has_arrived.any():
            self._restart(has_arrived, process, run)

    def _restart(self, has_arrived: Array, process: Process, run: Run) -> None:
        """Walkers that have made the transition begin again, so that all time counts from stop."""
        self.x[has_arrived] = process.start.draw(int(has_arrived.sum()), run.stream)
        stop = run.evaluate(Observe(process), self.x[has_arrived])[1]
        self.from_inside[has_arrived] = stop != 0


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
