"""Reasons not to trust an error bar. Each function returns its messages, or none."""

import numpy as np

from rareest._typing import Array
from rareest.results._sample import WeightedSample

MIN_FAMILIES = 5.0
MIN_TILTED_FAMILIES = 5.0
MIN_HITS = 5
MAX_TAIL_SHAPE = 0.7


def of_run(sample: WeightedSample, level: float) -> tuple[str, ...]:
    return tuple(message for start, message in sample.doubts if level >= start)


def of_no_hit(sample: WeightedSample) -> tuple[str, ...]:
    cause = sample.extinction or "no particle reached the event"
    return (
        f"{cause}, so the value 0 comes with an upper bound only: check that the event is "
        f"possible, then {sample.advice}",
    )


def of_hits(sample: WeightedSample, hits: int) -> tuple[str, ...]:
    if hits >= min(MIN_HITS, sample.n_trials or 0):
        return ()
    return (f"only {hits} of {sample.n_trials:,} samples reached the event: {sample.advice}",)


def of_families(sample: WeightedSample, n_effective: float, shares: Array) -> tuple[str, ...]:
    if n_effective < (MIN_TILTED_FAMILIES if sample.tilted else MIN_FAMILIES):
        return (
            f"in effect only {n_effective:.1f} independent families carry all the weight, too "
            f"few for an error bar: {sample.advice}",
        )
    if sample.tilted and (shape := tail_shape(shares)) > MAX_TAIL_SHAPE:
        return (
            f"the weights have a heavy tail (Pareto shape {shape:.2f}), so larger ones have "
            f"probably been missed: {sample.advice}",
        )
    return ()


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


def tail_shape(weights: Array) -> float:
    """The shape k of a generalised Pareto law fitted to the largest weights.

    The variance is finite for k < 1/2, and above 0.7 no practical sample size gives a sound
    mean (Vehtari and others, 2024). The fit is Zhang and Stephens' (2009). Returns -inf where
    there is no tail to fit.
    """
    if weights.max() < 10 * weights.mean() or weights.max() < 0.002 * weights.sum():
        return -np.inf  # all of one size, or so many that the largest do not matter
    size = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    if size < 10:
        return -np.inf
    top = np.sort(np.partition(weights, -size - 1)[-size - 1 :])
    over = (top[1:] - top[0]) / top[-1]
    quartile = over[size // 4]
    if quartile < 1e-12:
        return -np.inf  # ties
    grid = np.arange(0.5, 30 + np.sqrt(size))
    theta = 1 / over[-1] + (1 - np.sqrt((len(grid)) / grid)) / (3 * quartile)
    theta = theta[theta != 0]
    shapes = np.log1p(-np.outer(theta, over)).mean(axis=1)
    log_likelihood = size * (np.log(-theta / shapes) - shapes - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    return float(np.log1p(-(posterior @ theta / posterior.sum()) * over).mean())
