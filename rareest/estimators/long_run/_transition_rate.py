"""The rate of transitions out of a metastable set: the flux of tries times the chance of each."""

import math
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_number
from rareest.estimators._base import Estimator
from rareest.estimators.long_run._base import LongRun
from rareest.estimators.long_run._crossings import Crossings
from rareest.estimators.long_run._starts import by_groups
from rareest.models._tasks import Observe
from rareest.models._views import Views
from rareest.results._curve import Curve
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import Total, answer_of, total_of
from rareest.results._estimate import Estimate, as_text, with_warning
from rareest.results._intervals import Product, Reciprocal
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._curves import curve_of, thresholds_for
from rareest.results.questions._fit import result_of, sample_of

WITHIN_STOP = Doubt(
    Code.BEYOND_SAMPLE, "the level lies within stop, so visits to it are not told apart"
)


class TransitionRate(LongRun):
    """How often a process at equilibrium in the set A, the model's ``stop``, passes to the event.

    Walkers first run freely from the model's initial state. Each time that one crosses out of
    A, that is a try, and its state a starting point. The estimator then finds the chance that a
    try succeeds before it falls back into A, and all the usual questions concern those tries.
    ``rate()`` is their flux times that chance.

    For a jump model without a ``level``, every jump from a state in A is a try, which starts in
    that state. So the estimator also sees the ways out that no walker has taken.

    Parameters
    ----------
    estimator : estimator, optional
        Finds the chance that a try succeeds. By default ``WeightedEnsemble(n_particles=50_000)``,
        or for a jump model ``CrossEntropy()``.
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
        Tries in unit time, and the relative error of that. A hitting model's step takes ``dt``.

    References
    ----------
    .. [1] R. J. Allen, C. Valeriani and P. R. ten Wolde, "Forward flux sampling for rare event
       simulations", Journal of Physics: Condensed Matter 21 (2009).
    .. [2] F. Cérou, A. Guyader, T. Lelièvre and D. Pommier, "A multiple replica approach to
       simulate reactive trajectories", Journal of Chemical Physics 134 (2011).

    Examples
    --------
    >>> import rareest
    >>> queue = rareest.problems.single_queue(23)
    >>> fitted = TransitionRate(random_state=0).fit(queue)
    >>> f"{fitted.rate():.0e}"
    '3e-08'
    """

    _lowest_level_ = -math.inf  # where tries start within stop, the first level above it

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

        Examples
        --------
        >>> import rareest
        >>> fitted = TransitionRate(random_state=0).fit(rareest.problems.single_queue(13))
        >>> f"{fitted.rate():.0e}"
        '3e-05'
        """
        return with_warning(self._rate(answer_of(result_of(self))).as_estimate(self.n_calls_))

    def mean_transition_time(self) -> Estimate:
        """Estimate how long the process takes from A to the event.

        Returns
        -------
        Estimate
            One over the rate.

        Examples
        --------
        >>> import rareest
        >>> fitted = TransitionRate(random_state=0).fit(rareest.problems.single_queue(10))
        >>> f"{fitted.mean_transition_time():.0e}"
        '4e+03'
        """
        return with_warning(self._time(answer_of(result_of(self))))

    def return_times(self, thresholds: Any = None, confidence_level: float = 0.95) -> Curve:
        """Estimate the mean time between visits to each of many levels.

        A visit counts as new once the process has been back in A.

        Parameters
        ----------
        thresholds : array-like, optional
            Levels above A, and up to the model's threshold. By default a grid over the scores seen.
        confidence_level : float, default=0.95
            The confidence level of the band around the curve.

        Returns
        -------
        Curve
            Its ``x`` are the levels, and its ``value`` the times.

        References
        ----------
        .. [1] T. Lestang, F. Ragone, C.-E. Bréhier, C. Herbert and F. Bouchet, "Computing return
           times or return periods with rare event algorithms", Journal of Statistical Mechanics
           (2018).

        Examples
        --------
        >>> import rareest
        >>> fitted = TransitionRate(random_state=0).fit(rareest.problems.single_queue(20))
        >>> [f"{time:.0e}" for time in fitted.return_times([10, 20]).value]
        ['4e+03', '4e+06']
        """
        sample = sample_of(self, "return_times")
        levels = thresholds_for([sample], thresholds)
        if self.level is not None and thresholds is not None and (levels < self.level).any():
            raise ValueError(
                f"only crossings of level={self.level} were counted, and none below it"
            )
        lowest = max(self._lowest_level_, sample.need_scores().values.min(initial=np.inf))
        if thresholds is None:
            levels = levels[levels >= lowest]
        times = []
        for level in levels:
            chance = total_of(sample, sample.between(level, np.inf))
            if level < lowest and self.level is None and self.flux_:
                chance = chance._replace(doubts=(WITHIN_STOP,))
            times.append(self._time(chance))
        return curve_of(levels, times, confidence_level, are_chosen=thresholds is not None)

    def _derived_answers(self) -> list[tuple[str, str]]:
        chance = answer_of(result_of(self))
        rate = self._rate(chance).as_estimate(self.n_calls_)
        answers = {"Rate": rate, "Mean time": self._time(chance)}
        return [(name, ", in ".join(as_text(answer))) for name, answer in answers.items()]

    def _time(self, chance: Total) -> Estimate:
        """One over the rate."""
        rate = self._rate(chance)
        time = rate._replace(log_value=-rate.log_value, interval=Reciprocal(rate.interval))
        return time.as_estimate(self.n_calls_)

    def _rate(self, chance: Total) -> Total:
        """The flux times the chance of a try, with the errors of both."""
        log_flux = math.log(self.flux_) if self.flux_ else -math.inf
        return Total(
            chance.log_value + log_flux,
            chance.relative_variance + self.flux_error_**2,
            Product(chance.interval, chance.log_value, log_flux, self.flux_error_),
            chance.doubts,
        )

    def _check(self, views: Views) -> None:
        super()._check(views)
        if self.level is not None:
            check_number("level", self.level, high=views.goal.last_level)

    def _simulate(self, views: Views, run: Run) -> Result:
        process = views.process
        assert process is not None
        self.flux_ = 0.0
        self.flux_error_ = math.inf
        with run.within_budget():
            crossings = run.keep(Crossings, process, run)
            level = -math.inf if self.level is None else float(self.level)
            crossings.collect(process, run, level, self._n_wanted(views, run))
            starts = self._note_flux(crossings, process, run)
            if process.has_clock and self.level is None:
                scores, *_ = run.keep(run.evaluate, Observe(process), starts.points)
                self._lowest_level_ = float(np.nextafter(scores.max(), np.inf))
            result = result_of(self._fit_from(starts, process, views, run))
            if isinstance(result, WeightedSample):
                result = by_groups(result)
            result = result.with_doubts(*crossings.burn_in.doubts())
            return result.with_report(quantity="chance of one try")
        return WeightedSample.empty()
