"""Pick a method and its size from pilot runs, and run it to a stated accuracy."""

import math

import numpy as np

from rareest._calibration import Choice, Proposal
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_number
from rareest.estimators._base import Estimator, can_serve
from rareest.estimators._inner_fits import InnerFits
from rareest.estimators.sampling._cross_entropy import CrossEntropy, proposal_of
from rareest.model_selection._methods import MONTE_CARLO, Method, Pilot, methods_for, paths_stop
from rareest.model_selection._ranking import judge, order
from rareest.model_selection._replicated import replicate
from rareest.models._views import ANY_MODEL, Views
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import estimate_of
from rareest.results._estimate import Estimate
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._questions import sample_of

SMALLEST_RTOL = 1e-100  # whose square is still a float
MOST_DRAWS = 2 * 10**8  # in one run of plain Monte Carlo, whose memory is bounded


class AutoEstimator(Estimator):
    """Estimate to a given accuracy, with nothing to tune.

    Small pilot runs of the methods that suit the model measure what each would cost. The
    cheapest is run afresh until the accuracy or the budget is reached. On a static model,
    importance sampling is believed only if an independent splitting run agrees with its value,
    and finds no part of the event that its proposal misses.

    Parameters
    ----------
    rtol : float, default=0.05
        The ``relative_error`` to reach: one standard deviation, so the 95% interval reaches
        about twice as far. For a model with no threshold, roughly that of the tail at 1e-10.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    estimator_ : estimator
        The method chosen, with its size. It is not fitted.
    explanation_ : str
        What was tried, what was chosen, and why.

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.AutoEstimator(rtol=0.1).fit(rareest.problems.optical_fibre())
    >>> type(fitted.estimator_).__name__
    'InteractingParticles'
    """

    _needs = ANY_MODEL

    def __init__(
        self,
        *,
        rtol: float = 0.05,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.rtol = rtol
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        check_number("rtol", self.rtol, SMALLEST_RTOL)

    def _simulate(self, views: Views, run: Run) -> Result:
        choice = _Choice(views, run, float(self.rtol), self.verbose)
        with run.within_budget():
            choice.make()
        if run.shortfall is not None:
            choice.notes.append("The budget ran out first, so the answer is the best so far.")
        self.estimator_ = choice.estimator
        self.explanation_ = " ".join(choice.notes)
        return choice.sample or choice.fits.leftover()


class _Choice:
    """The work of one fit. ``sample`` is always the best answer so far."""

    def __init__(self, views: Views, run: Run, rtol: float, verbose: bool | None) -> None:
        self.views = views
        self.run = run
        self.rtol = rtol
        self.fits = InnerFits(views, run, verbose)
        self.notes: list[str] = []
        self._splitting: Pilot | None = None  # the check on importance sampling, if it had to grow
        self._sampling: Pilot | None = None
        self.estimator: Estimator | None = None
        self.sample: WeightedSample | None = None

    def make(self) -> None:
        methods = methods_for(self.views)
        if not self.views.goal.is_stated:
            wanted = Choice.TAIL_VARIANCE / self.rtol**2
            most = methods[0].largest(self.views)
            self._check_reach(wanted, most, methods[0].size)
            n = min(max(math.ceil(wanted), 1000), most)
            self.estimator = methods[0].sized(n)
            self.notes.append(f"With no threshold, chose {self.estimator} for the whole tail.")
            self.sample = sample_of(self.fits.one(self.estimator).fit)
            return

        pilots = [self._pilot(methods[0])]
        if self._finish_if_exact(pilots[0]) or self._finish_if_common(pilots[0]):
            return
        # A rival's pilot is not worth more than a fraction of what the first method would cost.
        allowance = pilots[0].work / self.rtol**2 / 4 if pilots[0].estimate.reliable else math.inf
        pilots += [self._pilot(method, allowance=allowance) for method in methods[1:]]
        verdicts = judge([pilot.evidence() for pilot in pilots])
        best = pilots[order(verdicts)[0]]
        if not best.estimate.reliable:
            self.estimator = best.method.sized(best.n)
            self.sample = best.sample
            self.notes.append("No pilot could be trusted, so the answer is the best of them.")
        elif not (self._may_sample(best) and self._sample_by_importance(best)):
            best = self._splitting or best
            if not self._is_outdone(best.estimate):
                self._finish(best, "the cheapest pilot that can be trusted")
                assert self.sample is not None
                self._is_outdone(estimate_of(self.sample))

    def _is_outdone(self, splitting: Estimate) -> bool:
        """Whether importance sampling found far more. Its answer then stands, with a warning."""
        if self._sampling is None:
            return False
        found = self._sampling.estimate
        margin = Choice.SIGNIFICANT * math.hypot(found.relative_error, splitting.relative_error)
        # Even with no error bar, an unbiased estimate is 100 times too high only once in 100.
        if found.log_value - splitting.log_value <= (margin if found.reliable else math.log(100)):
            return False
        message = (
            f"splitting finds only {splitting.value:.3g}, so it has probably lost a part of the "
            "event and cannot confirm this higher value: check with a larger CrossEntropy"
        )
        sample = self._sampling.sample
        self.estimator = self._sampling.method.sized(self._sampling.n)
        self.sample = sample.with_doubts(Doubt(Code.UNCONFIRMED, message))
        self.notes.append(f"The answer is that of CrossEntropy, but {message}.")
        return True

    def _pilot(self, method: Method, n: int | None = None, allowance: float = math.inf) -> Pilot:
        """Enlarge a pilot until it can be trusted, or until that looks hopeless."""
        n = n or method.n_pilot
        while True:
            self.run.report(f"a pilot of {method.name}")
            pilot = Pilot(method, n, self.fits.one(method.sized(n)))
            if self.sample is None or pilot.estimate.reliable:
                self.estimator = method.sized(n)
                self.sample = pilot.sample
            if (
                not pilot.should_grow(self.views)
                or Choice.GROWTH * pilot.estimate.n_calls > allowance
            ):
                self.notes.append(pilot.summary(self.rtol))
                return pilot
            n *= Choice.GROWTH

    def _check_reach(self, wanted: float, most: int, size: str) -> None:
        """Refuse an accuracy that all the runs together cannot have, unless a budget ends them."""
        if wanted > most * Choice.MAX_RUNS and not self.run.budget.is_limited:
            reachable = self.rtol * math.sqrt(wanted / most / Choice.MAX_RUNS)
            raise ValueError(
                f"rtol={self.rtol:g} is out of reach: it would take {size}={wanted:.2g} in all. "
                f"Ask for {reachable:.1g} or more, or give max_calls or max_time to get the best "
                "within those"
            )

    def _finish_if_exact(self, pilot: Pilot) -> bool:
        """An event that is true from the start takes no call, and has no error."""
        is_exact = pilot.estimate.reliable and not pilot.estimate.n_calls
        if is_exact and pilot.estimate.relative_error <= self.rtol:
            self.notes.append("It was decided at the start, so that is the answer.")
            return True
        return False

    def _finish_if_common(self, pilot: Pilot) -> bool:
        p = pilot.estimate.value
        is_countable = self.views.goal.has_score and not paths_stop(self.views)
        if not (pilot.estimate.reliable and is_countable and p > 0):
            return False
        variance = max(1 - p, 0) / p
        if self.views.own.cost * variance > 1.5 * pilot.work:
            return False
        wanted = Choice.MARGIN * variance / self.rtol**2
        self._check_reach(wanted, MOST_DRAWS, MONTE_CARLO.size)
        n = min(max(math.ceil(wanted / Choice.N_FINAL_RUNS), 500), MOST_DRAWS)
        self._replicate(MONTE_CARLO.sized(n), "the event is common enough to count")
        return True

    def _may_sample(self, best: Pilot) -> bool:
        """Whether importance sampling could save more than its learning costs."""
        if self.views.process is not None or not can_serve(CrossEntropy, self.views):
            return False
        round_size = max(Proposal.ROUND_RANGE[0], Proposal.DRAWS_AN_INPUT * self.views.latent().dim)
        learning = round_size * (3 - best.estimate.log_value / 3)
        return 2 * learning < best.work / self.rtol**2

    def _sample_by_importance(self, splitting: Pilot) -> bool:
        """Run the cross-entropy method, and say whether its answer stands."""
        method = Method(CrossEntropy, "n_samples", 5000)
        self.run.report("a pilot of CrossEntropy")
        self._sampling = pilot = Pilot(
            method, method.n_pilot, self.fits.one(method.sized(method.n_pilot))
        )
        self.notes.append(pilot.summary(self.rtol))
        if not pilot.estimate.reliable:
            return False
        # A higher value from fresh weighted draws means that it is splitting that lost a region.
        for _ in range(2):
            if splitting.evidence().lies_below(pilot.evidence()) and splitting.can_grow(self.views):
                larger = self._pilot(splitting.method, Choice.GROWTH * splitting.n)
                self._splitting = splitting = larger if larger.estimate.reliable else splitting
        if pilot.work > splitting.work:
            return False
        n = max(pilot.size_for(self.rtol), pilot.n)
        if n > method.largest(self.views):
            return False
        final = Pilot(method, n, self.fits.one(method.sized(n)))
        if objection := self._objection(final, splitting):
            self.notes.append(f"CrossEntropy was set aside: {objection}.")
            return False
        self.estimator = method.sized(n)
        self.sample = final.sample
        self.notes.append(
            f"Chose {self.estimator}: it is the cheapest, and the independent splitting run "
            "agrees with its value and found nothing that its proposal misses."
        )
        return True

    def _objection(self, final: Pilot, splitting: Pilot) -> str | None:
        ours = final.estimate
        theirs = splitting.estimate
        if not ours.reliable or ours.relative_error > self.rtol:
            return "its full run fell short of what its pilot promised"
        error = math.hypot(ours.relative_error, theirs.relative_error)
        if (
            not theirs.reliable
            or abs(ours.log_value - theirs.log_value) > Choice.SIGNIFICANT * error
        ):
            return "splitting does not confirm its value"
        # A point is out of the proposal's reach if one draw there would outweigh rtol of the sum.
        influence = splitting.sample.influence
        assert influence is not None and influence.witnesses is not None
        log_ratios = proposal_of(final.fit).log_ratios(influence.witnesses)
        missed = np.mean(log_ratios > ours.log_value + math.log(final.n * self.rtol / 2))
        if missed > ours.relative_error / 2:
            return f"its proposal misses {missed:.0%} of what splitting found"
        return None

    def _finish(self, pilot: Pilot, reason: str) -> None:
        wanted = pilot.size_for(self.rtol)
        self._check_reach(wanted, pilot.method.largest(self.views), pilot.method.size)
        n = max(wanted // Choice.N_FINAL_RUNS, pilot.n)
        budget = self.run.budget
        if self.run.checkpoint is None:  # else a later run goes on, and must plan alike
            calls = max(pilot.estimate.n_calls, 1)
            room = min(budget.calls_left / calls, budget.seconds_left / pilot.seconds)
            n = int(min(n, max(pilot.n * room / (2 * Choice.N_FINAL_RUNS), pilot.n)))
        self._replicate(pilot.method.sized(min(n, pilot.method.largest(self.views))), reason)

    def _replicate(self, estimator: Estimator, reason: str) -> None:
        self.estimator = estimator
        samples, pooled = replicate(
            self.fits, estimator, Choice.N_FINAL_RUNS, self.rtol, Choice.MAX_RUNS
        )
        self.notes.append(f"Chose {len(samples)} runs of {estimator}: {reason}.")
        self.sample = pooled or self.sample
