"""The paths by which a hitting event comes about."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rareest._typing import Array
from rareest.results._error_bars import mean_of
from rareest.results._estimate import Estimate, with_warning
from rareest.results._sample import Event, WeightedSample


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid of cells, as ``ReactivePaths.density`` and ``flux`` return them.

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


class _Steps(NamedTuple):
    """Each step that some reactive path takes, once."""

    before: Array  # the state that it leaves
    after: Array  # the state that it enters
    traffic: Array  # the summed weight of the paths that take it
    durations: Array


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

    Examples
    --------
    >>> import rareest
    >>> splitting = rareest.AdaptiveSplitting(n_particles=500, store_paths=True, random_state=0)
    >>> fitted = splitting.fit(rareest.problems.double_well(beta=3, dt=0.01))
    >>> paths = fitted.reactive_paths()
    >>> float(paths.paths[0][0])
    -0.9
    >>> paths.density(bins=20).value.shape
    (20,)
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
        steps = self._steps()
        mass, edges = _histogram(steps.before, bins, range, steps.traffic * steps.durations)
        return Field(edges, mass / (steps.traffic @ steps.durations))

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
        steps = self._steps()
        middle = (steps.before + steps.after) / 2
        jumps = (steps.after - steps.before) * steps.traffic[:, None]
        _, edges = _histogram(steps.before, bins, range, None)
        parts = [_histogram(middle, edges, None, jump)[0] for jump in jumps.T]
        return Field(edges, np.stack(parts, axis=-1))

    def _steps(self) -> _Steps:
        states = self._sample.states
        states.need_paths()
        assert states.parents is not None
        traffic = states.traffic(self._entries, self.weights)
        nodes = np.flatnonzero((traffic > 0) & (states.parents >= 0))
        x = states.values.reshape(len(states.values), -1).astype(float, copy=False)
        if not len(nodes):
            raise ValueError("the event holds from the start, so reactive paths take no step")
        parents = states.parents[nodes]
        times = self._sample.node_times()
        return _Steps(x[parents], x[nodes], traffic[nodes], times[nodes] - times[parents])


def _histogram(x: Array, bins: Any, range: Any, weights: Any) -> tuple[Array, tuple[Array, ...]]:
    """The weight per unit volume in each cell, and the cells' edges."""
    if x.shape[1] == 1:  # take one coordinate's edges and range without the outer list, too
        bins = [bins] if np.ndim(bins) == 1 and len(bins) > 1 else bins
        range = [range] if np.ndim(range) == 1 else range
    mass, edges = np.histogramdd(x, bins, range, weights=weights)
    for axis, edge in enumerate(edges):
        mass /= np.diff(edge).reshape(-1, *[1] * (len(edges) - 1 - axis))
    return mass, tuple(edges)
