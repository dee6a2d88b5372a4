"""The paths by which a hitting event comes about."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._typing import Array
from rareest.results._error_bars import mean_of
from rareest.results._estimate import Estimate, with_warning
from rareest.results._sample import Event, WeightedSample


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid of cells.

    Attributes
    ----------
    edges : tuple of ndarray
        The cells' edges along each coordinate.
    value : ndarray
        A density has one number for each cell, and a flux one more axis, for its components.
    """

    edges: tuple[Array, ...]
    value: Array

    @property
    def centres(self) -> tuple[Array, ...]:
        """The cells' centres along each coordinate."""
        return tuple((edge[:-1] + edge[1:]) / 2 for edge in self.edges)


class ReactivePaths:
    """Weighted paths from the start to the event, as returned by ``fitted.reactive_paths()``.

    Attributes
    ----------
    weights : ndarray
        One for each path; they sum to 1.
    durations : ndarray
        The number of steps times the model's ``dt``, or a jump model's own time.

    References
    ----------
    .. [1] F. Cérou, A. Guyader, T. Lelièvre and D. Pommier, "A multiple replica approach to
       simulate reactive trajectories", Journal of Chemical Physics 134 (2011).
    """

    def __init__(self, sample: WeightedSample, entries: Array, level: float) -> None:
        assert sample.durations is not None
        self._sample = sample
        self._entries = entries
        self._level = level
        self.weights = sample.shares(entries)[0]
        self.durations = sample.durations.steps[entries] * sample.durations.dt

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def paths(self) -> list[Array]:
        """Each path's states, the start included. It needs ``store_paths=True``."""
        self._sample.states.need_paths()
        return self._sample.states.get(self._entries)

    @property
    def times(self) -> list[Array]:
        """When each path entered each of its states. It needs ``store_paths=True``."""
        states = self._sample.states
        states.need_paths()
        nodes, ends = states.lines(self._entries)
        return np.split(self._sample.node_times()[nodes], ends[:-1])

    def mean_duration(self) -> Estimate:
        """Estimate how long a reactive path takes.

        Returns
        -------
        Estimate
            The mean, in the model's unit of time.
        """
        mean = mean_of(self._sample, Event(self._entries, self._level), self.durations)
        return with_warning(mean.as_estimate(self._sample.report.n_calls))

    def density(self, bins: Any = 50, range: Any = None) -> Field:
        """Estimate where reactive paths spend their time. It needs ``store_paths=True``.

        Parameters
        ----------
        bins, range : optional
            As for ``numpy.histogramdd``.

        Returns
        -------
        Field
            A probability density over the states.
        """
        x, _, traffic, stays = self._moves()
        mass, edges = _histogram(x, bins, range, traffic * stays)
        return Field(edges, mass / (traffic @ stays))

    def flux(self, bins: Any = 50, range: Any = None) -> Field:
        """Estimate the net current of one reactive path. It needs ``store_paths=True``.

        Parameters
        ----------
        bins, range : optional
            As for ``numpy.histogramdd``.

        Returns
        -------
        Field
            A vector for each cell. Its integral across a dividing surface is 1.
        """
        before, after, traffic, _ = self._moves()
        middle = (before + after) / 2
        jumps = (after - before) * traffic[:, None]
        edges = _histogram(before, bins, range, None)[1]
        parts = [_histogram(middle, edges, None, jump)[0] for jump in jumps.T]
        return Field(edges, np.stack(parts, axis=-1))

    def _moves(self) -> tuple[Array, Array, Array, Array]:
        """Each step of the tree, once: its ends, the weight of the paths that take it, its time."""
        self._sample.states.need_paths()
        states = self._sample.states
        assert states.parents is not None
        traffic = states.traffic(self._entries, self.weights)
        nodes = np.flatnonzero((traffic > 0) & (states.parents >= 0))
        x = states.values.reshape(len(states.values), -1).astype(float, copy=False)
        if not len(nodes):
            raise ValueError("the event holds from the start, so reactive paths take no step")
        parents = states.parents[nodes]
        times = self._sample.node_times()
        return x[parents], x[nodes], traffic[nodes], times[nodes] - times[parents]


def _histogram(x: Array, bins: Any, range: Any, weights: Any) -> tuple[Array, tuple[Array, ...]]:
    """Weight per unit volume."""
    if x.shape[1] == 1:  # take one coordinate's edges and range without the outer list, too
        bins = [bins] if np.ndim(bins) == 1 and len(bins) > 1 else bins
        range = [range] if np.ndim(range) == 1 else range
    mass, edges = np.histogramdd(x, bins, range, weights=weights)
    for axis, edge in enumerate(edges):
        mass /= np.diff(edge).reshape(-1, *[1] * (len(edges) - 1 - axis))
    return mass, tuple(edges)
