"""Splitting at levels that are fixed before the run, which makes it exactly unbiased."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from rareest._calibration import Levels
from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_count, check_number
from rareest.estimators._moves import MetropolisKernel
from rareest.estimators.splitting._base import Splitting
from rareest.estimators.splitting._level_pilot import (
    LevelPilot,
    pilot_of_inputs,
    pilot_of_paths,
    pilot_size,
)
from rareest.estimators.splitting._levels import MOST_LEVELS, Offspring
from rareest.estimators.splitting._path_population import PathPopulation, Plan
from rareest.estimators.splitting._static_population import StaticPopulation
from rareest.models._goals import Exceedance, Goal, Hit
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._tasks import Step
from rareest.models._views import Need, Views
from rareest.results._doubts import Doubt, Doubts
from rareest.results._sample import WeightedSample


class FixedLevels(Splitting):
    """The loop over the levels. A subclass says how many offspring the survivors of each get."""

    _needs = (Need(Process, (Hit,)), Need(Latent, (Exceedance,)))
    _is_base = True
    levels: Any

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring | Doubt:
        """The next population, or why there can be none."""
        raise NotImplementedError

    def _is_settled(self) -> bool:
        """Whether the parameters leave nothing for a pilot run of paths to choose."""
        return np.ndim(self.levels) > 0

    def _settle(self, goal: Goal, pilot: LevelPilot | None) -> None:
        """Set the fitted attributes that the run follows, from the parameters or the pilot."""
        if np.ndim(self.levels):
            self.levels_ = self._given_levels(goal)
        else:
            assert pilot is not None
            self.levels_ = pilot.levels(self.levels)

    def _check(self, views: Views) -> None:
        super()._check(views)
        if self.levels is not None and not isinstance(self.levels, Integral):
            self._given_levels(views.goal)
        elif not views.goal.is_stated:
            raise ValueError("the model has no threshold for a pilot run to aim at: give levels")
        elif self.levels is not None:
            check_count("levels", self.levels, most=MOST_LEVELS)

    def _given_levels(self, goal: Goal) -> Array:
        """The user's levels, checked, and without the threshold if that was among them."""
        if np.ndim(self.levels) != 1:
            raise TypeError(
                f"levels must be None, a number of levels, or a list; got {self.levels!r}"
            )
        levels = np.array([check_number("levels", level) for level in self.levels])
        last = goal.last_level
        if (np.diff(levels) <= 0).any() or (levels > last).any():
            raise ValueError(f"levels must increase, up to the threshold {last:g}; got {levels}")
        return levels[levels < last]

    def _points_scored(self, n: int, decades: float) -> float:
        n_levels = decades / -math.log10(1 - Levels.PILOT_KILLED)
        return (n + pilot_size(n)) * (1 + (self.n_moves or 1) * n_levels)

    def _pilots_end(self, goal: Goal) -> float:
        """The level at which a pilot run stops."""
        if goal.is_stated:
            return goal.last_level
        return float(self._given_levels(goal).max(initial=-math.inf))

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        n_moves = self._given_moves()
        # There is always a pilot, since the Metropolis steps must be fixed beforehand too.
        pilot = run.keep(pilot_of_inputs, latent, run, n, self._pilots_end(latent.goal), n_moves)
        self._settle(latent.goal, pilot)
        population = run.keep(
            StaticPopulation, latent, run, n, self.store_paths and latent.is_static
        )
        return self._climb(_Inputs(population, MetropolisKernel(latent, run), pilot, n_moves), run)

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        pilot = None
        if not self._is_settled():
            pilot = run.keep(pilot_of_paths, process, run, n, self._pilots_end(process.goal))
        self._settle(process.goal, pilot)
        plan = Plan(ceiling=self.levels_.min(initial=math.inf), pauses=True)
        population = run.keep(PathPopulation, process, run, n, plan, self.store_paths)
        return self._climb(_Paths(population, Step(process), run), run)

    def _climb(self, particles: "_Inputs | _Paths", run: Run) -> WeightedSample:
        levels = np.append(self.levels_, math.inf)
        population = particles.population
        extinction = None
        doubts: Doubts = ()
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
                if isinstance(offspring, Doubt):
                    doubts = (offspring,)
                    break
                particles.split(offspring, levels[stage], levels[stage + 1])

        self.diagnostics_ = {**population.levels.table(), "level": levels[: len(population.levels)]}
        sample = particles.sample()
        return sample.with_report(
            extinction=extinction,
            advice="raise n_particles, or put the levels closer together",
            doubts=doubts + sample.report.doubts,
        )


@dataclass
class _Inputs:
    """A static model's population, as ``_climb`` drives it."""

    population: StaticPopulation
    kernel: MetropolisKernel
    pilot: LevelPilot
    n_moves: int | None

    def reach(self, level: float) -> Array | None:
        return np.flatnonzero(self.population.scores >= level)

    def split(self, offspring: Offspring, level: float, next_level: float) -> None:
        just_below = np.nextafter(level, -np.inf)
        step = self.pilot.step_at(level)
        self.population.split(self.kernel, just_below, offspring, self.n_moves, step)

    def sample(self) -> WeightedSample:
        return self.population.sample(self.kernel.latent)


@dataclass
class _Paths:
    """A hitting model's population, as ``_climb`` drives it."""

    population: PathPopulation
    step: Step
    run: Run

    def reach(self, level: float) -> Array | None:
        """The paths that get to the level; None if so many never end that they were given up."""
        self.population.run(self.step, self.run)
        return None if self.population.arrays["n_live"] else self.population.arrivals()

    def split(self, offspring: Offspring, level: float, next_level: float) -> None:
        self.population.split(offspring, next_level, self.run)

    def sample(self) -> WeightedSample:
        return self.population.sample(self.step.process)
