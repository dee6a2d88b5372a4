"""How well a run, or a search, was set up."""

from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from rareest._typing import Array
from rareest.plotting._base import MAIN_COLOUR, VERBATIM, Display, legend, style
from rareest.results.questions._fit import result_of

EFFICIENCY = "efficiency: -log(relative variance × cost)"
SHARES = ("survival", "acceptance", "ess", "memory")  # diagnostics that are drawn on the left
ROUND_OFF = 1e-6  # by which a share may exceed 1
HEADROOM = 1.3  # the height of the axes over that of the lines, which leaves room for a legend


class _Candidates(NamedTuple):
    """The best candidate for each setting of the parameters that are shown."""

    ticks: list[list[float | str]]  # for each parameter, its values in order
    places: Array  # for each parameter, the index of each candidate's tick
    efficiency: Array  # NaN where it is not finite
    is_set_aside: Array
    is_winner: Array


class GridSearchDisplay(Display):
    """A search's efficiency against one parameter, or against two as a map.

    Crosses mark the candidates that were set aside, and a star the winner. Where other
    parameters vary too, each point shows the best over them.

    Parameters
    ----------
    cv_results : dict
        As in ``GridSearch.cv_results_``.
    params : str or pair of str, optional
        By default those that vary, if there are one or two.

    Attributes
    ----------
    line_, image_ : artist
        The first for one parameter, the second for two.
    set_aside_, winner_ : artist
        The crosses and the star.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> particles = rareest.InteractingParticles(potential=rareest.IncrementPotential())
    >>> grid = {"potential__alpha": [1.0, 1.4, 1.8]}
    >>> search = rareest.GridSearch(particles, grid, n_runs=2, random_state=0)
    >>> fitted = search.fit(rareest.problems.gaussian_walk())
    >>> display = rareest.GridSearchDisplay.from_estimator(fitted)
    """

    def __init__(self, cv_results: dict[str, Any], params: Any = None) -> None:
        known = [key.removeprefix("param_") for key in cv_results if key.startswith("param_")]
        if params is None:
            varying = [k for k in known if len(set(map(str, cv_results[f"param_{k}"]))) > 1]
            params = varying or known
        self.params = [params] if isinstance(params, str) else list(params)
        if not 1 <= len(self.params) <= 2 or not set(self.params) <= set(known):
            raise ValueError(f"params must name one or two of {known}, got {self.params}")
        self.cv_results = cv_results

    @classmethod
    def from_estimator(cls, estimator: Any, params: Any = None, *, ax: Any = None) -> Self:
        """Plot a search.

        Parameters
        ----------
        estimator : GridSearch
            A fitted one.
        params : str or pair of str, optional
            As for the class.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        GridSearchDisplay
            It keeps what was drawn.
        """
        result_of(estimator)  # raises if it is not fitted
        if not hasattr(estimator, "cv_results_"):
            raise TypeError(f"a fitted GridSearch is needed, got a {type(estimator).__name__}")
        return cls(estimator.cv_results_, params).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        GridSearchDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        candidates = self._candidates()
        draw = self._draw_line if len(self.params) == 1 else self._draw_map
        x, y = draw(ax, candidates)

        aside = candidates.is_set_aside
        (self.set_aside_,) = ax.plot(
            x[aside], y[aside], "x", color="black", label="set aside" if aside.any() else None
        )
        won = candidates.is_winner
        star = {"color": "white", "markeredgecolor": "black", "markersize": 15}
        (self.winner_,) = ax.plot(
            x[won], y[won], "*", label="winner" if won.any() else None, **star
        )
        ax.set_xlabel(self.params[0])
        if len(self.params) == 1:
            legend(ax)
        return self

    def _candidates(self) -> _Candidates:
        results = self.cv_results
        best_rows: dict[tuple[float | str, ...], int] = {}
        for row in np.argsort(results["rank_test_score"]):
            params = results["params"][row]
            if set(self.params) <= set(params):
                setting = tuple(_label(params[name]) for name in self.params)
                best_rows.setdefault(setting, row)

        ticks = []
        places = []
        for labels in zip(*best_rows, strict=True):
            ticks.append(_ordered(set(labels)))
            places.append([ticks[-1].index(label) for label in labels])
        rows = np.array(list(best_rows.values()))
        efficiency = results["efficiency"][rows]
        is_set_aside = ~np.isfinite(results["mean_test_score"][rows])
        return _Candidates(
            ticks=ticks,
            places=np.array(places),
            efficiency=np.where(np.isfinite(efficiency), efficiency, np.nan),
            is_set_aside=is_set_aside,
            is_winner=(results["rank_test_score"][rows] == 1) & ~is_set_aside,
        )

    def _draw_line(self, ax: Any, candidates: _Candidates) -> tuple[Array, Array]:
        """Draw the efficiency against one parameter, and return each candidate's position."""
        (ticks,) = candidates.ticks
        (places,) = candidates.places
        is_numeric = all(isinstance(tick, float) for tick in ticks)
        x = np.array(ticks)[places] if is_numeric else places
        below_all = np.nanmin(np.append(candidates.efficiency, 0)) - 1
        y = np.where(np.isnan(candidates.efficiency), below_all, candidates.efficiency)

        order = np.argsort(x)
        shown = order[~candidates.is_set_aside[order]]
        own = style(0) | {"linestyle": "-" if is_numeric else ""}
        (self.line_,) = ax.plot(x[shown], y[shown], **own)
        if not is_numeric:
            ax.set_xticks(range(len(ticks)), map(_text, ticks), rotation=30, ha="right", **VERBATIM)
        ax.set_ylabel(EFFICIENCY)
        return x, y

    def _draw_map(self, ax: Any, candidates: _Candidates) -> tuple[Array, Array]:
        """Draw the efficiency against two parameters, and return each candidate's position."""
        x_ticks, y_ticks = candidates.ticks
        x, y = candidates.places
        shown = ~candidates.is_set_aside
        grid = np.full((len(y_ticks), len(x_ticks)), np.nan)
        grid[y[shown], x[shown]] = candidates.efficiency[shown]
        self.image_ = ax.imshow(grid, origin="lower", aspect="auto", cmap="cividis")
        ax.figure.colorbar(self.image_, ax=ax, label=EFFICIENCY)
        ax.set_xticks(range(len(x_ticks)), map(_text, x_ticks), **VERBATIM)
        ax.set_yticks(range(len(y_ticks)), map(_text, y_ticks), **VERBATIM)
        ax.set_ylabel(self.params[1])
        return x, y


def _label(value: Any) -> float | str:
    """A parameter's value as a number, or else as text."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return getattr(value, "__name__", None) or str(value)


def _ordered(labels: set[Any]) -> list[Any]:
    """The numbers first, and then the texts."""
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def _text(label: Any) -> str:
    return label if isinstance(label, str) else f"{label:g}"


class VarianceDisplay(Display):
    """What each step adds to the relative variance.

    Parameters
    ----------
    variances : ndarray
        As ``variance_by_step`` gives them.

    Attributes
    ----------
    bars_ : BarContainer
        One bar for each step.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> particles = rareest.InteractingParticles(store_paths=True, random_state=0)
    >>> fitted = particles.fit(rareest.problems.gaussian_walk())
    >>> display = rareest.VarianceDisplay.from_estimator(fitted)
    """

    def __init__(self, variances: Array) -> None:
        self.variances = variances

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot where a run's variance arises.

        Parameters
        ----------
        estimator : InteractingParticles
            Fitted with ``store_paths=True``.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        VarianceDisplay
            It keeps what was drawn.
        """
        return cls(estimator.variance_by_step()).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        VarianceDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        steps = np.arange(1, len(self.variances) + 1)
        self.bars_ = ax.bar(steps, self.variances, color=MAIN_COLOUR)
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="step", ylabel="part of the relative variance")
        return self


class LevelDisplay(Display):
    """A run's diagnostics, level by level: shares on the left, counts on the right.

    Parameters
    ----------
    diagnostics : dict of ndarray
        An estimator's ``diagnostics_``.

    Attributes
    ----------
    lines_ : dict of artists
        By column.
    count_ax_ : matplotlib Axes or None
        The axes of the counts.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> display = rareest.LevelDisplay.from_estimator(fitted)
    """

    lines_: dict[str, Any]

    def __init__(self, diagnostics: dict[str, Array]) -> None:
        self.diagnostics = diagnostics

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the diagnostics of a fit.

        Parameters
        ----------
        estimator : estimator
            A fitted splitting, particle, tempering or cross-entropy estimator, or a search.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        LevelDisplay
            It keeps what was drawn.
        """
        report = result_of(estimator).report
        source = getattr(estimator, "best_estimator_", estimator)
        if not hasattr(source, "diagnostics_"):
            raise ValueError(f"this {type(estimator).__name__} has no levels to show")
        diagnostics = dict(source.diagnostics_)
        if report.is_margin and next(iter(diagnostics)) == "level":
            diagnostics = {"limit state g": -diagnostics.pop("level"), **diagnostics}
        return cls(diagnostics).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        LevelDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        self.count_ax_ = None
        self.lines_ = {}
        (along, x), *columns = self.diagnostics.items()
        for name, values in columns:
            if values.dtype == bool or np.isnan(values).all():
                continue
            target = ax
            label = name
            if name not in SHARES or np.nanmax(values) > 1 + ROUND_OFF:
                self.count_ax_ = self.count_ax_ or ax.twinx()
                target = self.count_ax_
                target.set(yscale="log", ylabel="count")
                label = f"{name} (right)"
            own = style(len(self.lines_))
            (self.lines_[name],) = target.plot(x, values, label=label, markersize=4, **own)
        ax.set(xlabel=along, ylabel="share", ylim=(0, HEADROOM), yticks=np.linspace(0, 1, 6))
        if self.count_ax_ is not None:
            self.count_ax_.set_ylim(1, self.count_ax_.get_ylim()[1] ** HEADROOM)
        if self.lines_:
            ax.legend(
                handles=list(self.lines_.values()), frameon=False, ncols=2, loc="upper center"
            )
        return self
