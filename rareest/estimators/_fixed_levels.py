"""Splitting at levels that are fixed before the run, which makes it exactly unbiased."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_number
from rareest.estimators._cloud import Cloud
from rareest.estimators._level_pilot import LevelPilot
from rareest.estimators._levels import Offspring, multiply, share_out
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
            check_count("levels", self.levels)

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
        model, n, n_moves = (
            as_static(model, self.store_paths),
            int(self.n_particles),
            int(self.n_moves or 1),
        )
        given = self._given_levels(model) if np.ndim(self.levels) else None
        with run.within_budget():
            pilot: Any = None
            if self._needs_pilot(model):
                pilot = run.keep(LevelPilot, model, run, n, n_moves, given)
            self.levels_ = levels = pilot.levels(self.levels) if given is None else given
            self._prepare(pilot)
            if isinstance(model, StaticModel):
                cloud = run.keep(
                    Cloud, model, run, n, self.store_paths and not hasattr(model, "chain")
                )
                return self._split(model, run, cloud, pilot)
            plan = Plan(ceiling=np.append(levels, math.inf)[0], pauses=True)
            return self._split(
                model, run, run.keep(Paths, model, run, n, plan, self.store_paths), pilot
            )
        return WeightedSample.empty()

    def _split(self, model: Any, run: Run, system: Cloud | Paths, pilot: Any) -> WeightedSample:
        levels, extinction, stopped = np.append(self.levels_, math.inf), None, None
        mover = Mover(model, run) if isinstance(system, Cloud) else None
        with run.within_budget():
            while True:
                run.save_point()
                stage = len(system.levels)
                run.report(f"level {stage + 1} of {len(levels)}", system.log_mass)
                if isinstance(system, Paths):
                    system.run(Step(model), run)
                if stage == len(self.levels_) or (
                    isinstance(system, Paths) and system.get("n_live")
                ):
                    break
                survivors = system.survivors(levels[stage])
                if not len(survivors):
                    extinction = f"no particle reached the level {levels[stage]:.6g}"
                    break
                offspring = self._offspring(stage, survivors, len(system), run)
                if isinstance(offspring, str):
                    stopped = offspring
                    break
                if isinstance(system, Paths):
                    system.split(offspring, levels[stage + 1], run)
                else:
                    assert mover is not None
                    below, tuning = (
                        np.nextafter(levels[stage], -np.inf),
                        pilot.tuning(levels[stage]),
                    )
                    system.split(mover, below, offspring, int(self.n_moves or 1), tuning)
        self.diagnostics_ = {**system.levels.table(), "level": levels[: len(system.levels)]}
        advice = "raise n_particles, or put the levels closer together"
        sample = system.sample(model, extinction=extinction, advice=advice)
        return replace(sample, doubts=((-math.inf, stopped), *sample.doubts)) if stopped else sample


class FixedEffortSplitting(_FixedLevels):
    """At each level, share ``n_particles`` places evenly among the particles that reached it.

    Parameters
    ----------
    levels : list of float or int, optional
        Rising scores on the way to the threshold. If a number of levels or nothing is given, a
        pilot run places them so that each is about as hard to pass as the next.
    n_particles : int
        The size of the population at every level.
    n_moves, store_paths
        As for ``AdaptiveSplitting``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    levels_ : ndarray
        The levels below the threshold that the run used.
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``.
    """

    def __init__(
        self,
        *,
        levels: Any = None,
        n_particles: int = 10_000,
        n_moves: int | None = None,
        store_paths: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.levels = levels
        self.n_particles = n_particles
        self.n_moves = n_moves
        self.store_paths = store_paths
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring:
        return share_out(survivors, n, n, run.stream)


class FixedSplitting(_FixedLevels):
    """Each particle that reaches a level splits on its own, so the population is free to vary.

    It dies out if the offspring are too few, and explodes if they are too many.

    Parameters
    ----------
    levels, n_moves, store_paths
        As for ``FixedEffortSplitting``.
    n_offspring : float or list of float, optional
        The mean number of particles that one becomes, at least 1: one for all levels, or one
        for each level below the threshold. By default a pilot run chooses them, to keep the
        population steady.
    n_particles : int
        The size of the first population.
    max_particles : int, optional
        Stop, and say so, rather than let the population grow past this. By default it is 50
        times ``n_particles``, and at least 100,000.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    levels_, n_offspring_ : ndarray
        The levels below the threshold, and the mean offspring number at each.
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``.
    """

    def __init__(
        self,
        *,
        levels: Any = None,
        n_offspring: Any = None,
        n_particles: int = 10_000,
        max_particles: int | None = None,
        n_moves: int | None = None,
        store_paths: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.levels = levels
        self.n_offspring = n_offspring
        self.n_particles = n_particles
        self.max_particles = max_particles
        self.n_moves = n_moves
        self.store_paths = store_paths
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: Any) -> None:
        super()._check(model)
        if self.max_particles is not None:
            check_count("max_particles", self.max_particles, int(self.n_particles))
        for mean in [] if self.n_offspring is None else np.array(self.n_offspring, object, ndmin=1):
            check_number("n_offspring", mean, 1, ends="[)")
        if np.ndim(self.n_offspring) and not (
            np.ndim(self.levels)
            and len(self.n_offspring) in (len(self.levels), len(self._given_levels(model)))
        ):
            raise ValueError("a list of n_offspring needs a list of levels, and one for each")

    def _needs_pilot(self, model: Any) -> bool:
        return self.n_offspring is None or super()._needs_pilot(model)

    def _prepare(self, pilot: Any) -> None:
        if self.n_offspring is None:
            self.n_offspring_ = pilot.offspring_numbers(self.levels_)
            return
        if self.levels is None and self.n_offspring > 1:  # levels that suit this offspring number
            self.levels_ = pilot.levels(None, survival=1 / self.n_offspring)
        self.n_offspring_ = np.resize(np.array(self.n_offspring, float), len(self.levels_))

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring | str:
        mean = self.n_offspring_[stage]
        most = self.max_particles or max(50 * int(self.n_particles), 100_000)
        if len(survivors) * mean > most:
            return (
                f"the population exploded: at level {stage + 1} it would have grown to "
                f"{len(survivors) * mean:,.0f}, past max_particles={most:,}. Lower n_offspring, "
                "or leave it to the pilot run"
            )
        return multiply(survivors, n, mean, run.stream)
