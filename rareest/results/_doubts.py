"""Reasons not to trust an error bar. Each function returns its messages, or none."""

import math

import numpy as np

from rareest._typing import Array
from rareest.results._sample import WeightedSample

# Set by measuring coverage on runs that are too small or too strongly tilted, on many models.
MIN_FAMILIES = 7.0
MIN_HITS = 5
MAX_TAIL_INDEX = 0.9
MAX_FAMILY_TAIL_INDEX = 0.75
PLENTY = 500.0  # of effective families: no heavy tail leaves the weight spread this evenly


def of_run(sample: WeightedSample, level: float) -> tuple[str, ...]:
    return tuple(message for start, message in sample.doubts if level >= start)


def of_no_hit(sample: WeightedSample) -> tuple[str, ...]:
    cause = sample.extinction or "no particle reached the event"
    if (
        sample.n_families > 100
        and len(np.unique(sample.families[-100:])) == 1
        and not sample.tilted
    ):
        cause += ", with a single family left, as when the moves mix poorly"
    return (
        f"{cause}, so the value 0 comes with an upper bound only: check that the event is "
        f"possible, then {sample.advice}",
    )


def of_hits(sample: WeightedSample, hits: int) -> tuple[str, ...]:
    if hits >= min(MIN_HITS, sample.n_trials or 0):
        return ()
    return (f"only {hits} of {sample.n_trials:,} samples reached the event: {sample.advice}",)


def of_families(sample: WeightedSample, families: Array, entries: Array) -> tuple[str, ...]:
    """The shares in the estimate of the families, and of the single entries."""
    n_effective = 1 / np.square(families).sum()
    # The more unequal the families' fates, the more of them it takes to have seen the lucky ones.
    if n_effective < max(MIN_FAMILIES, 5 * math.log(sample.n_families / n_effective) - 19):
        return (
            f"in effect only {n_effective:.1f} independent families carry all the weight, too "
            f"few for an error bar: {sample.advice}",
        )
    # Splitting gives its particles equal weights, so there a heavy tail shows in the families.
    weights, most = (
        (entries, MAX_TAIL_INDEX) if sample.tilted else (families, MAX_FAMILY_TAIL_INDEX)
    )
    if n_effective < PLENTY and (index := tail_index(weights)) > most:
        return (
            f"the weights have a heavy tail (index {index:.2f}), so larger ones have probably "
            f"been missed: {sample.advice}",
        )
    return ()


def of_terms(sample: WeightedSample, n_terms: float, entries: Array) -> tuple[str, ...]:
    """For the backward estimator, which needs no families, but many particles at each step."""
    n_effective = 1 / np.square(sample.shares(entries)[0]).sum()
    if n_effective >= MIN_FAMILIES and not 0 < n_terms < MIN_FAMILIES:
        return ()
    return (f"a few particles decide this mean, too few for an error bar: {sample.advice}",)


def is_degenerate(weights: Array, n_effective: float) -> bool:
    """Whether a selection rests on a few particles. Later steps would hide that."""
    return n_effective < len(weights) / 20 and tail_index(weights) > MAX_TAIL_INDEX


def of_selections(any_degenerate: bool, advice: str) -> tuple[tuple[float, str], ...]:
    message = (
        "at one selection a few particles took nearly all the weight, so the value is probably "
        f"too low: {advice}"
    )
    return ((-np.inf, message),) if any_degenerate else ()


def of_gap(
    sample: WeightedSample, level: float, log_value: float, relative_variance: float
) -> tuple[str, ...]:
    """A tilted sample that lies wholly above the threshold has skipped the scores in between."""
    if not sample.tilted or sample.scores is None or not level < sample.scores.min() < np.inf:
        return ()
    if log_value > -4 * np.sqrt(relative_variance) - 1e-9:
        return ()  # the whole probability is there, so nothing was skipped
    lowest = np.unique(sample.scores[np.isfinite(sample.scores)])[:20]
    if len(lowest) == 1 or lowest[0] - level <= lowest[-1] - lowest[0]:
        return ()
    return (
        f"every sample scored {lowest[0]:.4g} or more, so the event's lower part, from "
        f"{level:.4g}, was never visited: {sample.advice}",
    )


def tail_index(weights: Array) -> float:
    """Hill's estimate of k in P(weight > w) ~ w^(-1/k), from the largest √n of n weights.

    The variance is infinite from k = 1/2 on. Near 1, each further decade of weights, rarer and
    unseen, would add as much to the mean as the last one did.
    """
    weights = weights[weights > 0]
    size = math.isqrt(len(weights))
    if size < 5:
        return 0.0
    least = float(np.partition(weights, -size - 1)[-size - 1])
    top = weights[weights >= least * (1 - 1e-6)]  # with all ties: a score may be whole numbers
    return float(np.log(top / least).sum() / (len(top) - 1))
