"""Walkers that run freely, and the states in which they cross out of the set ``stop``."""

import math

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step


@stored("crossings", "x from_inside counts starts n_steps n_idle is_counting", formerly="Walkers")
class Crossings:
    def __init__(self, process: Process, run: Run) -> None:
        self.x = process.start.draw(Walkers.COUNT, run.stream)
        self.from_inside = np.zeros(Walkers.COUNT, bool)  # has been in the set since it crossed
        self.counts = np.zeros(Walkers.COUNT, int)
        self.starts: list[Array] = []
        self.n_steps = 0
        self.n_idle = 0  # steps since the last crossing
        self.is_counting = False

    def collect(self, process: Process, run: Run, level: float, n_wanted: int) -> None:
        step = Step(process)
        while not self.is_counting or self.counts.sum() < n_wanted:
            run.save_point()
            run.report(f"crossing {self.counts.sum() * self.is_counting:,} of {n_wanted:,}")
            self._walk(step, run, level)
            if not self.is_counting and self.counts.mean() >= Walkers.BURN_IN:
                self._begin_counting()
            if self.n_idle > process.max_steps:
                raise ValueError(
                    f"no walker crossed out of stop in max_steps={process.max_steps:,} steps: the "
                    "process must enter that set, leave it, and reach any level given"
                )

    def flux(self, dt: float) -> tuple[float, float]:
        """Crossings in unit time, and the relative error of that."""
        mean = self.counts.mean()
        relative_error = self.counts.std(ddof=1) / mean / math.sqrt(Walkers.COUNT)
        return float(mean / self.n_steps / dt), float(relative_error)

    def _begin_counting(self) -> None:
        self.is_counting = True
        self.n_steps = 0
        self.starts = []
        self.counts[:] = 0

    def _walk(self, step: Step, run: Run, level: float) -> None:
        process = step.process
        self.x, score, inside, *target = run.evaluate(step, self.x)
        is_hit = target[0] != 0 if target else score >= process.goal.last_level
        has_arrived = is_hit | np.isnan(score)
        crosses = self.from_inside & (has_arrived | ((score >= level) & (inside == 0)))
        self.n_steps += 1
        self.n_idle += 1
        if crosses.any():
            self.starts.append(self.x[crosses])
            self.counts += crosses
            self.n_idle = 0
        self.from_inside = (self.from_inside & ~crosses) | (inside != 0)
        # A walker that has made the transition begins again, so that all time is spent from A.
        if has_arrived.any():
            self.x[has_arrived] = process.start.draw(int(has_arrived.sum()), run.stream)
            inside = run.evaluate(Observe(process), self.x[has_arrived])[1]
            self.from_inside[has_arrived] = inside != 0
