"""What the weights and the families of a sample say against its own error bar."""

import math

import numpy as np

from rareest._calibration import Trust
from rareest._typing import Array
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._sample import WeightedSample

N_LAST = 100  # entries; if all of them are of one family, the others have died out
N_LOWEST = 20  # distinct scores, whose range shows how wide a gap chance alone would leave
SIGNIFICANT = 4  # standard errors, by which a probability must lie below 1 to count as less
ROUND_OFF = 1e-9  # in the logarithm of a sum of weights
TIE = 1e-6  # weights that differ by less than this share are equal


def of_no_hit(sample: WeightedSample) -> Doubts:
    """Say why the value is 0, unless a spent budget has said so already."""
    report = sample.report
    families = sample.families
    if report.has(Code.BUDGET):
        return ()
    cause = report.extinction or "no particle reached the event"
    has_one_family = families.count > N_LAST and len(np.unique(families.labels[-N_LAST:])) == 1
    if has_one_family and not sample.variance.is_tilted:
        cause += ", with a single family left, as when the moves mix poorly"
    message = (
        f"{cause}, so the value 0 comes with an upper bound only: check that the event is "
        f"possible, then {report.advice}"
    )
    return (Doubt(Code.NO_HIT, message),)


def of_hits(sample: WeightedSample, n_hits: int, n_trials: int) -> Doubts:
    """Doubt a count of plain draws that has too few hits."""
    if n_hits >= min(Trust.MIN_HITS, n_trials):
        return ()
    message = f"only {n_hits} of {n_trials:,} samples reached the event: {sample.report.advice}"
    return (Doubt(Code.FEW_HITS, message),)


def of_families(sample: WeightedSample, family_shares: Array, entry_shares: Array) -> Doubts:
    """Doubt an estimate that rests on too few families, or on weights with a heavy tail.

    The shares are those that the families, and the single entries, have in the estimate.
    """
    advice = sample.report.advice
    n_effective = 1 / np.square(family_shares).sum()
    log_ratio = math.log(sample.families.count / n_effective)
    n_needed = Trust.FAMILIES_PER_LOG_RATIO * log_ratio + Trust.FAMILIES_AT_RATIO_ONE
    if n_effective < max(Trust.MIN_FAMILIES, n_needed):
        message = (
            f"in effect only {n_effective:.1f} independent families carry all the weight, too "
            f"few for an error bar: {advice}"
        )
        return (Doubt(Code.FEW_FAMILIES, message),)
    if n_effective >= Trust.PLENTY_OF_FAMILIES:
        return ()

    if sample.variance.is_tilted:
        index = tail_index(entry_shares)
        are_related = np.count_nonzero(family_shares) < np.count_nonzero(entry_shares)
        most = Trust.MAX_RELATED_TAIL_INDEX if are_related else Trust.MAX_TAIL_INDEX
    else:
        index = tail_index(family_shares)
        most = Trust.MAX_FAMILY_TAIL_INDEX
    if index <= most:
        return ()
    message = (
        f"the weights have a heavy tail (index {index:.2f}), so larger ones have probably "
        f"been missed: {advice}"
    )
    return (Doubt(Code.HEAVY_TAIL, message),)


def of_skipped_scores(
    sample: WeightedSample, level: float, log_value: float, relative_variance: float
) -> Doubts:
    """A tilted sample that lies wholly above the threshold has skipped the scores in between."""
    if not sample.variance.is_tilted or sample.scores is None:
        return ()
    scores = sample.scores.values
    if level < sample.scores.floor:
        message = (
            f"the sample holds nothing below the score {sample.scores.floor:.4g}, so a part of "
            "this event is missing: refit with a lower threshold"
        )
        return (Doubt(Code.SKIPPED_SCORES, message),)
    if not level < scores.min() < np.inf:
        return ()
    if log_value > -SIGNIFICANT * np.sqrt(relative_variance) - ROUND_OFF:
        return ()  # the whole probability is there, so nothing was skipped
    lowest = np.unique(scores[np.isfinite(scores)])[:N_LOWEST]
    if len(lowest) == 1 or lowest[0] - level <= lowest[-1] - lowest[0]:
        return ()  # the gap below the lowest scores is no wider than their own range
    message = (
        f"every sample scored {lowest[0]:.4g} or more, so the event's lower part, from "
        f"{level:.4g}, was never visited: {sample.report.advice}"
    )
    return (Doubt(Code.SKIPPED_SCORES, message),)


def is_degenerate(weights: Array, n_effective: float, is_of_starts: bool) -> bool:
    """Whether a selection rests on a few particles. Later steps would hide that."""
    is_uneven = n_effective < Trust.DEGENERATE_SHARE * len(weights)
    most = Trust.MAX_START_TAIL_INDEX if is_of_starts else Trust.MAX_TAIL_INDEX
    return is_uneven and tail_index(weights) > most


def tail_index(weights: Array) -> float:
    """Hill's estimate of k in P(weight > w) ~ w^(-1/k), from the largest √n of n weights."""
    weights = weights[weights > 0]
    size = math.isqrt(len(weights))
    if size < Trust.MIN_TAIL_SIZE:
        return 0.0
    least = float(np.partition(weights, -size - 1)[-size - 1])
    top = weights[weights >= least * (1 - TIE)]  # with all ties: a score may be whole numbers
    return float(np.log(top / least).sum() / (len(top) - 1))
