"""Estimates from a weighted sample: the weight of an event, and a mean over it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rareest._scale import safe_scale
from rareest._typing import Array
from rareest.results import _checks
from rareest.results._doubts import Doubts
from rareest.results._estimate import Estimate, from_log, from_value
from rareest.results._intervals import Binomial, LogInterval, LogStudent, Student, Unknown, Widened
from rareest.results._parts import Counting, Poisson
from rareest.results._sample import BareValue, Event, Result, WeightedSample
from rareest.results._spread import spread_of

# After a run with no hit, its highest scores give an upper bound. Ever more of them are taken,
# until they belong to enough families for an error bar.
MIN_FAMILIES_OF_A_BOUND = 3
FIRST_SCORES_OF_A_BOUND = 16
GROWTH_OF_A_BOUND = 4

ROUND_OFF = 1e-12  # of a sum of squared shares, which is 1 if one family has all the weight


class Total(NamedTuple):
    """A sum of weights, with all that is known of its error."""

    log_value: float
    relative_variance: float
    interval: LogInterval
    doubts: Doubts

    def as_estimate(self, n_calls: int) -> Estimate:
        return from_log(self.log_value, self.relative_variance, self.interval, n_calls, self.doubts)


def answer_of(result: Result) -> Total:
    """The probability of the model's own event, or its constant."""
    if isinstance(result, WeightedSample):
        return total_of(result, result.event())
    assert isinstance(result, BareValue)
    variance = result.relative_error**2
    interval: LogInterval = Unknown(np.inf)
    if math.isfinite(variance) and math.isfinite(result.log_value):
        interval = LogStudent(result.log_value, variance, math.inf)
    return Total(result.log_value, variance, interval, result.report.doubts)


def estimate_of(result: Result) -> Estimate:
    estimate = answer_of(result).as_estimate(result.report.n_calls)
    return replace(estimate, failed_share=result.report.failed_share)


def probability_of(sample: WeightedSample, event: Event) -> Estimate:
    return total_of(sample, event).as_estimate(sample.report.n_calls)


def total_of(sample: WeightedSample, event: Event) -> Total:
    """The weight of an event.

    Its error comes from the sample's variance model where that applies, and else from the families.
    """
    shares, log_value = sample.shares(event.entries)
    match sample.variance:
        case _ if log_value == -np.inf:
            bound = _upper_bound(sample, event.level)
            total = Total(log_value, math.inf, bound, _checks.of_no_hit(sample))
        case Counting() as counting if _is_counted(sample, event, counting):
            total = _binomial(sample, log_value, counting.n_trials)
        case Poisson(n_particles) if _is_tail(sample, event):
            total = _poisson(log_value, n_particles)
        case _:
            total = _by_families(sample, event, shares, log_value)

    report = sample.report
    interval = total.interval
    if report.log_unresolved > -np.inf:
        interval = Widened(interval, log_unresolved=report.log_unresolved)
    return total._replace(interval=interval, doubts=report.doubts_at(event.level) + total.doubts)


class Mean(NamedTuple):
    """A mean given an event. The interval holds its value and its standard error."""

    interval: Student
    doubts: Doubts

    def as_estimate(self, n_calls: int) -> Estimate:
        value = self.interval.value
        error = self.interval.standard_error
        return from_value(value, error, self.interval, n_calls, self.doubts)


def mean_of(
    sample: WeightedSample, event: Event, values: Array, groups: Array | None = None
) -> Mean:
    """The weighted mean of ``values``, which has a row for each of the event's entries.

    A ratio of two sums: to first order its error is the sum of weight * (value - mean), and the
    families' parts of that sum are its independent terms. ``groups`` replaces the families.
    """
    n = len(event.entries)
    shares, log_value = sample.shares(event.entries)
    flat = values.reshape(n, -1)
    centre = flat[0] + np.einsum("i,ij->j", shares, flat - flat[0])  # exact for a constant
    labels = sample.families.labels[event.entries] if groups is None else groups
    _, group = np.unique(labels, return_inverse=True)
    group_shares = np.bincount(group, shares)
    squares = float(np.square(group_shares).sum())

    error = np.full(len(centre), np.inf)
    if squares < 1 - ROUND_OFF:
        units = safe_scale(flat, axis=0)
        weigh_and_sum_by_group = sparse.csr_array((shares, (group, np.arange(n))))
        terms = weigh_and_sum_by_group @ ((flat - centre) / units)
        error = units * np.sqrt(np.square(terms).sum(axis=0) / (1 - squares))
    doubts = sample.report.doubts_at(event.level)
    if groups is None:
        doubts += _checks.of_families(sample, group_shares, shares)
        doubts += _checks.of_skipped_scores(sample, event.level, log_value, squares)
    shape = values.shape[1:]
    interval = Student(centre.reshape(shape)[()], error.reshape(shape)[()], dof=1 / squares - 1)
    return Mean(interval, doubts)


def undefined(sample: WeightedSample, level: float) -> Estimate:
    """The answer to a question about an event that no particle reached."""
    doubts = total_of(sample, Event(np.empty(0, int), level)).doubts
    return from_value(np.nan, np.inf, Student(0.0, np.inf, 1), sample.report.n_calls, doubts)


def _binomial(sample: WeightedSample, log_value: float, n_trials: int) -> Total:
    n_hits = round(math.exp(log_value) * n_trials)
    variance = 1 / n_hits - 1 / n_trials
    doubts = _checks.of_hits(sample, n_hits, n_trials)
    return Total(math.log(n_hits / n_trials), variance, Binomial(n_hits, n_trials), doubts)


def _poisson(log_value: float, n_particles: int) -> Total:
    """The relative variance is p^(-1/n) - 1 (Guyader, Hengartner and Matzner-Løber, 2011)."""
    variance = math.expm1(max(-log_value, 0) / n_particles)
    interval = LogStudent(log_value, variance, dof=math.inf, log_most=0.0)
    return Total(log_value, variance, interval, ())


def _by_families(sample: WeightedSample, event: Event, shares: Array, log_value: float) -> Total:
    spread = spread_of(sample.families, event.entries, shares)
    variance = spread.relative_variance + sample.report.unseen_error**2
    doubts = _checks.of_families(sample, spread.family_shares, shares)
    doubts += _checks.of_skipped_scores(sample, event.level, log_value, variance)
    interval = LogStudent(log_value, variance, spread.dof, _log_most(sample))
    return Total(log_value, variance, interval, doubts)


def _is_tail(sample: WeightedSample, event: Event) -> bool:
    """Whether the event has all the scores from its level on, unlike a bin of a density."""
    if event.level == np.inf:
        return True
    return len(event.entries) == np.count_nonzero(sample.need_scores().values >= event.level)


def _is_counted(sample: WeightedSample, event: Event, counting: Counting) -> bool:
    """Whether the event's weight is a count of all the trials, and not of a thinned few."""
    if event.level > counting.exact_above or counting.exact_above == -np.inf:
        return True
    if len(event.entries) == len(sample.log_weights):
        return True
    return sample.has_event and np.array_equal(event.entries, sample.event().entries)


def _log_most(sample: WeightedSample) -> float:
    """The logarithm of the highest possible answer: a constant has no limit, a probability 1."""
    return np.inf if sample.scores is None else 0.0


def _upper_bound(sample: WeightedSample, level: float) -> LogInterval:
    """With no hit, the event is no likelier than the highest one that the run did measure."""
    if isinstance(sample.variance, Counting):
        return Binomial(0, sample.variance.n_trials)
    if sample.report.log_bound is not None:
        return Unknown(sample.report.log_bound)
    if sample.scores is None or sample.scores.hits is not None:
        return Unknown(_log_most(sample))

    scores = sample.scores.values
    below = np.sort(scores[scores < level])[::-1]
    rank = 0
    while rank < len(below):
        rank = max(GROWTH_OF_A_BOUND * rank, FIRST_SCORES_OF_A_BOUND)
        entries = sample.between(below[min(rank, len(below)) - 1], np.inf).entries
        shares, log_value = sample.shares(entries)
        if log_value == -np.inf:
            continue
        spread = spread_of(sample.families, entries, shares)
        if spread.n_effective >= MIN_FAMILIES_OF_A_BOUND:
            bound = LogStudent(log_value, spread.relative_variance, spread.dof, log_most=0.0)
            return Widened(bound, from_zero=True)
    return Unknown(0.0)
