"""The rate of transitions out of a metastable set: the flux of tries times the chance of each."""

import math
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._adaptive_splitting import AdaptiveSplitting
from rareest.estimators._base import Estimator
from rareest.model_selection._inner import InnerFits, _Wrapper
from rareest.models import HittingModel
from rareest.models._calls import tidy
from rareest.models._tasks import Observe, Step
from rareest.results._estimate import Estimate, from_log, told
from rareest.results._intervals import LogInterval, Product, Reciprocal
from rareest.results._sample import WeightedSample

N_WALKERS = 256
BURN_IN = 4  # crossings by each walker, on average, before the counting starts


class TransitionRate(_Wrapper):
    """How often a process at equilibrium in the set A = ``stop`` passes to the event.

    Walkers first run freely from the model's initial state. Each time that one crosses out of
    A, that is a try, and its state a starting point. The estimator then finds the chance that a
    try succeeds before it falls back into A, and all the usual questions concern those tries.
    ``rate()`` is their flux times that chance.

    Parameters
    ----------
    estimator : estimator, optional
        One for hitting models; by default ``AdaptiveSplitting()``.
    level : float, optional
        Count a crossing only once the score has reached this too.
    n_crossings : int, optional
        Starting points to collect. By default the estimator's ``n_particles`` or ``n_samples``,
        so that each path has its own and the error bar includes their scatter.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    starts_ : ndarray
        The starting points.
    flux_, flux_error_ : float
        Tries in unit time, with the model's ``dt`` for a step, and its relative error.
    """

    _serves = (HittingModel,)
    _is_branching = True

    def __init__(
        self,
        estimator: Estimator | None = None,
        *,
        level: float | None = None,
        n_crossings: int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.level = level
        self.n_crossings = n_crossings
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def rate(self) -> Estimate:
        """Transitions in unit time, while the process last came from A."""
        return told(self._rate())

    def mean_transition_time(self) -> Estimate:
        """The mean time from A to the event: one over the rate."""
        rate = self._rate()
        assert isinstance(rate._interval, LogInterval)
        variance, interval = rate.relative_error**2, Reciprocal(rate._interval)
        return told(from_log(-rate.log_value, variance, interval, rate.n_calls, rate.warnings))

    def _rate(self) -> Estimate:
        chance = self._estimate(None)
        assert isinstance(chance._interval, LogInterval)
        log_flux = math.log(self.flux_) if self.flux_ else -math.inf
        interval = Product(chance._interval, chance.log_value, log_flux, self.flux_error_)
        variance = chance.relative_error**2 + self.flux_error_**2
        return from_log(
            chance.log_value + log_flux, variance, interval, chance.n_calls, chance.warnings
        )

    def _inner(self) -> Any:
        return AdaptiveSplitting() if self.estimator is None else self.estimator

    def _check(self, model: Any) -> None:
        if self.estimator is not None:
            self._check_wrapped()
        self._inner()._validate(model)
        if not model._has_answer:
            raise ValueError("a transition needs a threshold or a target")
        if self.level is not None:
            last = math.inf if model.threshold is None else model.threshold
            check_number("level", self.level, high=last)
        if self.n_crossings is not None:
            n = check_count("n_crossings", self.n_crossings, N_WALKERS)
            check_memory(3.0 * n * model._state_bytes(), f"n_crossings={n:,}")

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        sizes = self._inner().get_params()
        n_paths = max(
            (v for k, v in sizes.items() if k.endswith(("n_particles", "n_samples"))),
            default=10_000,
        )
        wanted = int(self.n_crossings or max(n_paths, N_WALKERS))
        self.flux_, self.flux_error_ = 0.0, math.inf
        with run.within_budget():
            walkers = run.keep(Walkers, model, run)
            walkers.collect(
                model, run, -math.inf if self.level is None else float(self.level), wanted
            )
            self.starts_ = np.concatenate(walkers.starts)
            self.flux_, self.flux_error_ = walkers.flux(model.dt)
            tries = model._with(initial=_Starts(self.starts_), _starts_are_tries=True)
            sample = InnerFits(tries, run, self.verbose).one(self._inner())._sample
            self.starts_ = tidy(self.starts_)
            return sample
        return WeightedSample.empty()


class _Starts:
    """Draws from the starting points, each at most once while they last."""

    def __init__(self, points: Array) -> None:
        self.points = points

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        return self.points[np.resize(rng.permutation(len(self.points)), n)]


@storable
class Walkers:
    def __init__(self, model: HittingModel, run: Run) -> None:
        self.x = model._start(N_WALKERS, run.stream)
        self.from_inside = np.zeros(N_WALKERS, bool)
        self.counts = np.zeros(N_WALKERS, int)
        self.starts: list[Array] = []
        self.n_steps = self.n_idle = 0
        self.is_counting = False

    def collect(self, model: Any, run: Run, level: float, wanted: int) -> None:
        step = Step(model)
        while not self.is_counting or self.counts.sum() < wanted:
            run.save_point()
            run.report(f"crossing {self.counts.sum() * self.is_counting:,} of {wanted:,}")
            self._walk(model, run, step, level)
            if not self.is_counting and self.counts.sum() >= BURN_IN * N_WALKERS:
                self.is_counting, self.n_steps, self.starts = True, 0, []
                self.counts[:] = 0
            if self.n_idle > model.max_steps:
                raise ValueError(
                    f"no walker crossed out of stop in max_steps={model.max_steps:,} steps: the "
                    "process must enter that set, leave it, and reach any level given"
                )

    def _walk(self, model: Any, run: Run, step: Step, level: float) -> None:
        self.x, score, inside, *target = run.evaluate(step, self.x)
        arrived = np.isnan(score) | (target[0] != 0 if target else score >= model.threshold)
        crosses = self.from_inside & (arrived | ((score >= level) & (inside == 0)))
        self.n_steps, self.n_idle = self.n_steps + 1, self.n_idle + 1
        if crosses.any():
            self.starts.append(self.x[crosses])
            self.counts += crosses
            self.n_idle = 0
        self.from_inside = (self.from_inside & ~crosses) | (inside != 0)
        # A walker that has made the transition begins again, so that all time is spent from A.
        if arrived.any():
            self.x[arrived] = model._start(int(arrived.sum()), run.stream)
            self.from_inside[arrived] = run.evaluate(Observe(model), self.x[arrived])[1] != 0

    def flux(self, dt: float) -> tuple[float, float]:
        mean = self.counts.mean()
        return float(mean / self.n_steps / dt), float(
            self.counts.std(ddof=1) / mean / N_WALKERS**0.5
        )
