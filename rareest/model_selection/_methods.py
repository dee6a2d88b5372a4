"""The methods that ``AutoEstimator`` chooses among, and what a pilot run says of each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest.estimators._adaptive_splitting import AdaptiveSplitting
from rareest.estimators._base import Estimator
from rareest.estimators._draws import row_bytes
from rareest.estimators._interacting_particles import InteractingParticles
from rareest.estimators._monte_carlo import MonteCarlo
from rareest.estimators._moves import is_movable
from rareest.estimators._tempered_smc import TemperedSMC
from rareest.model_selection._ranking import Evidence
from rareest.models import ChainModel, FeynmanKacModel, GibbsModel, HittingModel

RUN_BYTES = 2**27  # of states in one run; beyond that, more runs are added instead
MAX_GROWTH = 256  # of a pilot
FRUITLESS_CALLS = 200_000  # after a pilot of this many calls with no hit, a larger one is not tried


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

    def largest(self, model: Any) -> int:
        per_particle = row_bytes(model) * (100 if isinstance(model, HittingModel) else 1)
        return max(min(RUN_BYTES // per_particle, 10**6), self.n_pilot)


MONTE_CARLO = Method(MonteCarlo, "n_samples", 4000)
SPLITTING = Method(AdaptiveSplitting, "n_particles", 2000)
PARTICLES = Method(InteractingParticles, "n_particles", 4000)


def methods_for(model: Any) -> list[Method]:
    if not is_movable(model):
        return [MONTE_CARLO]
    if isinstance(model, GibbsModel):
        return [Method(TemperedSMC, "n_particles", 1000)]
    if isinstance(model, FeynmanKacModel):
        return [PARTICLES]
    if isinstance(model, ChainModel) and model._has_answer:
        return [PARTICLES, SPLITTING]
    return [SPLITTING]


class Pilot:
    def __init__(self, method: Method, n: int, fit: Any) -> None:
        self.method, self.n, self.fit = method, n, fit
        self.estimate, self.seconds = fit._estimate(None), fit._seconds_

    @property
    def work(self) -> float:
        """Relative variance times calls: the calls needed for a relative error of 1."""
        return self.estimate.relative_error**2 * self.estimate.n_calls

    def size_for(self, rtol: float) -> int:
        return math.ceil(1.2 * self.n * (self.estimate.relative_error / rtol) ** 2)

    def evidence(self) -> Evidence:
        e = self.estimate
        return Evidence(
            *(np.array([v]) for v in (e.log_value, e.relative_error, e.reliable, e.n_calls))
        )

    def can_grow(self, model: Any) -> bool:
        return 4 * self.n <= min(MAX_GROWTH * self.method.n_pilot, self.method.largest(model))

    def should_grow(self, model: Any) -> bool:
        if self.estimate.reliable or self.fit._sample.log_unresolved > -math.inf:
            return False
        is_fruitless = (
            self.estimate.log_value == -math.inf and self.estimate.n_calls > FRUITLESS_CALLS
        )
        return self.can_grow(model) and not is_fruitless

    def summary(self, rtol: float) -> str:
        start = f"A pilot of {self.method.name} with {self.method.size}={self.n:,}"
        if not self.estimate.reliable:
            return f"{start} could not be trusted: {self.estimate.warnings[0]}."
        return f"{start} put the cost at about {float(f'{self.work / rtol**2:.2g}'):,.0f} calls."
