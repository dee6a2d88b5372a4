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
    def relative_variance(self) -> float:
        """Of one run: what the runs claim, unless their scatter is significantly larger."""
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
        return math.sqrt(math.log1p(self.relative_variance / len(self.log_values)))

    def lies_below(self, other: "Evidence") -> bool:
        gap = other.log_mean - self.log_mean
        return gap > Choice.SIGNIFICANT * math.hypot(self.log_error, other.log_error) + 1e-9


@dataclass(frozen=True)
class Verdict:
    status: str  # "ok", or why the candidate may not win
    relative_variance: float = math.nan  # of one run, about the agreed value, bias included
    efficiency: float = -math.inf


def judge(candidates: list[Evidence]) -> list[Verdict]:
    hitting = [c for c in candidates if c.log_mean > -math.inf]
    trusted = [c for c in hitting if c.reliable.mean() >= 0.5]
    witnesses = trusted or hitting
    standing = [c for c in witnesses if not any(c.lies_below(other) for other in witnesses)]
    verdicts = []
    for candidate in candidates:
        if candidate.log_mean == -math.inf:
            verdicts.append(Verdict("no hits"))
            continue
        agreed = min(standing, key=lambda c: c.log_error)
        ratio = math.exp(min(candidate.log_mean - agreed.log_mean, 100))
        is_low = any(candidate.lies_below(other) for other in witnesses)
        variance = candidate.relative_variance * max(ratio, 1) ** 2 + is_low * (1 - ratio) ** 2
        status = "too low" if is_low else "ok" if candidate.reliable.mean() >= 0.5 else "unreliable"
        work = variance * candidate.costs.mean()
        verdicts.append(Verdict(status, variance, -math.log(work) if work else math.inf))
    return verdicts


def order(verdicts: list[Verdict]) -> list[int]:
    """Best first: the trusted, then those merely too small to be sure of, then the rest."""
    tiers = {"ok": 0, "unreliable": 1, "too low": 2, "no hits": 3}
    keys = [(tiers.get(verdict.status, 4), -verdict.efficiency) for verdict in verdicts]
    return sorted(range(len(verdicts)), key=keys.__getitem__)
