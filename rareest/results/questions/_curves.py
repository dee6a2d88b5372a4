"""The tail and the density of the score, from one sample or from the best of several."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from rareest._typing import Array
from rareest._validation import check_count, check_memory
from rareest.results._curve import Curve
from rareest.results._error_bars import probability_of
from rareest.results._estimate import Estimate, warn
from rareest.results._sample import WeightedSample

N_POINTS = 60  # of a default tail
N_LEFT_OUT = 5  # scores at either end of it, which are too few to show anything
BYTES_A_POINT = 1000.0  # for its Estimate


def tail_of(samples: Sequence[WeightedSample], thresholds: Any, level: float) -> Curve:
    points = thresholds_for(samples, thresholds)
    best = [_best(samples, low, np.inf) for low in points]
    estimates = [estimate for _, estimate in best]
    curve = curve_of(points, estimates, level, are_chosen=thresholds is not None)
    return _with_sources(curve, samples, best)


def density_of(samples: Sequence[WeightedSample], bins: Any, level: float) -> Curve:
    edges = _edges(samples, bins)
    best = [_best(samples, low, high) for low, high in pairwise(edges)]
    centres = (edges[:-1] + edges[1:]) / 2
    estimates = [estimate for _, estimate in best]
    curve = curve_of(centres, estimates, level, are_chosen=np.ndim(bins) > 0, edges=edges)
    return _with_sources(curve, samples, best)


def _with_sources(
    curve: Curve, samples: Sequence[WeightedSample], best: list[tuple[int, Estimate]]
) -> Curve:
    sources = np.array([source for source, _ in best])
    return replace(curve, source=sources, is_margin=samples[0].report.is_margin)


def _best(samples: Sequence[WeightedSample], low: float, high: float) -> tuple[int, Estimate]:
    """The most precise reliable estimate of low <= score < high, and whose it is."""
    offers = []
    for source, sample in enumerate(samples):
        highest = low if high == np.inf else high
        # A single sample is asked in any case, so that its own error says why it has no answer.
        if highest <= sample.need_scores().ceiling or len(samples) == 1:
            offers.append((source, probability_of(sample, sample.between(low, high))))
    if not offers:
        raise ValueError("every fit stopped its paths at a threshold below some of these points")
    return min(offers, key=lambda offer: (not offer[1].reliable, offer[1].relative_error))


def curve_of(
    x: Array, estimates: list[Estimate], level: float, are_chosen: bool, edges: Array | None = None
) -> Curve:
    """One estimate for each x, divided by its bin's width if there are ``edges``.

    ``are_chosen`` says that the user gave the points, and so is warned of any untrusted one.
    """
    _warn_of_points(x, estimates, are_chosen)
    widths = np.ones(len(x)) if edges is None else np.diff(edges)
    low, high = np.array([e.confidence_interval(level) for e in estimates]).reshape(-1, 2).T
    return Curve(
        x=x,
        value=np.array([e.value for e in estimates]) / widths,
        low=low / widths,
        high=high / widths,
        log_value=np.array([e.log_value for e in estimates]) - np.log(widths),
        relative_error=np.array([e.relative_error for e in estimates]),
        reliable=np.array([e.reliable for e in estimates], bool),
        edges=edges,
    )


def _warn_of_points(points: Array, estimates: list[Estimate], are_chosen: bool) -> None:
    """A default grid always runs out into untrusted ends; that alone is no cause for a warning."""
    bad = [i for i, estimate in enumerate(estimates) if not estimate.reliable]
    if bad and (are_chosen or len(bad) == len(estimates)):
        warn(
            f"{len(bad)} of {len(estimates)} points cannot be trusted (see the curve's "
            f"`reliable`). At {points[bad[0]]:.4g}, {estimates[bad[0]].warnings[0]}"
        )


def thresholds_for(samples: Sequence[WeightedSample], thresholds: Any) -> Array:
    """The user's thresholds, or else a grid over the scores that the samples have seen."""
    if thresholds is not None:
        points = np.array(thresholds, float, ndmin=1)
        if points.ndim != 1 or np.isnan(points).any():
            raise ValueError(f"thresholds must be a flat list of numbers, got {thresholds!r}")
        return points
    scores = _seen(samples)
    if len(scores) <= 2 * N_POINTS:
        return scores
    return np.linspace(scores[N_LEFT_OUT], scores[-N_LEFT_OUT - 1], N_POINTS)


def _edges(samples: Sequence[WeightedSample], bins: Any) -> Array:
    """The user's edges, or else even bins over the scores that the samples have seen."""
    if not isinstance(bins, Real):
        edges = np.array(bins, float, ndmin=1)
        if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
            raise ValueError(f"bins must be a number of bins, or finite edges; got {bins!r}")
        if (np.diff(edges) <= 0).any():
            raise ValueError("the edges given as bins must increase")
        return edges
    n_bins = check_count("bins", bins)
    check_memory(BYTES_A_POINT * n_bins, f"bins={n_bins:,}")
    scores = _seen(samples)
    if not len(scores):
        raise ValueError("this run saw no finite score, so it has no density")
    if len(scores) > 1 and (scores == np.round(scores)).all() and np.abs(scores).max() < 2**50:
        return _edges_between_counts(scores[0], scores[-1], n_bins, _ceiling(samples))
    if len(scores) == 1:
        low = scores[0] - 0.5
        high = scores[0] + 0.5
    else:
        low = scores[0]
        high = np.nextafter(scores[-1], np.inf)  # a bin does not include its upper edge
    return np.linspace(low, min(high, _ceiling(samples)), n_bins + 1)


def _edges_between_counts(lowest: float, highest: float, most_bins: int, ceiling: float) -> Array:
    """Each bin holds equally many whole numbers, and the edges lie halfway between two."""
    highest = max(min(highest, np.ceil(ceiling) - 1), lowest)
    n_values = highest - lowest + 1
    width = np.ceil(n_values / most_bins)
    edges = highest + 0.5 - width * np.arange(np.ceil(n_values / width), -1, -1)
    return np.minimum(edges, ceiling)


def _ceiling(samples: Sequence[WeightedSample]) -> float:
    return max(sample.need_scores().ceiling for sample in samples)


def _seen(samples: Sequence[WeightedSample]) -> Array:
    """The distinct finite scores, in rising order."""
    scores = np.concatenate([sample.need_scores().values for sample in samples])
    scores = np.minimum(scores, _ceiling(samples))
    return np.unique(scores[np.isfinite(scores)])
