"""The variance of a sum of weights, from the shares that the families have in it.

Families are nearly independent, so the spread of their shares S measures the variance,
correlation between steps included:

    relative variance = 1 - (1 - sum S²) * n / (n - 1) / prod(f_t)

with one factor f_t for each selection (Lee and Whiteley, 2018, for multinomial resampling).
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from rareest._calibration import Trust
from rareest._kernels.genealogy import family_variance
from rareest._typing import Array
from rareest.results._parts import Families


@dataclass(frozen=True)
class Spread:
    """What the families say of the error of one sum of weights."""

    relative_variance: float
    n_effective: float  # 1 / sum S²
    dof: float
    family_shares: Array


def spread_of(families: Families, entries: Array, shares: Array) -> Spread:
    """``shares`` are the weights of the ``entries``, divided by their sum."""
    runs = _runs_among(families, entries)
    variance, family_shares = _summed_over_runs(families, entries, shares, runs)
    squares = float(np.square(family_shares).sum())
    found = np.array([shares[run].sum() for run in runs])
    due = 1 / len(runs) if families.run_shares is None else families.run_shares
    unevenness = float(np.sum(found**2 / due))  # 1 if each run has found just its due

    # The variance is what is left of sum S² once the selections' own noise is taken off. It
    # cannot be resolved below the error of that subtraction, and must never come out negative.
    taken_off = squares - variance - unevenness / (families.count - 1 or 1)
    variance = max(variance, taken_off * math.sqrt(2 * squares), 0.0)
    dof = 1 / squares - 1
    if len(runs) > 1:
        between_runs = max(unevenness - 1, 0.0) / (len(runs) - 1)
        if _refutes(between_runs, len(runs), variance, dof):
            variance = between_runs
            dof = len(runs) / unevenness - 1
    return Spread(variance, 1 / squares, dof, family_shares)


def _runs_among(families: Families, entries: Array) -> list[slice]:
    """The stretch of ``entries`` that each pooled run has given."""
    ends = [len(entries)] if families.run_ends is None else entries.searchsorted(families.run_ends)
    return [slice(start, stop) for start, stop in pairwise([0, *ends])]


def _summed_over_runs(
    families: Families, entries: Array, shares: Array, runs: list[slice]
) -> tuple[float, Array]:
    """The relative variance by the formula above, and each family's share S."""
    labels = families.labels[entries]
    excess = np.broadcast_to(families.excess, families.labels.shape)[entries]
    work_space = np.zeros(families.count, np.int32)
    parts = [family_variance(shares[run], labels[run], excess[run], work_space) for run in runs]
    variances, family_shares = zip(*parts, strict=True)
    return sum(variances), np.concatenate(family_shares)


def _refutes(between_runs: float, n_runs: int, variance: float, dof: float) -> bool:
    """Independent runs have the last word, if an F test tells their scatter from the families'."""
    if variance == 0:
        return True
    chance_of_less = special.fdtr(n_runs - 1, max(dof, 1), between_runs / variance)
    is_wider = chance_of_less > 1 - Trust.RUNS_REFUTE
    is_narrower = chance_of_less < Trust.RUNS_REFUTE
    return is_wider or (is_narrower and n_runs >= Trust.MIN_RUNS_TO_NARROW)
