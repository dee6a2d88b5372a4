"""Importance sampling from a surrogate that is learned where it matters."""

import math
from typing import Any, NamedTuple

import numpy as np

from rareest._calibration import Choice, Surrogates
from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_number
from rareest.estimators._method import Method
from rareest.estimators._physical import check_finite_threshold, in_physical_units
from rareest.estimators.sampling._evaluations import read_known
from rareest.estimators.sampling._forecast import Forecast, least_calls
from rareest.estimators.sampling._learner import Learner
from rareest.estimators.sampling._stores import of_weighted_points
from rareest.estimators.sampling._surrogate import typical_size
from rareest.models._goals import Exceedance
from rareest.models._latent import Latent
from rareest.models._views import Need
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import answer_of
from rareest.results._sample import WeightedSample

ADVICE = "use AutoEstimator(costly=True), which goes on to other methods"
POOR_SURROGATE = Doubt(
    Code.POOR_SURROGATE,
    f"the surrogate does not predict the limit state, as with many inputs or a rough one: {ADVICE}",
)
MOST_INPUTS = 200  # the Gaussian process has a length scale for each
SMALLEST_RTOL = 1e-4  # which takes some 30,000 true calls at the least
LARGEST_BATCH = 500  # of the final draws
LEAST_GROWTH = 1.2  # of their number, when they have not reached rtol


class TrueCalls(NamedTuple):
    """A batch of the final draws."""

    u: Array
    scores: Array
    log_ratios: Array


class ActiveLearning(Method):
    """Learn a surrogate of a costly function, and let it say where to spend the true calls.

    A Gaussian process is fitted, and refined in batches at points where it is unsure on which side
    of the threshold they lie. The estimate comes from fresh true calls, drawn in and around the
    event that it predicts. So it is never negative, and a poor surrogate costs calls and not
    correctness. With up to about ten inputs and a smooth function, a hundred calls give a relative
    error of 10%.

    Parameters
    ----------
    rtol : float, default=0.1
        The ``relative_error`` to reach.
    batch_size : int, optional
        Calls in each round of learning, which ``n_jobs`` runs side by side. By default 4, or a
        tenth of those so far.
    known : (inputs, outputs), optional
        Earlier runs of the model's own function: physical inputs as an (n, d) array, a dict or a
        DataFrame, and the n values of the score or of the limit state. They only teach the
        surrogate, and are no part of the estimate.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    evaluations_ : (inputs, outputs)
        The known runs and then the fit's own, to pass as ``known`` another time. A call that failed
        has the output NaN.

    References
    ----------
    .. [1] B. Echard, N. Gayton and M. Lemaire, "AK-MCS: an active learning reliability method
       combining Kriging and Monte Carlo simulation", Structural Safety 33 (2011).
    .. [2] V. Dubourg, B. Sudret and F. Deheeger, "Metamodel-based importance sampling for
       structural reliability analysis", Probabilistic Engineering Mechanics 33 (2013).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear(dim=2, threshold=5)
    >>> estimate = ActiveLearning(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error, estimate.n_calls < 120
    (True, True)
    """

    _needs = (Need(Latent, (Exceedance,), of_normals=True),)

    def __init__(
        self,
        rtol: float = 0.1,
        batch_size: int | None = None,
        known: Any = None,
        *,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.rtol = rtol
        self.batch_size = batch_size
        self.known = known
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        check_number("rtol", self.rtol, SMALLEST_RTOL, ends="[)")
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, most=Surrogates.CANDIDATES)
        check_finite_threshold(latent, "ActiveLearning")
        if latent.dim > MOST_INPUTS:
            raise ValueError(
                f"ActiveLearning serves at most {MOST_INPUTS} inputs, and this model has "
                f"{latent.dim:,}: use LineSampling or AutoEstimator(costly=True)"
            )
        read_known(self.known, latent)

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        learner = run.keep(Learner, latent, self.known)
        draws: list[TrueCalls] = []  # of the latest attempt
        is_good = True
        with run.within_budget():
            learner.begin(latent, run)
            while True:
                forecast = self._learn(learner, latent, run)
                is_good = self._make_final_draws(forecast, learner, draws, latent, run)
                learner.n_attempts += 1
                if is_good or self._is_exhausted(learner):
                    break
                if self._is_short(learner, latent, run):
                    run.budget.give_up()
        self.evaluations_ = learner.evaluations.as_known(latent)
        if not draws:
            return WeightedSample.empty()
        sample = _sample_of(draws, latent)
        if not is_good and run.shortfall is None:
            sample = sample.with_doubts(POOR_SURROGATE)
        return in_physical_units(sample, latent)

    def _learn(self, learner: Learner, latent: Latent, run: Run) -> Forecast:
        """Refine the surrogate until the final draws would cost less than more learning."""
        while True:
            run.save_point()
            forecast = learner.forecast(latent, run)
            run.report(f"learning from {len(learner.evaluations)} calls", forecast.log_value)
            n_left = forecast.n_calls_for(self._aim)
            enough = max(least_calls(self._aim), Surrogates.BALANCE * learner.n_chosen)
            is_tested = len(learner.beliefs.errors) >= Surrogates.MEMORY / 2
            is_near = is_tested and n_left < Surrogates.PROBE_AT * enough
            is_over = self._is_exhausted(learner) or self._is_short(learner, latent, run)
            if is_near and learner.needs_probes(forecast):
                learner.probe(forecast, latent, run)
            elif (is_tested and n_left <= enough) or is_over:
                return forecast
            else:
                learner.learn(forecast, self._batch_size(learner), latent, run)

    def _make_final_draws(
        self,
        forecast: Forecast,
        learner: Learner,
        draws: list[TrueCalls],
        latent: Latent,
        run: Run,
    ) -> bool:
        """Draw true calls to ``rtol``, and say whether they bore the surrogate out.

        They replace the contents of ``draws``, so that they remain if the budget runs out.
        """
        believed = learner.beliefs.overconfidence
        forecast.widen_for(self._aim)
        planned = max(math.ceil(forecast.n_calls_for(self._aim)), least_calls(self._aim))
        is_hopeless = planned > Surrogates.MOST_DRAWS / self._aim**2
        wanted = Surrogates.LEAST_DRAWS if is_hopeless else planned
        n_drawn = 0
        errors = []
        while n_drawn < wanted:
            run.report(f"true call {n_drawn + 1} of {wanted}", forecast.log_value)
            n = run.affordable(min(wanted - n_drawn, LARGEST_BATCH), latent.cost)
            u, log_ratios = forecast.draw(n)
            scores, new_errors = learner.call(u, forecast, latent, run)
            if not n_drawn:
                draws.clear()
            draws.append(TrueCalls(u, scores, log_ratios))
            errors.append(new_errors)
            n_drawn += n
            if n_drawn < wanted:
                continue
            if is_hopeless or typical_size(np.concatenate(errors)) > Surrogates.SURPRISE * believed:
                return False
            answer = answer_of(_sample_of(draws, latent))
            if answer.relative_variance > self.rtol**2 or answer.doubts:
                growth = max(Choice.MARGIN * answer.relative_variance / self._aim**2, LEAST_GROWTH)
                if n_drawn * growth > Surrogates.OVERRUN * planned:
                    return False
                wanted = math.ceil(n_drawn * growth)
        return True

    @property
    def _aim(self) -> float:
        """The relative error that the draws are planned for."""
        return min(float(self.rtol), Surrogates.LOOSEST)

    def _batch_size(self, learner: Learner) -> int:
        return int(self.batch_size or max(Surrogates.BATCH, learner.n_chosen // 10))

    def _is_short(self, learner: Learner, latent: Latent, run: Run) -> bool:
        """Under ``max_calls``, learning ends in time for a rough estimate."""
        n = least_calls(Surrogates.LOOSEST) + self._batch_size(learner)
        return run.affordable(n, latent.cost) < n

    def _is_exhausted(self, learner: Learner) -> bool:
        is_full = learner.n_chosen >= Surrogates.MOST_POINTS
        return is_full or learner.n_attempts >= Surrogates.MOST_ATTEMPTS


def _sample_of(draws: list[TrueCalls], latent: Latent) -> WeightedSample:
    u, scores, log_ratios = map(np.concatenate, zip(*draws, strict=True))
    sample = of_weighted_points(u, scores, log_ratios, latent.goal.last_level)
    return sample.with_report(advice=ADVICE)
