"""One run of a method, and what it says of the method's cost."""

import math
from typing import Self

import numpy as np

from rareest._calibration import Choice
from rareest._running.budget import Budget
from rareest._typing import Array
from rareest.estimators._base import Estimator
from rareest.estimators.sampling._cross_entropy import proposal_of
from rareest.model_selection._method import MethodSpec
from rareest.model_selection._ranking import Evidence
from rareest.results._doubts import Code
from rareest.results._error_bars import answer_of
from rareest.results._sample import WeightedSample
from rareest.results.questions._fit import sample_of

# These are the model's, so another method or a larger run would have them too.
INCURABLE = (
    Code.CAPPED_PATHS,
    Code.EXPLOSION,
    Code.LATE_JUMP,
    Code.VERDICTS,
    Code.BEYOND_TABLE,
    Code.BEYOND_DATA,
)


class Pilot:
    """The answer of a method at size n. Its ``faults`` are the doubts that are not incurable."""

    def __init__(
        self, method: MethodSpec, n: int, sample: WeightedSample, fit: Estimator | None = None
    ) -> None:
        self.method = method
        self.n = n
        self.sample = sample
        self.fit = fit
        answer = answer_of(sample)
        self.estimate = answer.as_estimate(sample.report.n_calls)
        self.faults = [doubt.message for doubt in answer.doubts if doubt.code not in INCURABLE]
        self.n_calls = max(sample.report.n_calls, 1)
        self.error = self.estimate.relative_error
        self.log_value = self.estimate.log_value

    @classmethod
    def of(cls, method: MethodSpec, n: int, fit: Estimator) -> Self:
        return cls(method, n, sample_of(fit), fit)

    @property
    def is_trusted(self) -> bool:
        return not self.faults

    @property
    def has_hit(self) -> bool:
        return self.log_value > -math.inf

    @property
    def work(self) -> float:
        """Relative variance times calls: the calls needed for a relative error of 1."""
        return self.error**2 * self.n_calls

    @property
    def witnesses(self) -> Array | None:
        """The normals of some points of the event, from splitting on them."""
        influence = self.sample.influence
        return influence.witnesses if influence is not None and self.has_hit else None

    def size_for(self, rtol: float, margin: float = Choice.PILOT_MARGIN) -> int:
        return math.ceil(margin * self.n * (self.error / rtol) ** 2)

    def evidence(self) -> Evidence:
        return Evidence(
            log_values=np.array([self.log_value]),
            relative_errors=np.array([self.error]),
            reliable=np.array([self.is_trusted]),
            costs=np.array([self.n_calls]),
        )

    def summary(self, rtol: float) -> str:
        start = f"{self.method.name}, at {self.method.size}={self.method.value_of(self.n):,},"
        if not self.is_trusted:
            return f"{start} could not be trusted: {self.faults[0].partition(': ')[0]}."
        if self.method.sizes_itself:
            return f"{start} found {self.estimate.value:.2g} in {self.n_calls:,} calls."
        cost = float(f"{self.work / rtol**2:.2g}")  # to two digits
        return f"{start} found {self.estimate.value:.2g} and would take about {cost:,.0f} calls."


def objection_to(sampling: Pilot, splitting: Pilot, rtol: float) -> str | None:
    """What a splitting run on the same inputs has against a run of importance sampling."""
    error = math.hypot(sampling.error, splitting.error)
    gap = abs(sampling.log_value - splitting.log_value)
    if not splitting.is_trusted or gap > Choice.SIGNIFICANT * error:
        return "splitting does not confirm its value"
    assert sampling.fit is not None and splitting.witnesses is not None
    if (proposal := proposal_of(sampling.fit)) is None:
        return None
    # A point is out of the proposal's reach if one draw there would outweigh rtol / 2 of the sum.
    log_ratios = proposal.log_ratios(splitting.witnesses)
    missed = np.mean(log_ratios > sampling.log_value + math.log(sampling.n * rtol / 2))
    if missed > sampling.error / 2:
        return f"its proposal misses {missed:.0%} of what splitting found"
    return None


def check_reach(wanted: float, most: int, size: str, rtol: float, budget: Budget) -> None:
    """Refuse an accuracy that all the runs together cannot have, unless a budget ends them."""
    if wanted > most * Choice.MAX_RUNS and not budget.is_limited:
        reachable = rtol * math.sqrt(wanted / most / Choice.MAX_RUNS)
        raise ValueError(
            f"rtol={rtol:g} is out of reach: it would take {size}={wanted:.2g} in all. "
            f"Ask for {reachable:.1g} or more, or give max_calls or max_time to get the best "
            "within those"
        )
