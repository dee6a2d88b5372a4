"""The score that is exceeded with a given probability."""

import math

import numpy as np

from rareest._calibration import Trust
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._error_bars import total_of, undefined
from rareest.results._estimate import Estimate, from_value
from rareest.results._intervals import Quantile
from rareest.results._sample import WeightedSample

ROUND_OFF = 1e-9  # in the logarithm of a sum of weights
WIDTH_OF_95 = 2 * 1.96  # the width of a normal 95% interval, in standard errors


def quantile_and_doubts(sample: WeightedSample, p: float) -> tuple[Estimate, Doubts]:
    """The highest score s whose estimated P(score >= s) is at least p."""
    seen = sample.need_scores()
    order = np.argsort(seen.values)[::-1]
    if not len(order):
        return undefined(sample, np.inf), ()
    scores = np.minimum(seen.values[order], seen.ceiling)
    log_tail = np.logaddexp.accumulate(sample.log_weights[order])
    log_p = math.log(p)
    rank = int(np.searchsorted(log_tail, log_p - ROUND_OFF))
    value = float(scores[min(rank, len(scores) - 1)]) + 0.0  # which turns -0.0 into 0.0
    tail = total_of(sample, sample.between(value, np.inf))

    is_among_highest = rank + 1 < Trust.MIN_HITS and tail.log_value > log_p + ROUND_OFF
    is_at_top = value >= seen.ceiling or is_among_highest
    # Ties at the lowest score are an atom there, and no sign of a sample that ran out.
    is_atom = scores[max(rank - Trust.MIN_HITS, 0)] == scores[-1]
    is_among_lowest = len(scores) - rank < Trust.MIN_HITS and not is_atom
    is_within_error_of_one = p > 0.5 and 1 - p < 2 * tail.as_estimate(0).standard_error
    is_at_bottom = is_among_lowest or is_within_error_of_one

    message = None
    if is_at_top:
        message = (
            f"the run did not go as deep as p = {p:g}, so the quantile may be far higher: refit "
            "with a higher threshold or a lower min_probability"
        )
    elif rank == len(scores):
        message = f"the run saw no scores low enough for p = {p:g}: refit with a lower threshold"
    elif is_at_bottom:
        message = (
            f"too few samples lie below the quantile at p = {p:g}, so it may be far lower: "
            "negate the score, and ask for the quantile at 1 - p"
        )
    doubts = tail.doubts if message is None else (Doubt(Code.BEYOND_SAMPLE, message),)

    interval = Quantile(
        scores, log_tail, log_p, tail.log_value, tail.interval, is_at_top, is_at_bottom
    )
    low, high = interval(0.95)
    error = (high - low) / WIDTH_OF_95 if high > low else 0.0
    return from_value(value, error, interval, sample.report.n_calls, doubts), doubts
