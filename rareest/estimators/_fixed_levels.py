"""Splitting at levels that are fixed before the run, which makes it exactly unbiased."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_count, check_number
from rareest.estimators._cloud import Cloud
from rareest.estimators._level_pilot import LevelPilot
from rareest.estimators._levels import MOST_LEVELS, Offspring
from rareest.estimators._moves import Mover
from rareest.estimators._paths import Paths, Plan
from rareest.estimators._splitting import _Splitting, as_static, is_function_of_noise
from rareest.models import HittingModel, StaticModel
from rareest.models._tasks import Step
from rareest.results._sample import WeightedSample


class _FixedLevels(_Splitting):
    levels: Any

    @classmethod
    def _can_serve(cls, model: Any) -> bool:
        return isinstance(model, StaticModel | HittingModel) or is_function_of_noise(model)

    def _check(self, model: Any) -> None:
        super()._check(as_static(model))
        if self.levels is not None and not isinstance(self.levels, Integral):
            self._given_levels(model)
        elif not model._has_answer:
            raise ValueError("the model has no threshold for a pilot run to aim at: give levels")
        elif self.levels is not None:
            check_count("levels", self.levels, most=MOST_LEVELS)

    def _given_levels(self, model: Any) -> Array:
        """Those below the threshold, which always ends the list whether it is given or not."""
        if np.ndim(self.levels) != 1:
            raise TypeError(
                f"levels must be None, a number of levels, or a list; got {self.levels!r}"
            )
        levels = np.array([check_number("levels", level) for level in self.levels])
        last = math.inf if model.threshold is None else model.threshold
        if (np.diff(levels) <= 0).any() or (levels > last).any():
            raise ValueError(f"levels must increase, up to the threshold {last:g}; got {levels}")
        return levels[levels < last]

    def _needs_pilot(self, model: Any) -> bool:
        """A static model always does: its Metropolis steps must be fixed beforehand too."""
        return isinstance(model, StaticModel) or np.ndim(self.levels) == 0

    def _prepare(self, pilot: Any) -> None:
        """Settle what else the run needs, once ``levels_`` is known."""

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring | str:
        """The next population, or why there can be none."""
        raise NotImplementedError

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        keeps_inputs = self.store_paths and isinstance(model, StaticModel)
        model = as_static(model, self.store_paths)
        n, n_moves = int(self.n_particles), int(self.n_moves or 1)
        given = self._given_levels(model) if np.ndim(self.levels) else None
        with run.within_budget():
            pilot: Any = None
            if self._needs_pilot(model):
                pilot = run.keep(LevelPilot, model, run, n, n_moves, given)
            self.levels_ = pilot.levels(self.levels) if given is None else given
            self._prepare(pilot)
            levels = np.append(self.levels_, math.inf)
            if isinstance(model, StaticModel):
                cloud = run.keep(Cloud, model, run, n, keeps_inputs)
                return self._climb(model, run, _Inputs(cloud, Mover(model, run), pilot, n_moves))
            paths = run.keep(
                Paths, model, run, n, Plan(0, levels[0], pauses=True), self.store_paths
            )
            return self._climb(model, run, _Trajectories(paths, Step(model), run))
        return WeightedSample.empty()

    def _climb(self, model: Any, run: Run, particles: "_Inputs | _Trajectories") -> WeightedSample:
        levels, population = np.append(self.levels_, math.inf), particles.population
        extinction = None
        doubts: tuple[tuple[float, str], ...] = ()
        with run.within_budget():
            while True:
                run.save_point()
                stage = len(population.levels)
                run.report(f"level {stage + 1} of {len(levels)}", population.log_mass)
                survivors = particles.reach(levels[stage])
                if survivors is None or stage == len(self.levels_):
                    break
                if not len(survivors):
                    extinction = f"no particle reached the level {levels[stage]:.6g}"
                    break
                offspring = self._offspring(stage, survivors, len(population), run)
                if isinstance(offspring, str):
                    doubts = ((-math.inf, offspring),)
                    break
                particles.split(offspring, levels[stage], levels[stage + 1])
        self.diagnostics_ = {**population.levels.table(), "level": levels[: len(population.levels)]}
        advice = "raise n_particles, or put the levels closer together"
        sample = population.sample(model, extinction=extinction, advice=advice)
        return replace(sample, doubts=doubts + sample.doubts)


@dataclass
class _Inputs:
    population: Cloud
    mover: Mover
    pilot: LevelPilot
    n_moves: int

    def reach(self, level: float) -> Array | None:
        return np.flatnonzero(self.population.scores >= level)

    def split(self, offspring: Offspring, level: float, next_level: float) -> None:
        just_below, tuning = np.nextafter(level, -np.inf), self.pilot.tuning(level)
        self.population.split(self.mover, just_below, offspring, self.n_moves, tuning)


@dataclass
class _Trajectories:
    population: Paths
    step: Step
    run: Run

    def reach(self, level: float) -> Array | None:
        """The paths that get to the level; None if so many never end that they were given up."""
        self.population.run(self.step, self.run)
        return None if self.population.get("n_live") else self.population.arrivals()

    def split(self, offspring: Offspring, level: float, next_level: float) -> None:
        self.population.split(offspring, next_level, self.run)
