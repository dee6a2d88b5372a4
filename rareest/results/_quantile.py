"""The score that is exceeded with a given probability."""

import math

import numpy as np

from rareest.results import _error_bars
from rareest.results._doubts import MIN_HITS
from rareest.results._estimate import Estimate, from_value
from rareest.results._intervals import LogInterval, Quantile
from rareest.results._sample import WeightedSample


def tail_quantile(sample: WeightedSample, p: float) -> Estimate:
    """The highest score s whose estimated P(score >= s) is at least p."""
    order = np.argsort(sample.need_scores())[::-1]
    if not len(order):
        return _error_bars.undefined(sample, np.inf)
    scores = np.minimum(sample.need_scores()[order], sample.ceiling)
    log_tail, log_p = np.logaddexp.accumulate(sample.log_weights[order]), math.log(p)
    rank = int(np.searchsorted(log_tail, log_p - 1e-9))
    value = float(scores[min(rank, len(scores) - 1)])

    tail = _error_bars.total(sample, sample.between(value, np.inf), value)
    doubts = tail.warnings
    beyond = value >= sample.ceiling or (rank < 4 and tail.log_value > log_p + 1e-9)
    # Ties at the lowest score are an atom there, and no sign of a sample that ran out.
    is_at_bottom = len(scores) - rank < MIN_HITS and scores[max(rank - MIN_HITS, 0)] > scores[-1]
    is_at_bottom |= p > 0.5 and 1 - p < 2 * tail.standard_error  # p cannot be told from 1
    if beyond:
        doubts = (
            f"the run did not go as deep as p = {p:g}, so the quantile may be far higher: refit "
            "with a higher threshold or a lower min_probability",
        )
    elif rank == len(scores):
        doubts = (f"the run saw no scores low enough for p = {p:g}: refit with a lower threshold",)
    elif is_at_bottom:
        doubts = (
            f"too few samples lie below the quantile at p = {p:g}, so it may be far lower: "
            "negate the score, and ask for the quantile at 1 - p",
        )

    assert isinstance(tail._interval, LogInterval)
    interval = Quantile(
        scores, log_tail, log_p, tail.log_value, tail._interval, beyond, is_at_bottom
    )
    low, high = interval(0.95)
    error = (high - low) / (2 * 1.96) if high > low else 0.0
    return from_value(value, error, interval, sample.n_calls, doubts)
