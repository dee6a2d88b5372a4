"""The error bar of a sum of weights, from the shares that the families have in it.

A family is all that descends from one initial particle. Families are nearly independent, so
the spread of their shares S measures the variance, correlation between steps included:

    relative variance = 1 - (1 - sum S²) * n / (n - 1) / prod(f_t)

with one factor f_t for each selection (Lee and Whiteley, 2018, for multinomial resampling).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from rareest._kernels.genealogy import family_variance
from rareest._scale import unit_of
from rareest._typing import Array
from rareest.results import _doubts
from rareest.results._estimate import Estimate, from_log, from_value
from rareest.results._intervals import Binomial, LogInterval, LogStudent, Student, Unknown, Widened
from rareest.results._sample import WeightedSample


@dataclass(frozen=True)
class Spread:
    relative_variance: float
    n_effective: float  # 1 / sum S²
    dof: float
    family_shares: Array


def total(sample: WeightedSample, entries: Array, level: float) -> Estimate:
    """The summed weight of ``entries``: an event that begins at the score ``level``."""
    shares, log_value = sample.shares(entries)
    doubts = _doubts.of_run(sample, level)
    interval: LogInterval
    if log_value == -np.inf:
        variance, interval = math.inf, _upper_bound(sample, level)
        doubts += () if "is_cut_short" in sample.notes else _doubts.of_no_hit(sample)
    elif sample.n_trials and _is_exact(sample, entries, level):
        hits = round(math.exp(log_value) * sample.n_trials)
        log_value = math.log(hits / sample.n_trials)
        variance, interval = 1 / hits - 1 / sample.n_trials, Binomial(hits, sample.n_trials)
        doubts += _doubts.of_hits(sample, hits)
    elif sample.poisson_rate and _is_tail(sample, entries, level):
        variance = math.expm1(max(-log_value, 0) / sample.poisson_rate)
        interval = LogStudent(log_value, variance, math.inf, 0.0)
    else:
        found = spread(sample, entries, shares)
        variance = found.relative_variance
        interval = LogStudent(log_value, variance, found.dof, _log_most(sample))
        doubts += _doubts.of_families(sample, found.family_shares, shares)
        doubts += _doubts.of_gap(sample, level, log_value, variance)
    if sample.log_unresolved > -np.inf:
        interval = Widened(interval, log_unresolved=sample.log_unresolved)
    return from_log(log_value, variance, interval, sample.n_calls, doubts)


def mean(
    sample: WeightedSample, entries: Array, level: float, values: Array, groups: Array | None = None
) -> Estimate:
    """The weighted mean of ``values``, one row for each of ``entries``.

    A ratio of two sums: to first order its error is the sum of weight * (value - mean), and the
    families' parts of that sum are its independent terms. ``groups`` replaces the families.
    """
    shares, _ = sample.shares(entries)
    flat = values.reshape(len(entries), -1)
    centre = flat[0] + np.einsum("i,ij->j", shares, flat - flat[0])  # exact for a constant
    _, group = np.unique(
        sample.families[entries] if groups is None else groups, return_inverse=True
    )
    adder = sparse.csr_array((shares, (group, np.arange(len(entries)))))
    group_shares = np.bincount(group, shares)
    squares = float(np.square(group_shares).sum())
    error = np.full(len(centre), np.inf)
    if squares < 1 - 1e-12:
        units = unit_of(flat, axis=0)
        terms = adder @ ((flat - centre) / units)
        error = units * np.sqrt(np.square(terms).sum(axis=0) / (1 - squares))
    centre, error = (x.reshape(values.shape[1:])[()] for x in (centre, error))
    doubts = _doubts.of_run(sample, level)
    if groups is None:
        doubts += _doubts.of_families(sample, group_shares, shares)
    interval = Student(centre, error, 1 / squares - 1)
    return from_value(centre, error, interval, sample.n_calls, doubts)


def undefined(sample: WeightedSample, level: float) -> Estimate:
    """The answer to a question about an event that no particle reached."""
    doubts = total(sample, np.empty(0, int), level).warnings
    return from_value(np.nan, np.inf, Student(0.0, np.inf, 1), sample.n_calls, doubts)


def spread(sample: WeightedSample, entries: Array, shares: Array) -> Spread:
    slots = np.zeros(sample.n_families, np.int32)
    families = sample.families[entries]
    excess = np.broadcast_to(sample.excess, sample.families.shape)[entries]
    ends = [len(entries)] if sample.run_ends is None else np.searchsorted(entries, sample.run_ends)
    runs = [slice(start, stop) for start, stop in zip([0, *ends[:-1]], ends, strict=True)]
    parts = [family_variance(shares[run], families[run], excess[run], slots) for run in runs]
    variance, sums = sum(part[0] for part in parts), np.concatenate([part[1] for part in parts])
    squares = float(np.square(sums).sum())
    # The variance is what is left of sum S² once the selections' own noise is taken off. It
    # cannot be resolved below the error of that subtraction, and must never come out negative.
    taken_off = (
        squares - variance - _run_squares(shares, runs) * len(runs) / (sample.n_families - 1 or 1)
    )
    variance = max(variance, taken_off * math.sqrt(2 * squares), 0.0)
    dof = 1 / squares - 1
    if len(runs) > 1:
        variance, dof = _check_against_runs(shares, runs, variance, dof)
    return Spread(variance, 1 / squares, dof, sums)


def _run_squares(shares: Array, runs: list[slice]) -> float:
    return float(sum(shares[run].sum() ** 2 for run in runs))


def _check_against_runs(
    shares: Array, runs: list[slice], variance: float, dof: float
) -> tuple[float, float]:
    """Independent runs have the last word: if their scatter refutes the families, use it."""
    n = len(runs)
    squares = _run_squares(shares, runs)
    between = max(n * squares - 1, 0.0) / (n - 1)
    chance = special.fdtr(n - 1, max(dof, 1), between / variance) if variance > 0 else 1.0
    if chance > 0.99 or (chance < 0.01 and n >= 10):
        return between, 1 / squares - 1
    return variance, dof


def _is_tail(sample: WeightedSample, entries: Array, level: float) -> bool:
    return level == np.inf or len(entries) == np.count_nonzero(sample.need_scores() >= level)


def _is_exact(sample: WeightedSample, entries: Array, level: float) -> bool:
    """Whether the entries' weight is a count of all the trials, and not of a thinned few."""
    if level > sample.exact_above or sample.exact_above == -np.inf:
        return True
    return len(entries) == len(sample.log_weights) or (
        sample.has_event and np.array_equal(entries, sample.event(None)[0])
    )


def _log_most(sample: WeightedSample) -> float:
    return np.inf if sample.scores is None else 0.0


def _upper_bound(sample: WeightedSample, level: float) -> LogInterval:
    """With no hit, the event is no likelier than the highest one that the run did measure."""
    if sample.n_trials:
        return Binomial(0, sample.n_trials)
    if "log_bound" in sample.notes:
        return Unknown(sample.notes["log_bound"])
    if sample.scores is not None and sample.hits is None:
        below = np.sort(sample.scores[sample.scores < level])[::-1]
        for rank in (4**k for k in range(2, 18)):
            if not len(below):
                break
            lower = below[min(rank, len(below)) - 1]
            entries = sample.between(lower, np.inf)
            shares, log_value = sample.shares(entries)
            if log_value > -np.inf:
                found = spread(sample, entries, shares)
                if found.n_effective >= 3:
                    bound = LogStudent(log_value, found.relative_variance, found.dof, 0.0)
                    return Widened(bound, from_zero=True)
            if rank >= len(below):
                break
    return Unknown(_log_most(sample))
