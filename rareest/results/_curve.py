"""Tails and densities."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rareest._storage.tables import write_csv
from rareest._typing import Array, FilePath
from rareest._validation import check_count, check_memory
from rareest.results._estimate import Estimate
from rareest.results._sample import WeightedSample

N_POINTS = 60
BYTES_A_POINT = 1000.0  # for its Estimate


@dataclass(frozen=True, eq=False)
class Curve:
    """A tail or a density, with a pointwise confidence band. All arrays have one entry a point.

    Attributes
    ----------
    x : ndarray
        Thresholds of a tail, or the centres of a density's bins.
    value, low, high : ndarray
        The estimate and the ends of its interval.
    log_value, relative_error : ndarray
        As in ``Estimate``.
    reliable : ndarray of bool
        Where the band can be trusted.
    edges : ndarray or None
        A density's bin edges, one more than there are points.
    source : ndarray of int or None
        In a stitched curve, the index of the fit that each point comes from.
    """

    x: Array
    value: Array
    low: Array
    high: Array
    log_value: Array
    relative_error: Array
    reliable: Array
    edges: Array | None = None
    source: Array | None = None

    def to_dataframe(self) -> Any:
        """The curve as a ``pandas.DataFrame``, one row a point."""
        import pandas

        return pandas.DataFrame(self._columns())

    def to_csv(self, path: FilePath) -> None:
        """Write the curve as comma-separated text with a header row."""
        write_csv(path, self._columns())

    def _columns(self) -> dict[str, Array]:
        columns = {k: v for k, v in vars(self).items() if k != "edges" and v is not None}
        if self.edges is not None:
            columns |= {"bin_low": self.edges[:-1], "bin_high": self.edges[1:]}
        return columns


def curve_of(points: Array, estimates: list[Estimate], level: float, binned: bool) -> Curve:
    """Gather the estimates at thresholds, or those of the bins between edges."""
    width = np.diff(points) if binned else np.ones(len(points))
    low, high = np.array([e.confidence_interval(level) for e in estimates]).reshape(-1, 2).T
    return Curve(
        x=(points[:-1] + points[1:]) / 2 if binned else points,
        value=np.array([e.value for e in estimates]) / width,
        low=low / width,
        high=high / width,
        log_value=np.array([e.log_value for e in estimates]) - np.log(width),
        relative_error=np.array([e.relative_error for e in estimates]),
        reliable=np.array([e.reliable for e in estimates], bool),
        edges=points if binned else None,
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
    return np.linspace(scores[5], scores[-6], N_POINTS)


def edges_for(samples: Sequence[WeightedSample], bins: Any) -> Array:
    if not isinstance(bins, Real):
        edges = np.array(bins, float, ndmin=1)
        if edges.ndim != 1 or len(edges) < 2 or not np.isfinite(edges).all():
            raise ValueError(f"bins must be a number of bins, or finite edges; got {bins!r}")
        if (np.diff(edges) <= 0).any():
            raise ValueError("the edges given as bins must increase")
        return edges
    n_bins, scores = check_count("bins", bins), _seen(samples)
    check_memory(BYTES_A_POINT * n_bins, f"bins={n_bins:,}")
    if not len(scores):
        raise ValueError("this run saw no finite score, so it has no density")
    ceiling = max(sample.ceiling for sample in samples)
    if len(scores) == 1:
        return np.linspace(scores[0] - 0.5, min(scores[0] + 0.5, ceiling), n_bins + 1)
    return np.linspace(scores[0], min(np.nextafter(scores[-1], np.inf), ceiling), n_bins + 1)


def _seen(samples: Sequence[WeightedSample]) -> Array:
    scores = np.concatenate([sample.need_scores() for sample in samples])
    scores = np.minimum(scores, max(sample.ceiling for sample in samples))
    return np.unique(scores[np.isfinite(scores)])
