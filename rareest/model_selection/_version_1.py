"""``AutoEstimator``'s policy for a checkpoint that began in format version 1.

Its journal holds the fits that this policy asked for, in this order, so no other can go on from it.
"""

import math

from rareest._calibration import Choice
from rareest._running import Run
from rareest.estimators import (
    AdaptiveSplitting,
    CrossEntropy,
    InteractingParticles,
    MonteCarlo,
    TemperedSMC,
)
from rareest.estimators._base import Estimator, can_serve
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._entry_costs import fitting_a_proposal
from rareest.model_selection._method import (
    MOST_DRAWS,
    MethodSpec,
    ProblemFacts,
    is_chain,
    is_movable,
    most_draws,
    most_paths,
    paths_stop,
)
from rareest.model_selection._pilot import Pilot, check_reach, objection_to
from rareest.model_selection._ranking import judge, order
from rareest.model_selection._replicated import replicate
from rareest.models._views import Views
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import estimate_of
from rareest.results._estimate import Estimate
from rareest.results._sample import WeightedSample

# The numbers in this module are those of version 1, and must not be tuned.
N_FINAL_RUNS = 2
MAX_GROWTH = 256  # of a pilot, over its first size

MONTE_CARLO = MethodSpec(MonteCarlo, "n_samples", 4000, largest=most_draws)
SPLITTING = MethodSpec(AdaptiveSplitting, "n_particles", 2000, largest=most_paths)
PARTICLES = MethodSpec(InteractingParticles, "n_particles", 4000)
TEMPERING = MethodSpec(TemperedSMC, "n_particles", 1000)
SAMPLING = MethodSpec(CrossEntropy, "n_samples", 5000)


def _methods_for(views: Views) -> list[MethodSpec]:
    if views.process is None:
        if not is_movable(views):
            return [MONTE_CARLO]
        return [SPLITTING if views.goal.has_score else TEMPERING]
    if not views.goal.has_score:
        return [PARTICLES]
    return [PARTICLES, SPLITTING] if is_chain(views) else [SPLITTING]


class OldChoice:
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
        methods = _methods_for(self.views)
        pilots = [self._pilot(methods[0])]
        if self._finish_if_exact(pilots[0]) or self._finish_if_common(pilots[0]):
            return
        # A rival's pilot is not worth more than a fraction of what the first method would cost.
        allowance = pilots[0].work / self.rtol**2 / 4 if pilots[0].estimate.reliable else math.inf
        pilots += [self._pilot(method, allowance=allowance) for method in methods[1:]]
        verdicts = judge([pilot.evidence() for pilot in pilots])
        best = pilots[order(verdicts)[0]]
        if not best.estimate.reliable:
            self.estimator = best.method.sized(best.n, self.views)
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
        self.estimator = self._sampling.method.sized(self._sampling.n, self.views)
        self.sample = sample.with_doubts(Doubt(Code.UNCONFIRMED, message))
        self.notes.append(f"The answer is that of CrossEntropy, but {message}.")
        return True

    def _pilot(
        self, method: MethodSpec, n: int | None = None, allowance: float = math.inf
    ) -> Pilot:
        """Enlarge a pilot until it can be trusted, or until that looks hopeless."""
        n = n or method.first_size
        while True:
            self.run.report(f"a pilot of {method.name}")
            pilot = self._fit(method, n)
            if self.sample is None or pilot.estimate.reliable:
                self.estimator = method.sized(n, self.views)
                self.sample = pilot.sample
            if not self._should_grow(pilot) or Choice.GROWTH * pilot.estimate.n_calls > allowance:
                self.notes.append(pilot.summary(self.rtol))
                return pilot
            n *= Choice.GROWTH

    def _fit(self, method: MethodSpec, n: int) -> Pilot:
        return Pilot.of(method, n, self.fits.one(method.sized(n, self.views)))

    def _can_grow(self, pilot: Pilot) -> bool:
        most = MAX_GROWTH * pilot.method.first_size
        return Choice.GROWTH * pilot.n <= min(most, pilot.method.most(self.views))

    def _should_grow(self, pilot: Pilot) -> bool:
        if pilot.estimate.reliable or pilot.sample.report.log_unresolved > -math.inf:
            return False
        is_fruitless = not pilot.has_hit and pilot.n_calls > Choice.FRUITLESS_CALLS
        return self._can_grow(pilot) and not is_fruitless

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
        check_reach(wanted, MOST_DRAWS, MONTE_CARLO.size, self.rtol, self.run.budget)
        n = min(max(math.ceil(wanted / N_FINAL_RUNS), 500), MOST_DRAWS)
        self._replicate(MONTE_CARLO.sized(n, self.views), "the event is common enough to count")
        return True

    def _may_sample(self, best: Pilot) -> bool:
        """Whether importance sampling could save more than its learning costs."""
        if self.views.process is not None or not can_serve(CrossEntropy, self.views):
            return False
        facts = ProblemFacts(self.views, -best.log_value, 0, self.views.latent().dim)
        learning = fitting_a_proposal(facts) / facts.n_steps
        return 2 * learning < best.work / self.rtol**2

    def _sample_by_importance(self, splitting: Pilot) -> bool:
        """Run the cross-entropy method, and say whether its answer stands."""
        method = SAMPLING
        self.run.report("a pilot of CrossEntropy")
        self._sampling = pilot = self._fit(method, method.first_size)
        self.notes.append(pilot.summary(self.rtol))
        if not pilot.estimate.reliable:
            return False
        # A higher value from fresh weighted draws means that it is splitting that lost a region.
        for _ in range(2):
            if splitting.evidence().lies_below(pilot.evidence()) and self._can_grow(splitting):
                larger = self._pilot(splitting.method, Choice.GROWTH * splitting.n)
                self._splitting = splitting = larger if larger.estimate.reliable else splitting
        if pilot.work > splitting.work:
            return False
        n = max(pilot.size_for(self.rtol), pilot.n)
        if n > method.most(self.views):
            return False
        final = self._fit(method, n)
        if objection := self._objection(final, splitting):
            self.notes.append(f"CrossEntropy was set aside: {objection}.")
            return False
        self.estimator = method.sized(n, self.views)
        self.sample = final.sample
        self.notes.append(
            f"Chose {self.estimator}: it is the cheapest, and the independent splitting run "
            "agrees with its value and found nothing that its proposal misses."
        )
        return True

    def _objection(self, final: Pilot, splitting: Pilot) -> str | None:
        if not final.estimate.reliable or final.error > self.rtol:
            return "its full run fell short of what its pilot promised"
        return objection_to(final, splitting, self.rtol)

    def _finish(self, pilot: Pilot, reason: str) -> None:
        method = pilot.method
        wanted = pilot.size_for(self.rtol)
        most = method.most(self.views)
        check_reach(wanted, most, method.size, self.rtol, self.run.budget)
        n = min(max(wanted // N_FINAL_RUNS, pilot.n), most)
        self._replicate(method.sized(n, self.views), reason)

    def _replicate(self, estimator: Estimator, reason: str) -> None:
        self.estimator = estimator
        samples, pooled = replicate(self.fits, estimator, N_FINAL_RUNS, self.rtol, Choice.MAX_RUNS)
        self.notes.append(f"Chose {len(samples)} runs of {estimator}: {reason}.")
        self.sample = pooled or self.sample
