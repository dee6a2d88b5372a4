"""Rank estimators of one quantity by efficiency, without trusting their own error bars too far.

An estimator that never sees the paths that matter reports a value that is too low, and a small
variance with it. The converse is rare, since an unbiased estimate of a positive number is seldom
far too high. So an estimator is refuted when a reliable one finds significantly more.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rareest._calibration import Choice, Trust
from rareest._typing import Array

TIERS = ("ok", "unreliable", "too low", "no hits")  # the statuses that ``judge`` gives, best first
ROUND_OFF = 1e-9  # by which the logarithms of two exact values may differ
LOG_MOST_RATIO = 100  # of two values; its square must still be a float


@dataclass(frozen=True)
class Evidence:
    """The runs of one candidate."""

    log_values: Array
    relative_errors: Array
    reliable: Array
    costs: Array

    @property
    def log_mean(self) -> float:
        return float(special.logsumexp(self.log_values)) - math.log(len(self.log_values))

    @property
    def is_mostly_reliable(self) -> bool:
        return bool(self.reliable.mean() >= 0.5)

    @property
    def relative_variance(self) -> float:
        """That of one run: what the runs claim, unless their scatter is significantly larger."""
        n = len(self.log_values)
        ratios = np.exp(self.log_values - self.log_mean)
        claimed = float(np.square(ratios * np.where(ratios > 0, self.relative_errors, 0)).mean())
        if n == 1:
            return claimed
        scatter = float(ratios.var(ddof=1))
        is_refuted = scatter * (n - 1) > claimed * special.chdtri(n - 1, Trust.RUNS_REFUTE)
        return scatter if is_refuted else claimed

    @property
    def log_error(self) -> float:
        """The standard error of ``log_mean``, if the mean is lognormal."""
        return math.sqrt(math.log1p(self.relative_variance / len(self.log_values)))

    def lies_below(self, other: "Evidence") -> bool:
        gap = other.log_mean - self.log_mean
        return gap > Choice.SIGNIFICANT * math.hypot(self.log_error, other.log_error) + ROUND_OFF


@dataclass(frozen=True)
class Verdict:
    status: str  # "ok", or why the candidate may not win
    relative_variance: float = math.nan  # of one run, about the agreed value, bias included
    efficiency: float = -math.inf


def judge(candidates: list[Evidence]) -> list[Verdict]:
    """Measure each candidate against the most accurate of those that nothing refutes."""
    hitting = [c for c in candidates if c.log_mean > -math.inf]
    witnesses = [c for c in hitting if c.is_mostly_reliable] or hitting

    def is_refuted(candidate: Evidence) -> bool:
        return any(candidate.lies_below(other) for other in witnesses)

    standing = [c for c in witnesses if not is_refuted(c)]
    verdicts = []
    for candidate in candidates:
        if candidate.log_mean == -math.inf:
            verdicts.append(Verdict("no hits"))
            continue
        agreed = min(standing, key=lambda c: c.log_error)
        ratio = math.exp(min(candidate.log_mean - agreed.log_mean, LOG_MOST_RATIO))
        variance = candidate.relative_variance * max(ratio, 1) ** 2
        status = "ok" if candidate.is_mostly_reliable else "unreliable"
        if is_refuted(candidate):
            status = "too low"
            variance += (1 - ratio) ** 2  # the squared bias
        work = variance * candidate.costs.mean()
        verdicts.append(Verdict(status, variance, -math.log(work) if work else math.inf))
    return verdicts


def order(verdicts: list[Verdict]) -> list[int]:
    """The candidates' numbers, best first: by status, and within one status by efficiency."""

    def rank(k: int) -> tuple[int, float]:
        status = verdicts[k].status
        tier = TIERS.index(status) if status in TIERS else len(TIERS)
        return tier, -verdicts[k].efficiency

    return sorted(range(len(verdicts)), key=rank)
