"""An SMC sampler that tempers towards the event (Johansen, Del Moral and Doucet, 2006)."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_choice, check_count, check_flag, check_memory, check_number
from rareest.estimators._base import Estimator
from rareest.estimators._levels import MOST_LEVELS
from rareest.estimators._moves import Mover, check_movable
from rareest.estimators._physical import in_physical_units
from rareest.estimators._selection import SCHEMES
from rareest.estimators._splitting import as_static, is_function_of_noise
from rareest.estimators._tempering import Stage, Tempering
from rareest.models import GibbsModel, StaticModel
from rareest.models._static import InputModel
from rareest.results import _error_bars
from rareest.results._sample import WeightedSample

LEAST_PILOT = 400  # particles; with 200, the fibre's estimates scattered half as much again
MAX_MEMORY = 0.8
MAX_DRIFT = 3.7  # standard errors
STEP_ESS = {"product": 0.75, "path": 0.95}  # that an adaptive step keeps; the trapezoid needs more


class TemperedSMC(Estimator):
    """Carry particles through laws that favour the event ever more, by weights and by moves.

    Law number t is the inputs' own, times g = 1 / (1 + exp(-alpha_t (score - threshold))). The
    last weights divide g out again. For a Gibbs model, g = exp(-beta_t energy). A chain is
    moved on path space, through its noise.

    A pilot run settles the slopes and the moves, and the final run keeps to them. That makes it
    unbiased: a population that tunes its own moves runs low, by up to 20% with 500 particles.

    Parameters
    ----------
    n_particles : int
        The size of the population.
    schedule : list of float or int, optional
        The rising slopes alpha_t, or inverse temperatures up to the model's. Given a number of
        stages, a pilot run places them. By default each goes as far as the pilot's weights allow.
    n_moves : int, optional
        Metropolis moves of each particle at each stage. By default, twice as many as the pilot's
        scores took to forget their order. On a chain, every third move redraws a block of steps.
    normalizer : {"product", "path"}
        Estimate the last law's constant by the product of the mean weights, or by path sampling.
        The latter's quadrature has a bias, and the result says if that is large.
    resampling, ess_threshold
        As for ``InteractingParticles``.
    store_paths : bool
        For a chain, let the conditional questions see whole paths.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    schedule_ : ndarray
        The slopes that the run used.
    diagnostics_ : dict of ndarray
        For each stage: its ``slope``, the effective share ``ess``, the Metropolis ``acceptance``,
        the number of ``families`` left, the ``moves`` made, and the rank correlation ``memory``
        of the scores before and after them.
    """

    def __init__(
        self,
        *,
        n_particles: int = 2000,
        schedule: Any = None,
        n_moves: int | None = None,
        normalizer: str = "product",
        resampling: str = "systematic",
        ess_threshold: float = 0.9,
        store_paths: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_particles = n_particles
        self.schedule = schedule
        self.n_moves = n_moves
        self.normalizer = normalizer
        self.resampling = resampling
        self.ess_threshold = ess_threshold
        self.store_paths = store_paths
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    @classmethod
    def _can_serve(cls, model: Any) -> bool:
        return isinstance(model, StaticModel | GibbsModel) or is_function_of_noise(model)

    def _check(self, model: Any) -> None:
        if check_flag("store_paths", self.store_paths) and isinstance(model, InputModel):
            raise ValueError(f"store_paths is for chains: a {type(model).__name__} has no paths")
        model = as_static(model)
        n = check_count("n_particles", self.n_particles, 2)
        check_memory(n * (5.0 * model._inputs._point_bytes() + 64), f"n_particles={n:,}")
        if self.n_moves is not None:
            self._check_calls(float(n) * check_count("n_moves", self.n_moves), "n_moves")
        check_choice("normalizer", self.normalizer, STEP_ESS)
        check_choice("resampling", self.resampling, SCHEMES)
        check_number("ess_threshold", self.ess_threshold, 0, 1, "[]")
        check_movable(model, "TemperedSMC")
        if isinstance(model, StaticModel) and not math.isfinite(
            math.inf if model.threshold is None else model.threshold
        ):
            raise ValueError("TemperedSMC needs a finite threshold; AdaptiveSplitting does not")
        if isinstance(self.schedule, Integral):
            check_count("schedule", self.schedule, most=MOST_LEVELS)
        elif self.schedule is not None:
            _given_schedule(self.schedule, model)

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        model, n = as_static(model, self.store_paths), int(self.n_particles)
        with run.within_budget():
            schedule = self._schedule(model, run)
            if run.began_in_version == 1:  # such a run was its own pilot
                state = self._explore(model, run, n, schedule)[0]
            else:
                n_pilot = max(n // 5, min(2 * n, LEAST_PILOT))
                plan = run.keep(lambda: self._explore(model, run, n_pilot, schedule)[1])
                state = self._temper(model, run, n, _completed(plan, schedule, model))
            self.schedule_, self.diagnostics_ = state.slopes(), state.table()
            return in_physical_units(self._sample_of(state, model), model)
        return WeightedSample.empty(isinstance(model, StaticModel))

    def _temper(self, model: Any, run: Run, n: int, plan: list[Stage]) -> Tempering:
        state, mover = run.keep(Tempering, model, run, n), Mover(model, run)
        while len(state.stages) < len(plan) and state.weights.log_mass > -np.inf:
            run.save_point()
            run.report(f"stage {len(state.stages) + 1} of {len(plan)}", state.weights.log_mass)
            stage = plan[len(state.stages)]
            state.reweight(stage.slope)
            state.select(self.resampling, self.ess_threshold, run)
            state.move(mover, stage)
        return state

    def _explore(
        self, model: Any, run: Run, n: int, schedule: Array | None
    ) -> tuple[Tempering, list[Stage]]:
        """A run that finds its slopes, unless they are given, and its moves as it goes."""
        state, mover = run.keep(Tempering, model, run, n), Mover(model, run)
        plan: list[Stage] = run.keep(list)
        n_moves = self.n_moves and int(self.n_moves)
        while (slope := state.next_slope(schedule, STEP_ESS[self.normalizer])) is not None:
            run.save_point()
            run.report(f"stage {len(state.stages) + 1} of a pilot run", state.weights.log_mass)
            state.reweight(slope)
            state.select(self.resampling, self.ess_threshold, run)
            state.explore(mover, n_moves)
            plan.append(state.as_stage(mover, n_moves))
        return state, plan

    def _schedule(self, model: Any, run: Run) -> Array | None:
        if not isinstance(self.schedule, Integral):
            return None if self.schedule is None else _given_schedule(self.schedule, model)
        n = max(int(self.n_particles) // 10, 200)
        found = run.keep(lambda: self._explore(model, run, n, None)[0].slopes())
        stages = np.linspace(0, len(found), int(self.schedule) + 1)[1:]
        return np.interp(stages, np.arange(len(found) + 1), np.append(0, found))

    def _sample_of(self, state: Tempering, model: Any) -> WeightedSample:
        sample = state.sample()
        doubts: tuple[tuple[float, str], ...] = ()
        if (memory := self.diagnostics_["memory"].max(initial=0)) > MAX_MEMORY:
            message = (
                f"the Metropolis kernel hardly moves: after one stage's moves the scores kept a "
                f"rank correlation of {memory:.2f} with those before. Raise n_moves"
            )
            doubts = ((-np.inf, message),)
        elif state.worst_drift() > MAX_DRIFT:
            message = (
                "the particles lagged behind their law, as where the score jumps, so the value is "
                "probably too low: raise n_particles, or use AdaptiveSplitting"
            )
            doubts = ((-np.inf, message),)
        sample = replace(sample, doubts=doubts, advice="raise n_particles or n_moves")
        if self.normalizer == "product" or state.weights.log_mass == -np.inf:
            return sample
        gap = state.path_integral() - state.weights.log_mass
        error = _error_bars.total(sample, *sample.event(model.threshold)).relative_error
        if not abs(gap) <= max(error, 1e-6):
            message = (
                "path sampling disagrees with the product of the weights by more than the error "
                'bar, as on a coarse schedule or with infinite scores: use normalizer="product", '
                "or a finer schedule"
            )
            doubts += ((-np.inf, message),)
        shift = gap if math.isfinite(gap) else 0.0
        return replace(sample, log_weights=sample.log_weights + shift, doubts=doubts)


def _completed(plan: list[Stage], schedule: Array | None, model: Any) -> list[Stage]:
    """A pilot may die out where the final run does not. That must still reach the last slope."""
    rest = [] if schedule is None else list(schedule)
    if isinstance(model, GibbsModel):
        rest.append(model.beta)
    for slope in rest:
        if plan and slope > plan[-1].slope:
            plan = [*plan, replace(plan[-1], slope=float(slope))]
    return plan


def _given_schedule(schedule: Any, model: Any) -> Array:
    if np.ndim(schedule) != 1 or not len(schedule):
        raise TypeError(f"schedule must be None, a number of stages, or a list; got {schedule!r}")
    last = model.beta if isinstance(model, GibbsModel) else math.inf
    slopes = np.array([check_number("schedule", slope, 0, ends="[)") for slope in schedule])
    if (np.diff(slopes) <= 0).any() or slopes[-1] > last * (1 + 1e-12):
        raise ValueError(f"schedule must increase, up to at most {last:g}; got {slopes}")
    slopes = slopes[(slopes > 0) & (slopes < last * (1 - 1e-12))]
    return slopes if last == math.inf else np.append(slopes, last)
