"""A method in the race: its guide, its runs so far, and how it stands against another."""

import math
from typing import Any

import numpy as np

from rareest._calibration import Choice, Racing
from rareest._errors import ModelError
from rareest.estimators._base import Estimator, fitted_of
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._methods import Method, may_hide_routes
from rareest.model_selection._pilot import Pilot
from rareest.models.replay._generator import CannotReplay
from rareest.results.questions._questions import sample_of


class Withdrawn(Exception):
    """The model cannot be run in the way that a method needs."""


class Entrant:
    pilot: Pilot  # the latest run

    def __init__(self, method: Method, fits: InnerFits) -> None:
        self.method = method
        self.fits = fits
        self.largest = method.largest(fits.views)
        self.guide: Any = None
        self.learning_calls = 0
        self.takes_rare_steps = False
        self.dismissal: str | None = None  # why it may no longer win
        self._log_sum = -math.inf  # of the runs' values times their calls
        self.n_calls = 0

    def enter(self, max_calls: int | None) -> None:
        if self.method.guide is None:
            self.run(self.method.first_size, max_calls)
            return
        self._learn()
        self._run_for(Racing.FIRST_RUN * self.learning_calls)

    def grow(self) -> None:
        self._enlarge(Racing.GROWTH)

    def run(self, n: int, max_calls: int | None = None) -> None:
        self.fits.run.report(f"a run of {self.method.name}")
        fit = self._fit(self.sized(n).set_params(max_calls=max_calls))
        self.note(Pilot(self.method, n, sample_of(fit), fit))

    def note(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self.n_calls += pilot.n_calls
        self._log_sum = np.logaddexp(self._log_sum, pilot.log_value + math.log(pilot.n_calls))

    def sized(self, n: int) -> Estimator:
        return self.method.sized(n, self.guide)

    def sized_for_final(self, n: int) -> Estimator:
        estimator = self.sized(n)
        name = self.method.tuned
        if name is None or self.pilot.fit is None:
            return estimator
        tuned = fitted_of(self.pilot.fit).attributes.get(f"{name}_")
        return estimator if tuned is None else estimator.set_params(**{name: tuned})

    @property
    def follows_the_score(self) -> bool:
        return self.method.guide is not None and self.method.learner is None

    @property
    def next_calls(self) -> int:
        return Racing.GROWTH * self.pilot.n_calls

    @property
    def work(self) -> float:
        """Without an error bar to trust, the least that it can turn out to be."""
        pilot = self.pilot
        if pilot.is_trusted:
            return pilot.work
        return pilot.n_calls * float(np.clip(pilot.error**2, *Racing.UNTRUSTED_VARIANCE))

    @property
    def handicap(self) -> float:
        return self.work / self.method.favour

    @property
    def log_found(self) -> float:
        """Without an error bar to trust, over all runs: one of them may have seen a rare route."""
        if self.pilot.is_trusted:
            return self.pilot.log_value
        return self._log_sum - math.log(self.n_calls)

    def lead_over(self, other: "Entrant") -> float:
        """The logarithm of the ratio of their values."""
        return self.log_found - other.log_found if self.log_found > -math.inf else -math.inf

    def overrules(self, other: "Entrant") -> bool:
        """A missed route makes a value too low, and nothing makes one far too high."""
        return self._exceeds(other, Choice.SIGNIFICANT, Racing.OVERRULING_RATIO)

    def challenges(self, other: "Entrant") -> bool:
        """Whether its value is so much higher that a larger run should settle the matter."""
        return self._exceeds(other, Racing.SUSPECT, Racing.SUSPECT_RATIO)

    def is_far_above(self, other: "Entrant") -> bool:
        return self.lead_over(other) > math.log(Racing.SUSPECT_RATIO)

    def _exceeds(self, other: "Entrant", n_errors: float, ratio: float) -> bool:
        """A flagged run is likelier too low than too high, so a fair error bar counts upwards."""
        lead = self.lead_over(other)
        if not self.pilot.is_trusted and lead > math.log(ratio):
            return True
        error = math.hypot(self.pilot.error, min(other.pilot.error, 1.0))
        has_error_bar = self.pilot.is_trusted or self.pilot.error <= Racing.USELESS
        return has_error_bar and lead > n_errors * error + 1e-9

    def _learn(self) -> None:
        self.fits.run.report(f"the guide of {self.method.name}")
        fit = self._fit(self.method.sized(2))
        self.guide = fitted_of(fit).attributes[f"{self.method.guide}_"]
        self.learning_calls = fit.n_calls_
        if self.follows_the_score and may_hide_routes(self.fits.views):
            survivals = fitted_of(fit).attributes["diagnostics_"]["survival"]
            log_steps = np.log(survivals[survivals < Racing.SURE_STEP])
            self.takes_rare_steps = log_steps.sum() < len(log_steps) * math.log(Racing.RARE_STEP)

    def _run_for(self, n_calls: float) -> None:
        """What a particle costs is known only from a run with the same guide."""
        self.run(self.method.first_size)
        while 2 * self.pilot.n_calls < n_calls and self.pilot.n < self.largest:
            self._enlarge(min(n_calls / self.pilot.n_calls, Racing.LONGEST_LEAP))

    def _enlarge(self, growth: float) -> None:
        """A run that takes far more than its turn, as one with a bad guide can, is cut short."""
        most = max(Racing.OVERDRAFT * growth * self.pilot.n_calls, self.fits.run.n_calls)
        self.run(min(int(growth * self.pilot.n), self.largest), int(most))

    def _fit(self, estimator: Estimator) -> Estimator:
        # Noise that is steered far out may break a step that its own draws never would.
        try:
            return self.fits.one(estimator, tolerant=self.method.on_noise).fit
        except (CannotReplay, ModelError) as error:
            if not self.method.on_noise:
                raise
            raise Withdrawn(str(error)) from error
