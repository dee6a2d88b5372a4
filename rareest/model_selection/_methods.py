"""The methods that ``AutoEstimator`` chooses among, and what a pilot run says of each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._calibration import Choice
from rareest.estimators import AdaptiveSplitting, InteractingParticles, MonteCarlo, TemperedSMC
from rareest.estimators._base import Estimator
from rareest.estimators._inner_fits import TimedFit
from rareest.model_selection._ranking import Evidence
from rareest.models._views import Views
from rareest.results._error_bars import estimate_of
from rareest.results.questions._questions import sample_of

RUN_BYTES = 2**27  # of states in one run; beyond that, more runs are added instead
RECORDS_A_PATH = 100  # a path that stops keeps the states at which it rose
MOST_PARTICLES = 10**6


@dataclass(frozen=True)
class Method:
    estimator: type[Any]
    size: str
    n_pilot: int

    @property
    def name(self) -> str:
        return self.estimator.__name__

    def sized(self, n: int) -> Estimator:
        return self.estimator(**{self.size: n})

    def largest(self, views: Views) -> int:
        n_bytes = views.own.particle_bytes() * (RECORDS_A_PATH if paths_stop(views) else 1)
        return max(min(RUN_BYTES // n_bytes, MOST_PARTICLES), self.n_pilot)


MONTE_CARLO = Method(MonteCarlo, "n_samples", 4000)
SPLITTING = Method(AdaptiveSplitting, "n_particles", 2000)
PARTICLES = Method(InteractingParticles, "n_particles", 4000)


def paths_stop(views: Views) -> bool:
    return views.process is not None and not views.process.has_horizon


def methods_for(views: Views) -> list[Method]:
    goal = views.goal
    if views.process is None:
        if not views.latent().inputs.is_movable:
            return [MONTE_CARLO]
        return [SPLITTING if goal.has_score else Method(TemperedSMC, "n_particles", 1000)]
    if not goal.has_score:
        return [PARTICLES]
    return [PARTICLES, SPLITTING] if views.process.has_horizon and goal.is_stated else [SPLITTING]


class Pilot:
    def __init__(self, method: Method, n: int, timed: TimedFit) -> None:
        self.method = method
        self.n = n
        self.fit, self.seconds = timed
        self.sample = sample_of(self.fit)
        self.estimate = estimate_of(self.sample)

    @property
    def work(self) -> float:
        """Relative variance times calls: the calls needed for a relative error of 1."""
        return self.estimate.relative_error**2 * self.estimate.n_calls

    def size_for(self, rtol: float) -> int:
        return math.ceil(Choice.PILOT_MARGIN * self.n * (self.estimate.relative_error / rtol) ** 2)

    def evidence(self) -> Evidence:
        e = self.estimate
        return Evidence(
            *(np.array([v]) for v in (e.log_value, e.relative_error, e.reliable, e.n_calls))
        )

    def can_grow(self, views: Views) -> bool:
        most = min(Choice.MAX_GROWTH * self.method.n_pilot, self.method.largest(views))
        return Choice.GROWTH * self.n <= most

    def should_grow(self, views: Views) -> bool:
        if self.estimate.reliable or self.sample.report.log_unresolved > -math.inf:
            return False
        has_no_hit = self.estimate.log_value == -math.inf
        is_fruitless = has_no_hit and self.estimate.n_calls > Choice.FRUITLESS_CALLS
        return self.can_grow(views) and not is_fruitless

    def summary(self, rtol: float) -> str:
        start = f"A pilot of {self.method.name} with {self.method.size}={self.n:,}"
        if not self.estimate.reliable:
            return f"{start} could not be trusted: {self.estimate.warnings[0]}."
        return f"{start} put the cost at about {float(f'{self.work / rtol**2:.2g}'):,.0f} calls."
