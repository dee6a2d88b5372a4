"""An SMC sampler that tempers towards the event (Johansen, Del Moral and Doucet, 2006)."""

import math
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from rareest._calibration import Tempering, Trust
from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_choice, check_count, check_flag, check_number
from rareest.estimators._method import Method
from rareest.estimators._moves import MetropolisKernel, check_movable
from rareest.estimators._physical import check_finite_threshold, in_physical_units
from rareest.estimators._sizes import SCOUTS, Sizes, largest_within
from rareest.estimators.particles._selection import SCHEMES
from rareest.estimators.splitting._levels import MOST_LEVELS
from rareest.estimators.splitting._static_population import check_population_memory
from rareest.estimators.tempering._population import Stage, TemperedPopulation
from rareest.models._goals import Constant, Exceedance
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._views import Need
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._error_bars import estimate_of
from rareest.results._sample import Result, WeightedSample

STEP_ESS = {"product": Tempering.STEP_ESS, "path": Tempering.PATH_STEP_ESS}
ROUND_OFF = 1e-12  # by which a given schedule may miss the model's beta
HARMLESS_GAP = 1e-6  # between the two values of log Z, even where the error bar is 0


class TemperedSMC(Method):
    """Carry particles through laws that favour the event ever more, by weights and by moves.

    This is a sequential Monte Carlo sampler. Its law at stage t is the inputs' own, times
    ``g = 1 / (1 + exp(-alpha_t * (score - threshold)))``, whose slope ``alpha_t`` rises. The last
    weights divide g out again. For a Gibbs model, ``g = exp(-beta_t * energy)``. A chain is moved
    on path space, through its noise.

    A pilot run settles the slopes and the moves, and the final run keeps to them. That makes it
    unbiased: a population that tunes its own moves runs low, by up to 20% with 500 particles.

    Parameters
    ----------
    n_particles : int, default=2000
        The size of the population.
    schedule : list of float or int, optional
        The rising slopes, or inverse temperatures up to the model's. Given a number of
        stages, a pilot run places them. By default each goes as far as the pilot's weights allow.
    n_moves : int, optional
        Metropolis moves of each particle at each stage. By default, twice as many as the pilot's
        scores took to forget their order. On a chain, every third move redraws a block of steps.
    normalizer : {"product", "path"}, default="product"
        Estimate the last law's constant by the product of the mean weights, or by path sampling.
        The latter's quadrature has a bias, and the result says if that is large.
    resampling, ess_threshold : optional
        As for ``InteractingParticles``.
    store_paths : bool, default=False
        For a chain, let the conditional questions see whole paths.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    schedule_ : ndarray
        The slopes that the run used.
    diagnostics_ : dict of ndarray
        For each stage: its ``slope``, the effective share ``ess``, the Metropolis ``acceptance``,
        the number of ``families`` left, the ``moves`` made, and the rank correlation ``memory``
        of the scores before and after them.

    References
    ----------
    .. [1] A. M. Johansen, P. Del Moral and A. Doucet, "Sequential Monte Carlo samplers for rare
       events", Proceedings of the 6th International Workshop on Rare Event Simulation (2006).
    .. [2] P. Del Moral, A. Doucet and A. Jasra, "Sequential Monte Carlo samplers", Journal of the
       Royal Statistical Society B 68 (2006).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.harmonic_gibbs(dim=2)
    >>> estimate = rareest.TemperedSMC(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    _needs = (Need(Latent, (Exceedance, Constant)),)
    _sends_scouts = True
    _balances_units = True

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
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        if check_flag("store_paths", self.store_paths) and latent.is_static:
            raise ValueError("store_paths is for chains: a static or a Gibbs model has no paths")
        n = check_count("n_particles", self.n_particles, 2)
        check_population_memory(latent, n)
        if self.n_moves is not None:
            self._check_calls(float(n) * check_count("n_moves", self.n_moves), "n_moves")
        check_choice("normalizer", self.normalizer, STEP_ESS)
        check_choice("resampling", self.resampling, SCHEMES)
        check_number("ess_threshold", self.ess_threshold, 0, 1, "[]")
        check_movable(latent, "TemperedSMC")
        if latent.goal.has_score:
            check_finite_threshold(latent, "TemperedSMC")
        if isinstance(self.schedule, Integral):
            check_count("schedule", self.schedule, most=MOST_LEVELS)
        elif self.schedule is not None:
            _given_schedule(self.schedule, latent.goal.last_beta)

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        n_moves = (self.n_moves or Tempering.USUAL_MOVES) * Tempering.STAGES_A_DECADE * decades

        def calls_of(n: int) -> float:
            return SCOUTS * view.cost * n_moves * (n + _pilot_size(n))

        return {"n_particles": largest_within(max_calls, calls_of)}

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        schedule = self._schedule(latent, run)
        if run.began_in_version == 1:  # such a run was its own pilot
            population, _ = self._explore(latent, run, n, schedule)
        else:
            plan = run.keep(lambda: self._explore(latent, run, _pilot_size(n), schedule)[1])
            plan = _completed(plan, schedule, latent.goal.last_beta)
            population = self._temper(latent, run, n, plan)

        self.schedule_ = population.alphas()
        self.diagnostics_ = population.table()
        sample = population.sample().with_report(advice="raise n_particles or n_moves")
        sample = sample.with_doubts(*_mixing_doubts(population))
        if self.normalizer == "path" and not population.is_extinct:
            sample = _by_path_sampling(sample, population)
        return in_physical_units(sample, latent)

    def _temper(self, latent: Latent, run: Run, n: int, plan: list[Stage]) -> TemperedPopulation:
        """The final run, which tunes nothing."""
        population = run.keep(TemperedPopulation, latent, run, n)
        kernel = MetropolisKernel(latent, run)
        while (t := len(population.stages)) < len(plan) and not population.is_extinct:
            run.save_point()
            run.report(f"stage {t + 1} of {len(plan)}", population.weights.log_mass)
            population.reweight(plan[t].alpha)
            population.select(self.resampling, self.ess_threshold, run)
            population.move(kernel, plan[t])
        return population

    def _explore(
        self, latent: Latent, run: Run, n: int, schedule: Array | None
    ) -> tuple[TemperedPopulation, list[Stage]]:
        """A run that finds its alphas, unless they are given, and its moves as it goes."""
        population = run.keep(TemperedPopulation, latent, run, n)
        plan: list[Stage] = run.keep(list)
        kernel = MetropolisKernel(latent, run)
        n_moves = None if self.n_moves is None else int(self.n_moves)
        while (alpha := population.next_alpha(schedule, STEP_ESS[self.normalizer])) is not None:
            run.save_point()
            t = len(population.stages)
            run.report(f"stage {t + 1} of a pilot run", population.weights.log_mass)
            population.reweight(alpha)
            population.select(self.resampling, self.ess_threshold, run)
            population.explore(kernel, n_moves)
            plan.append(population.as_stage(kernel, n_moves))
        return population, plan

    def _schedule(self, latent: Latent, run: Run) -> Array | None:
        """The alphas that the parameter asks for, or None if the pilot is to find them."""
        if self.schedule is None:
            return None
        if not isinstance(self.schedule, Integral):
            return _given_schedule(self.schedule, latent.goal.last_beta)
        # This run only has to place the stages, so it is half the size of the pilot that follows.
        n = max(int(self.n_particles) // Tempering.PILOT_SHARE, Tempering.LEAST_PILOT) // 2
        found = run.keep(lambda: self._explore(latent, run, n, None)[0].alphas())
        stages = np.linspace(0, len(found), int(self.schedule) + 1)[1:]
        return np.interp(stages, np.arange(len(found) + 1), np.append(0, found))


def _pilot_size(n: int) -> int:
    return max(n // Tempering.PILOT_SHARE, min(2 * n, Tempering.LEAST_PILOT))


def _mixing_doubts(population: TemperedPopulation) -> Doubts:
    if (memory := population.table()["memory"].max(initial=0)) > Trust.MAX_MEMORY:
        message = (
            "the Metropolis kernel hardly moves: after one stage's moves the scores kept a "
            f"rank correlation of {memory:.2f} with those before. Raise n_moves"
        )
        return (Doubt(Code.STUCK_KERNEL, message),)
    if population.worst_drift() > Trust.MAX_DRIFT:
        message = (
            "the particles lagged behind their law, as where the score jumps, so the value is "
            "probably too low: raise n_particles, or use AutoEstimator"
        )
        return (Doubt(Code.LAGGING, message),)
    return ()


def _by_path_sampling(sample: WeightedSample, population: TemperedPopulation) -> WeightedSample:
    """Rescale the weights from the product's value of Z to that of path sampling."""
    gap = population.path_integral() - population.weights.log_mass
    if not abs(gap) <= max(estimate_of(sample).relative_error, HARMLESS_GAP):  # or if it is NaN
        message = (
            "path sampling disagrees with the product of the weights by more than the error "
            'bar, as on a coarse schedule or with infinite scores: use normalizer="product", '
            "or a finer schedule"
        )
        sample = sample.with_doubts(Doubt(Code.PATH_SAMPLING, message))
    return replace(sample, log_weights=sample.log_weights + gap) if math.isfinite(gap) else sample


def _completed(plan: list[Stage], schedule: Array | None, last: float) -> list[Stage]:
    """The plan, carried on to the last alpha: a pilot may die out where the final run does not."""
    alphas = [last] if schedule is None else [*schedule, last]
    for alpha in alphas:
        if plan and plan[-1].alpha < alpha < math.inf:
            plan = [*plan, replace(plan[-1], alpha=float(alpha))]
    return plan


def _given_schedule(schedule: Any, last: float) -> Array:
    """The user's alphas, checked, without a first 0, and ending at a Gibbs model's beta."""
    if np.ndim(schedule) != 1 or not len(schedule):
        raise TypeError(f"schedule must be None, a number of stages, or a list; got {schedule!r}")
    alphas = np.array([check_number("schedule", alpha, 0, ends="[)") for alpha in schedule])
    if (np.diff(alphas) <= 0).any() or alphas[-1] > last * (1 + ROUND_OFF):
        raise ValueError(f"schedule must increase, up to at most {last:g}; got {alphas}")
    alphas = alphas[(alphas > 0) & (alphas < last * (1 - ROUND_OFF))]
    return alphas if last == math.inf else np.append(alphas, last)
