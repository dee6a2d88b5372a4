"""How the event comes about in time."""

import math
from typing import Any, Self

import numpy as np

from rareest._typing import Array, Function
from rareest._validation import check_count, check_number
from rareest.plotting._base import MAIN_COLOUR, Display, legend, next_style
from rareest.results import Field
from rareest.results._error_bars import estimate_of
from rareest.results._estimate import warn
from rareest.results._sample import WeightedSample
from rareest.results.questions._fit import result_of, sample_of
from rareest.results.questions._questions import drawn_entries

N_PATHS = 2000  # that are drawn for a mean and a band ...
N_RAGGED = 300  # ... or so many, where they differ in length and may be very long
N_TIMES = 1000  # at which the longest path of a jump process is shown


def _one_number(states: Array, f: Function | None) -> Array:
    """The number to show for each state."""
    values = np.asarray(states if f is None else f(states), float).reshape(len(states), -1)
    if values.shape[1] != 1:
        raise ValueError("states are vectors: give f, which maps a population to a number for each")
    return values[:, 0]


def _at_even_times(sample: WeightedSample, between: Any) -> tuple[list[Array], float]:
    """Draw paths of a jump process, and read them off at even times. Returns the step too."""
    nodes, ends = sample.states.lines(drawn_entries(sample, N_RAGGED, between, None))
    times = sample.node_times()
    last = times[nodes[ends - 1]]
    longest = float(last[np.isfinite(last)].max(initial=0)) or 1.0  # absorption takes for ever
    dt = longest / N_TIMES
    paths = []
    for line in np.split(nodes, ends[:-1]):
        grid = dt * np.arange(np.ceil(min(times[line[-1]], longest) / dt) + 1)
        last_entered = times[line].searchsorted(grid, "right") - 1
        paths.append(sample.states.values[line[last_entered]])
    return paths, dt


class GenealogyDisplay(Display):
    """The ancestral lines of the last particles. The more descendants, the thicker a line.

    Parameters
    ----------
    times, values, parents, descendants : ndarray
        For each node of the tree. A root's parent is -1.

    Attributes
    ----------
    branches_ : LineCollection
        The lines.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> particles = rareest.InteractingParticles(store_paths=True, random_state=0)
    >>> fitted = particles.fit(rareest.problems.gaussian_walk())
    >>> display = rareest.GenealogyDisplay.from_estimator(fitted, n_lines=50)
    """

    def __init__(self, times: Array, values: Array, parents: Array, descendants: Array) -> None:
        self.times = times
        self.values = values
        self.parents = parents
        self.descendants = descendants

    @classmethod
    def from_estimator(
        cls, estimator: Any, f: Function | None = None, *, n_lines: int = 200, ax: Any = None
    ) -> Self:
        """Plot the ancestry tree of a fit.

        Parameters
        ----------
        estimator : estimator
            Fitted with ``store_paths=True``.
        f : callable, optional
            Maps a population of vector states to the number to show.
        n_lines : int, default=200
            The most lines to follow back.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        GenealogyDisplay
            It keeps what was drawn.
        """
        sample = sample_of(estimator)
        states = sample.states
        states.need_paths()
        assert states.rows is not None and states.parents is not None
        tips = np.flatnonzero(states.rows >= 0)
        tips = tips[:: math.ceil(len(tips) / check_count("n_lines", n_lines))]
        descendants = states.traffic(tips, np.ones(len(tips)))
        times = sample.node_times()
        return cls(times, _one_number(states.values, f), states.parents, descendants).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        GenealogyDisplay
            It keeps what was drawn.
        """
        from matplotlib.collections import LineCollection

        ax = self._axes(ax)
        points = np.column_stack([self.times, self.values])
        nodes = np.flatnonzero((self.parents >= 0) & (self.descendants > 0))
        self.branches_ = LineCollection(
            list(np.stack([points[self.parents[nodes]], points[nodes]], axis=1)),
            linewidths=0.4 * self.descendants[nodes] ** 0.45,
            colors=MAIN_COLOUR,
            capstyle="round",
        )
        ax.add_collection(self.branches_)
        ax.autoscale_view()
        ax.set(xlabel="time", ylabel="state")
        return self


class PathDisplay(Display):
    """Paths given the event: some of them, their mean, and a band that holds most of them.

    Where lengths differ, the mean and the band are over the paths still under way, for as long
    as those are at least a tenth.

    Parameters
    ----------
    paths : list of 1-D arrays
        Equally likely draws.
    dt : float, default=1
        The time of one step.
    band : float, default=0.9
        The share of the paths that the band holds.
    n_paths : int, default=10
        How many to draw singly.

    Attributes
    ----------
    lines_ : list of artists
        The single paths.
    mean_line_, band_ : artist
        The mean and the band.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> particles = rareest.InteractingParticles(store_paths=True, random_state=0)
    >>> fitted = particles.fit(rareest.problems.gaussian_walk())
    >>> display = rareest.PathDisplay.from_estimator(fitted)
    """

    def __init__(self, paths: Any, *, dt: float = 1, band: float = 0.9, n_paths: int = 10) -> None:
        self.paths = paths
        self.dt = dt
        self.n_paths = check_count("n_paths", n_paths, 0)
        self.band = check_number("band", band, 0, 1)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        f: Function | None = None,
        *,
        between: tuple[float, float] | None = None,
        band: float = 0.9,
        n_paths: int = 10,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot the paths of a fit, given the event.

        Parameters
        ----------
        estimator : estimator
            Fitted with ``store_paths=True``.
        f : callable, optional
            Maps a population of vector states to the number to show.
        between : (low, high), optional
            Condition on ``low <= score < high`` in place of the event.
        band, n_paths : optional
            As for the class.
        name : str, optional
            For the legend.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        PathDisplay
            It keeps what was drawn.
        """
        sample = sample_of(estimator)
        states = sample.states
        if not states.are_paths:
            states.need_paths()
        if states.times is None:
            drawn = estimator.conditional_sample(N_RAGGED if states.ragged else N_PATHS, between)
            dt = sample.time_step()
        else:
            drawn, dt = _at_even_times(sample, between)
        paths = [_one_number(path, f) for path in drawn]
        return cls(paths, dt=dt, band=band, n_paths=n_paths).plot(ax, name=name)

    def plot(self, ax: Any = None, *, name: str | None = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        name : str, optional
            For the legend.

        Returns
        -------
        PathDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        lengths = np.array([len(path) for path in self.paths])
        n_times = int(np.quantile(lengths, 0.9))  # while a tenth of the paths are under way
        table = np.full((len(lengths), n_times), np.nan)
        for row, path in zip(table, self.paths, strict=True):
            row[: len(path)] = path[: len(row)]
        times = self.dt * np.arange(lengths.max())
        own = {**next_style(ax, "mean"), "marker": ""}
        self.lines_ = [
            ax.plot(times[: len(path)], path, color=own["color"], linewidth=0.5, alpha=0.45)[0]
            for path in self.paths[: self.n_paths]
        ]
        low, high = np.nanquantile(table, [(1 - self.band) / 2, (1 + self.band) / 2], axis=0)
        times = times[: len(low)]
        which = " under way" if np.ptp(lengths) else ""
        label = None if name else f"{self.band:.0%} of the paths{which}"
        self.band_ = ax.fill_between(
            times, low, high, color=own["color"], alpha=0.18, linewidth=0, label=label
        )
        mean = np.nanmean(table, axis=0)
        mean_label = f"mean of the paths{which}" if which else "mean"
        (self.mean_line_,) = ax.plot(
            times, mean, gid="mean", linewidth=2, label=name or mean_label, **own
        )
        ax.set(xlabel="time", ylabel="state, given the event")
        legend(ax)
        return self


class ReactiveDisplay(Display):
    """The density of reactive paths and their flux, over the contours of the potential.

    Parameters
    ----------
    density : Field
        In one or two dimensions.
    flux : Field, optional
        Drawn as arrows, in two dimensions.
    potential : callable, optional
        Takes a population of states.

    Attributes
    ----------
    density_, flux_, potential_ : artist
        None for what was not drawn.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> splitting = rareest.AdaptiveSplitting(n_particles=500, store_paths=True, random_state=0)
    >>> fitted = splitting.fit(rareest.problems.double_well(beta=3, dt=0.01))
    >>> display = rareest.ReactiveDisplay.from_estimator(fitted, bins=30)
    """

    def __init__(
        self, density: Field, flux: Field | None = None, potential: Function | None = None
    ) -> None:
        if len(density.edges) > 2:
            raise ValueError("only states with one or two coordinates can be shown")
        self.density = density
        self.flux = flux
        self.potential = potential

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        potential: Function | None = None,
        bins: int = 60,
        range: Any = None,
        flux: bool = True,
        ax: Any = None,
    ) -> Self:
        """Plot the reactive paths of a fit.

        Parameters
        ----------
        estimator : estimator
            Fitted to a hitting model, with ``store_paths=True``.
        potential : callable, optional
            As for the class.
        bins : int, default=60
            On each axis.
        range : (low, high) for each axis, optional
            By default that of the paths.
        flux : bool, default=True
            Whether to draw arrows.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        ReactiveDisplay
            It keeps what was drawn.
        """
        paths = estimator.reactive_paths()
        warn(*estimate_of(result_of(estimator)).warnings)
        arrows = paths.flux(max(check_count("bins", bins) // 3, 2), range) if flux else None
        return cls(paths.density(bins, range), arrows, potential).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        ReactiveDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        self.flux_ = None
        self.potential_ = None
        if len(self.density.edges) == 1:
            return self._plot_line(ax)
        from matplotlib.colors import PowerNorm

        self.density_ = ax.pcolormesh(
            *self.density.edges, self.density.value.T, cmap="Blues", norm=PowerNorm(0.5)
        )
        ax.figure.colorbar(self.density_, ax=ax, label="density of reactive paths", shrink=0.8)
        if self.potential is not None:
            x, y = np.meshgrid(*self.density.centres)
            heights = np.reshape(self.potential(np.column_stack([x.ravel(), y.ravel()])), x.shape)
            self.potential_ = ax.contour(
                x, y, heights, 12, colors="grey", linewidths=0.5, linestyles="-"
            )
        if self.flux is not None:
            self.flux_ = _draw_arrows(ax, self.flux)
        ax.set(xlabel="x", ylabel="y")
        return self

    def _plot_line(self, ax: Any) -> Self:
        self.density_ = ax.stairs(
            self.density.value, self.density.edges[0], fill=True, alpha=0.5, color=MAIN_COLOUR
        )
        ax.set(xlabel="x", ylabel="density of reactive paths")
        if self.potential is not None:
            x = self.density.centres[0]
            twin = ax.twinx()
            (self.potential_,) = twin.plot(x, self.potential(x), color="black", linewidth=1)
            twin.set_ylabel("potential (line)")
        return self


def _draw_arrows(ax: Any, flux: Field) -> Any:
    """Long arrows are cut to one length, about that of a cell, and very short ones left out."""
    size = np.linalg.norm(flux.value, axis=-1)
    most = np.quantile(size[size > 0], 0.9)  # a few cells by the start would dwarf the rest
    shrink = np.where(size > most / 20, most / np.maximum(size, most), np.nan)
    arrows = (flux.value * shrink[..., None] / most).T
    cell = min(edge[1] - edge[0] for edge in flux.edges)
    placing = {"angles": "xy", "scale_units": "xy", "scale": 0.8 / cell, "pivot": "middle"}
    return ax.quiver(
        *flux.centres, *arrows, color="black", edgecolor="white", linewidth=0.3, **placing
    )
