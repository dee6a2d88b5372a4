"""E[f; event], and the expected shortfall, which is one of those."""

import math

import numpy as np

from rareest._scale import safe_scale
from rareest._typing import Array
from rareest.results import _checks
from rareest.results._doubts import Doubts
from rareest.results._error_bars import mean_of, total_of
from rareest.results._estimate import Estimate, from_log, from_value
from rareest.results._intervals import LogStudent, Shifted, Student, Unknown
from rareest.results._sample import Event, WeightedSample
from rareest.results.questions._quantile import quantile_and_doubts


def expected_shortfall(sample: WeightedSample, p: float) -> Estimate:
    """The quantile q, plus E[(score - q)+] / p (Rockafellar and Uryasev, 2000).

    That sum is least at the true quantile. So to first order the error of q drops out, and the
    error of the excess, with its number of entries left to chance, is the whole.
    """
    scores = sample.need_scores()
    if scores.ceiling < np.inf:
        raise ValueError(
            f"paths stop at the threshold {scores.ceiling:g}, so this run does not show how far "
            "beyond a quantile they go: fit a model without a threshold"
        )
    quantile, doubts = quantile_and_doubts(sample, p)
    level = quantile.value
    entries = np.flatnonzero((scores.values > level) & (sample.log_weights > -np.inf))
    if not len(entries):
        return quantile
    if scores.values[entries].max() == np.inf:
        raise ValueError("some scores are infinite, and so is the shortfall")
    event = Event(entries, level)
    excess, more = partial_expectation(sample, event, (scores.values[entries] - level) / p, event)
    interval = Shifted(excess.confidence_interval, level)
    known = {doubt.code for doubt in doubts}
    doubts += tuple(doubt for doubt in more if doubt.code not in known)
    return from_value(level + excess.value, excess.standard_error, interval, excess.n_calls, doubts)


def partial_expectation(
    sample: WeightedSample, event: Event, values: Array, whole: Event
) -> tuple[Estimate, Doubts]:
    """E[f; event], as the probability of the event times the mean of f in it.

    The probability is that of ``whole``. The mean is over ``event``, which has those entries of
    ``whole`` that still have their states, and ``values`` has f for each of them.
    """
    total = total_of(sample, whole)
    n_calls = sample.report.n_calls
    mean = mean_of(sample, event, values).interval
    shares, _ = sample.shares(event.entries)
    _, group = np.unique(sample.families.labels[event.entries], return_inverse=True)
    group_shares = np.bincount(group, shares)

    # The variance of a product of two correlated factors, over the square of the probability.
    unit = safe_scale(values, axis=0)
    centre = mean.value / unit
    covariance = np.tensordot(group_shares[group] * shares, values / unit - centre, 1)
    variance = centre**2 * total.relative_variance + (mean.standard_error / unit) ** 2
    variance = np.maximum(variance + 2 * centre * covariance, 0)

    # The families are judged by their shares in the sum of weight * abs(f).
    doubts = total.doubts
    sizes = shares * np.abs(values / unit).reshape(len(values), -1).sum(axis=1)
    if not doubts and sizes.any():
        sizes /= sizes.sum()
        doubts = _checks.of_families(sample, np.bincount(group, sizes), sizes)
    dof = 1 / np.square(np.bincount(group, sizes if sizes.any() else shares)).sum() - 1

    is_positive = values.ndim == 1 and values.min() >= 0 and mean.value > 0
    if is_positive:  # so it gets an interval on the log scale, like a probability
        log_value = total.log_value + math.log(mean.value)
        relative = float(variance / centre**2)
        interval = LogStudent(log_value, relative, dof) if relative < np.inf else Unknown(np.inf)
        return from_log(log_value, relative, interval, n_calls, doubts), doubts
    scale = math.exp(total.log_value) * unit
    plain = Student(centre * scale, np.sqrt(variance) * scale, dof)
    return from_value(plain.value, plain.standard_error, plain, n_calls, doubts), doubts
