"""A method in the race: its guide, its runs so far, and how it stands against another."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rareest._calibration import Choice, Racing
from rareest._errors import ModelError
from rareest.estimators._base import Estimator, fitted_of
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._final import Final
from rareest.model_selection._method import MethodSpec, may_hide_routes
from rareest.model_selection._pilot import Pilot
from rareest.model_selection._ranking import ROUND_OFF
from rareest.model_selection._replicated import add_runs
from rareest.results._doubts import Code
from rareest.results._error_bars import answer_of
from rareest.results._sample import WeightedSample


class Withdrawn(Exception):
    """The model cannot be run in the way that a method needs."""


class Entrant:
    """Its *heats* are growing runs that measure its work. As the leader, it gets a ``final``."""

    pilot: Pilot  # the latest heat, or the runs of the final

    def __init__(self, method: MethodSpec, fits: InnerFits, aim: float) -> None:
        self.method = method
        self.fits = fits
        self.aim = min(aim, method.loosest)  # the relative error of its final
        self.largest = method.most(fits.views)
        self.guide: Any = None
        self.learning_calls = 0
        self.evaluations: Any = None  # the calls of its first run, if the method keeps them
        self.takes_rare_steps = False  # whether each rise of the score is a rare event of its own
        self.final: Final | None = None
        self.dismissal: str | None = None  # why it may no longer win
        self._log_sum = -math.inf  # of the runs' values times their calls
        self._log_squares = -math.inf  # of the errors of those terms
        self.n_calls = 0

    def enter(self, max_calls: int | None, affordable: float) -> None:
        """Make the first run. ``affordable`` is the share of a usual one that the budget allows."""
        method = self.method
        if method.sizes_itself:  # so it needs no heat
            n = math.ceil(self.aim**-2 - 1e-6)  # round-off must not raise a whole number
            self.open_final(n, planned=n)
            self.evaluations = getattr(self.pilot.fit, "evaluations_", None)
            if not self.pilot.is_trusted:
                self.dismissal = "it does not suit this model"
            return
        if method.guide is None:
            n = int(min(affordable, 1) * method.first_size)
            self._run(max(n, Racing.LEAST_SIZE), max_calls)
            if self.pilot.sample.report.has(Code.PARTIAL_TABLE):
                self.dismissal = "the model has too many states for it"
            return
        self._learn()
        self._run_for(Racing.FIRST_RUN * self.learning_calls)

    def grow(self, growth: float = Racing.GROWTH) -> None:
        """Run a larger heat, or enlarge the final.

        A heat that takes far more calls than its turn, as one with a bad guide can, is cut short.
        """
        if self.final is not None:
            self.extend_final(int((growth - 1) * self.pilot.n))
            return
        most = max(Racing.OVERDRAFT * growth * self.pilot.n_calls, self.fits.run.n_calls)
        self._run(min(int(growth * self.pilot.n), self.largest), int(most))

    def open_final(self, n: int | None, planned: int) -> None:
        """Begin the final with a fresh run of size n, or if that is None with the last heat."""
        if self.method.is_witness:
            self._spare_scouts()
        if n is not None:
            self._run(n, is_final=True)
        self.final = Final(self.pilot, planned)

    def extend_final(self, total: int) -> None:
        """Add runs to the final, whose sizes sum to about ``total``."""
        final = self.final
        assert final is not None
        n_runs = math.ceil(total / self.largest)
        smallest = max(min(self.method.first_size, final.first.n) // 2, 2)
        n = max(math.ceil(total / n_runs), smallest)
        n_before = len(final.sizes)
        final.sizes += [n] * n_runs
        estimator = self._sized_for_final(n)
        try:
            with self._withdrawing():
                add_runs(
                    self.fits, estimator, final.samples, len(final.sizes), self.method.on_noise
                )
        finally:  # the budget may end after some of them
            for number in final.samples.keys() - range(n_before):
                self._count(final.samples[number])
            self.pilot = final.pooled()

    def sized(self, n: int) -> Estimator:
        return self.method.sized(n, self.fits.views, self.guide)

    @property
    def follows_the_score(self) -> bool:
        return self.method.guide is not None and self.method.learner is None

    @property
    def next_calls(self) -> int:
        return Racing.GROWTH * self.pilot.n_calls

    @property
    def work(self) -> float:
        """Relative variance times calls. With no error bar to trust, the least that it may be."""
        pilot = self.pilot
        if pilot.is_trusted:
            return pilot.work
        least, most = Racing.UNTRUSTED_VARIANCE
        if self.final is not None:  # whose next batch may cure it
            least = Racing.FINAL_GROWTH[1] * self.aim**2
        return pilot.n_calls * float(np.clip(pilot.error**2, least, most))

    @property
    def cost(self) -> float:
        """The calls of a whole final."""
        return self.work / self.aim**2

    @property
    def calls_to_go(self) -> float:
        return self.cost if self.final is None else max(self.cost - self.pilot.n_calls, 0.0)

    @property
    def handicap(self) -> float:
        """The calls to go, discounted for a safer method. The least of these leads the race."""
        return self.calls_to_go / self.method.favour

    @property
    def log_found(self) -> float:
        """The log of its value.

        With no error bar to trust, that is the mean of all its runs, weighted by their calls,
        since one of them may have seen a rare route.
        """
        if self.pilot.is_trusted:
            return self.pilot.log_value
        return self._log_sum - math.log(self.n_calls)

    @property
    def error_of_found(self) -> float:
        """The relative error of that value."""
        if self.pilot.is_trusted or self._log_sum == -math.inf:
            return self.pilot.error
        return math.exp(self._log_squares / 2 - self._log_sum)

    def lead_over(self, other: "Entrant") -> float:
        """The logarithm of the ratio of their values."""
        return self.log_found - other.log_found if self.log_found > -math.inf else -math.inf

    def overrules(self, other: "Entrant") -> bool:
        """Whether its value is so much higher that the other must have missed a route."""
        return self._exceeds(other, Choice.SIGNIFICANT, Racing.OVERRULING_RATIO)

    def challenges(self, other: "Entrant") -> bool:
        """Whether its value is so much higher that a larger run should settle the matter."""
        return self._exceeds(other, Racing.SUSPECT, Racing.SUSPECT_RATIO)

    def is_far_above(self, other: "Entrant") -> bool:
        return self.lead_over(other) > math.log(Racing.SUSPECT_RATIO)

    def _exceeds(self, other: "Entrant", n_errors: float, ratio: float) -> bool:
        """Whether it leads by ``n_errors`` standard errors or, if it is flagged, by ``ratio``.

        A flagged run is likelier too low than too high, so a modest error bar still counts.
        """
        lead = self.lead_over(other)
        if not self.pilot.is_trusted and lead > math.log(ratio):
            return True
        error = math.hypot(self.error_of_found, min(other.error_of_found, 1.0))
        has_error_bar = self.pilot.is_trusted or self.error_of_found <= Racing.USELESS
        return has_error_bar and lead > n_errors * error + ROUND_OFF

    def _learn(self) -> None:
        """Get the guide from a fit of two particles, which costs little more than its pilots."""
        self.fits.run.report(f"the guide of {self.method.name}")
        fit = self._fit(self.method.sized(2, self.fits.views))
        attributes = fitted_of(fit).attributes
        self.guide = attributes[f"{self.method.guide}_"]
        self.learning_calls = fit.n_calls_
        if self.follows_the_score and may_hide_routes(self.fits.views):
            survivals = attributes["diagnostics_"]["survival"]
            log_steps = np.log(survivals[survivals < Racing.SURE_STEP])
            self.takes_rare_steps = log_steps.sum() < len(log_steps) * math.log(Racing.RARE_STEP)

    def _run_for(self, n_calls: float) -> None:
        """Grow to a heat of about ``n_calls``. Only a run shows what a particle costs."""
        self._run(self.method.first_size)
        while 2 * self.pilot.n_calls < n_calls and self.pilot.n < self.largest:
            self.grow(min(n_calls / self.pilot.n_calls, Racing.LONGEST_LEAP))

    def _spare_scouts(self) -> None:
        """If splitting's heat has shown that the score hides nothing, its final need not look."""
        sample = self.pilot.sample
        is_unpatched = not (sample.variance.is_tilted or sample.report.doubts)
        if sample.report.is_scouted and is_unpatched:
            views = self.fits.views
            self.fits = self.fits.on(views.seen_as(views.latent().changed(needs_scouts=False)))

    def _sized_for_final(self, n: int) -> Estimator:
        estimator = self.sized(n)
        name = self.method.tuned
        if name is None or self.pilot.fit is None:
            return estimator
        tuned = fitted_of(self.pilot.fit).attributes.get(f"{name}_")
        return estimator if tuned is None else estimator.set_params(**{name: tuned})

    def _run(self, n: int, max_calls: int | None = None, is_final: bool = False) -> None:
        self.fits.run.report(f"a run of {self.method.name}")
        estimator = self._sized_for_final(n) if is_final else self.sized(n)
        self.pilot = Pilot.of(self.method, n, self._fit(estimator.set_params(max_calls=max_calls)))
        self._count(self.pilot.sample)

    def _count(self, sample: WeightedSample) -> None:
        """Add a run to the sums behind ``log_found``."""
        n_calls = max(sample.report.n_calls, 1)
        self.n_calls += n_calls
        answer = answer_of(sample)
        if answer.log_value > -math.inf:
            log_term = answer.log_value + math.log(n_calls)
            variance = min(answer.relative_variance, 1.0) or 1e-300  # 0 has no logarithm
            log_square = 2 * log_term + math.log(variance)
            self._log_sum = np.logaddexp(self._log_sum, log_term)
            self._log_squares = np.logaddexp(self._log_squares, log_square)

    def _fit(self, estimator: Estimator) -> Estimator:
        with self._withdrawing():
            return self.fits.one(estimator, tolerant=self.method.on_noise)

    @contextmanager
    def _withdrawing(self) -> Iterator[None]:
        """Noise that is steered far out may break a step that its own draws never would."""
        try:
            yield
        except ModelError as error:
            if not self.method.on_noise:
                raise
            raise Withdrawn(str(error)) from error
