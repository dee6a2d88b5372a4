"""The rate of transitions out of a metastable set: the flux of tries times the chance of each."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._base import Estimator, validate
from rareest.estimators._inner_fits import InnerFits
from rareest.estimators._wrapper import Wrapper
from rareest.estimators.long_run._crossings import Crossings
from rareest.estimators.splitting._adaptive_splitting import AdaptiveSplitting
from rareest.models._calls import as_plain_array
from rareest.models._goals import Hit
from rareest.models._process import Process
from rareest.models._start import Start
from rareest.models._views import Need, Views
from rareest.results._error_bars import Total, answer_of
from rareest.results._estimate import Estimate, with_warning
from rareest.results._intervals import Product, Reciprocal
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._questions import result_of

DEFAULT_CROSSINGS = 10_000  # for an estimator that has no size of its own


class TransitionRate(Wrapper):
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
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    starts_ : ndarray
        The starting points.
    flux_, flux_error_ : float
        Tries in unit time, with the model's ``dt`` for a step, and its relative error.

    References
    ----------
    .. [1] R. J. Allen, C. Valeriani and P. R. ten Wolde, "Forward flux sampling for rare event
       simulations", Journal of Physics: Condensed Matter 21 (2009).
    .. [2] F. Cérou, A. Guyader, T. Lelièvre and D. Pommier, "A multiple replica approach to
       simulate reactive trajectories", Journal of Chemical Physics 134 (2011).
    """

    _needs = (Need(Process, (Hit,)),)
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
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def rate(self) -> Estimate:
        """Estimate how often the transition happens.

        Returns
        -------
        Estimate
            Transitions in unit time, while the process last came from A.
        """
        return with_warning(self._rate().as_estimate(self.n_calls_))

    def mean_transition_time(self) -> Estimate:
        """Estimate how long the process takes from A to the event.

        Returns
        -------
        Estimate
            One over the rate.
        """
        rate = self._rate()
        time = rate._replace(log_value=-rate.log_value, interval=Reciprocal(rate.interval))
        return with_warning(time.as_estimate(self.n_calls_))

    def _rate(self) -> Total:
        chance = answer_of(result_of(self))
        log_flux = math.log(self.flux_) if self.flux_ else -math.inf
        return Total(
            chance.log_value + log_flux,
            chance.relative_variance + self.flux_error_**2,
            Product(chance.interval, chance.log_value, log_flux, self.flux_error_),
            chance.doubts,
        )

    def _inner(self) -> Estimator:
        return AdaptiveSplitting() if self.estimator is None else self.estimator

    def _check(self, views: Views) -> None:
        if self.estimator is not None:
            self._check_wrapped()
        validate(self._inner(), views)
        if not views.goal.is_stated:
            raise ValueError("a transition needs a threshold or a target")
        if self.level is not None:
            check_number("level", self.level, high=views.goal.last_level)
        if self.n_crossings is not None:
            n = check_count("n_crossings", self.n_crossings, Walkers.COUNT)
            check_memory(3.0 * n * views.own.particle_bytes(), f"n_crossings={n:,}")

    def _n_wanted(self) -> int:
        parameters = self._inner().get_params()
        sizes = [v for name, v in parameters.items() if name.endswith(("n_particles", "n_samples"))]
        return int(self.n_crossings or max(max(sizes, default=DEFAULT_CROSSINGS), Walkers.COUNT))

    def _simulate(self, views: Views, run: Run) -> Result:
        process = views.process
        assert process is not None
        self.flux_ = 0.0
        self.flux_error_ = math.inf
        with run.within_budget():
            crossings = run.keep(Crossings, process, run)
            level = -math.inf if self.level is None else float(self.level)
            crossings.collect(process, run, level, self._n_wanted())
            self.flux_, self.flux_error_ = crossings.flux(process.dt)
            starts = np.concatenate(crossings.starts)
            self.starts_ = as_plain_array(starts)

            fits = InnerFits(_starting_from(views, process, starts), run, self.verbose)
            return result_of(fits.one(self._inner()).fit)
        return WeightedSample.empty()


def _starting_from(views: Views, process: Process, points: Array) -> Views:
    draw = _Starts(points)
    tries = views.seen_as(replace(process, start=Start(draw, process.vectorized, are_tries=True)))
    return replace(tries, settings={**views.settings, "initial": draw})


@dataclass(frozen=True, eq=False)
class _Starts:
    """Draws from the starting points, each at most once while they last."""

    points: Array

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        return self.points[np.resize(rng.permutation(len(self.points)), n)]
