"""The paths by which a hitting event comes about."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._typing import Array
from rareest.results import _error_bars
from rareest.results._estimate import Estimate, told
from rareest.results._sample import WeightedSample


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid of cells. ``edges`` has one array for each coordinate.

    A density has one number for each cell, and a flux one more axis, for its components.
    """

    edges: tuple[Array, ...]
    value: Array

    @property
    def centres(self) -> tuple[Array, ...]:
        return tuple((edge[:-1] + edge[1:]) / 2 for edge in self.edges)


class ReactivePaths:
    """Weighted paths from the start to the event, as returned by ``fitted.reactive_paths()``.

    Attributes
    ----------
    weights : ndarray
        One for each path; they sum to 1.
    durations : ndarray
        The number of steps times the model's ``dt``.
    """

    def __init__(self, sample: WeightedSample, entries: Array, level: float) -> None:
        self._sample, self._entries, self._level = sample, entries, level
        self.weights = sample.shares(entries)[0]
        self.durations = sample.columns["steps"][entries] * sample.notes["dt"]

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def paths(self) -> list[Array]:
        """Each path's states, the start included. It needs ``store_paths=True``."""
        self._sample.states.need_paths()
        return self._sample.states.get(self._entries)

    def mean_duration(self) -> Estimate:
        return told(_error_bars.mean(self._sample, self._entries, self._level, self.durations))

    def density(self, bins: Any = 50, range: Any = None) -> Field:
        """Where reactive paths spend their time, as a probability density over the states.

        ``bins`` and ``range`` are those of ``numpy.histogramdd``.
        """
        x, _, traffic = self._moves()
        mass, edges = _histogram(x, bins, range, traffic)
        return Field(edges, mass / traffic.sum())

    def flux(self, bins: Any = 50, range: Any = None) -> Field:
        """The net current of one reactive path: its integral across a dividing surface is 1."""
        before, after, traffic = self._moves()
        middle, jumps = (before + after) / 2, (after - before) * traffic[:, None]
        edges = _histogram(before, bins, range, None)[1]
        parts = [_histogram(middle, edges, None, jump)[0] for jump in jumps.T]
        return Field(edges, np.stack(parts, axis=-1))

    def _moves(self) -> tuple[Array, Array, Array]:
        """Each step of the tree, once, with the summed weight of the paths that take it."""
        self._sample.states.need_paths()
        states = self._sample.states
        assert states.parents is not None
        traffic = states.traffic(self._entries, self.weights)
        nodes = np.flatnonzero((traffic > 0) & (states.parents >= 0))
        x = states.values.reshape(len(states.values), -1).astype(float, copy=False)
        if not len(nodes):
            raise ValueError("the event holds from the start, so reactive paths take no step")
        return x[states.parents[nodes]], x[nodes], traffic[nodes]


def _histogram(x: Array, bins: Any, range: Any, weights: Any) -> tuple[Array, tuple[Array, ...]]:
    """Weight per unit volume."""
    if x.shape[1] == 1:  # take one coordinate's edges and range without the outer list, too
        bins = [bins] if np.ndim(bins) == 1 and len(bins) > 1 else bins
        range = [range] if np.ndim(range) == 1 else range
    mass, edges = np.histogramdd(x, bins, range, weights=weights)
    for axis, edge in enumerate(edges):
        mass /= np.diff(edge).reshape(-1, *[1] * (len(edges) - 1 - axis))
    return mass, tuple(edges)
