"""How well a run, or a search, was set up."""

from numbers import Real
from typing import Any, Self

import numpy as np

from rareest._typing import Array
from rareest.plotting._base import VERBATIM, Display, legend, style
from rareest.results.questions._fit import result_of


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
    """

    def __init__(self, cv_results: dict[str, Any], params: Any = None) -> None:
        known = [key.removeprefix("param_") for key in cv_results if key.startswith("param_")]
        if params is None:
            params = [k for k in known if len(set(map(str, cv_results[f"param_{k}"]))) > 1] or known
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
        result_of(estimator)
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
        results = self.cv_results
        best: dict[tuple[Any, ...], int] = {}
        for row in np.argsort(results["rank_test_score"]):
            if set(self.params) <= set(results["params"][row]):
                best.setdefault(tuple(_label(results["params"][row][k]) for k in self.params), row)
        rows = np.array(list(best.values()))
        efficiency = results["efficiency"][rows]
        efficiency = np.where(np.isfinite(efficiency), efficiency, np.nan)
        aside = ~np.isfinite(results["mean_test_score"][rows])
        ticks = [_ordered({key[k] for key in best}) for k in range(len(self.params))]
        places = np.array([[t.index(v) for t, v in zip(ticks, key, strict=True)] for key in best]).T
        name = "efficiency: -log(relative variance × cost)"

        if len(self.params) == 1:
            numeric = all(isinstance(tick, float) for tick in ticks[0])
            x = np.array(ticks[0])[places[0]] if numeric else places[0]
            y = np.where(np.isnan(efficiency), np.nanmin(np.append(efficiency, 0)) - 1, efficiency)
            shown = np.argsort(x)[~aside[np.argsort(x)]]
            (self.line_,) = ax.plot(
                x[shown], y[shown], **{**style(0), "linestyle": "-" if numeric else ""}
            )
            if not numeric:
                ax.set_xticks(
                    range(len(ticks[0])), map(_text, ticks[0]), rotation=30, ha="right", **VERBATIM
                )
            ax.set_ylabel(name)
        else:
            (x, y) = places
            grid = np.full((len(ticks[1]), len(ticks[0])), np.nan)
            grid[y[~aside], x[~aside]] = efficiency[~aside]
            self.image_ = ax.imshow(grid, origin="lower", aspect="auto", cmap="cividis")
            ax.figure.colorbar(self.image_, ax=ax, label=name)
            ax.set_xticks(range(len(ticks[0])), map(_text, ticks[0]), **VERBATIM)
            ax.set_yticks(range(len(ticks[1])), map(_text, ticks[1]), **VERBATIM)
            ax.set_ylabel(self.params[1])
        won = (results["rank_test_score"][rows] == 1) & ~aside
        (self.set_aside_,) = ax.plot(
            x[aside], y[aside], "x", color="black", label="set aside" if aside.any() else None
        )
        (self.winner_,) = ax.plot(
            x[won], y[won], "*", color="white", markeredgecolor="black", markersize=15,
            label="winner" if won.any() else None,
        )  # fmt: skip
        ax.set_xlabel(self.params[0])
        if len(self.params) == 1:
            legend(ax)
        return self


def _label(value: Any) -> float | str:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return float(value) if is_number else getattr(value, "__name__", None) or str(value)


def _ordered(labels: set[Any]) -> list[Any]:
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
        self.bars_ = ax.bar(steps, self.variances, color=style(0)["color"])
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
    """

    lines_: dict[str, Any]
    _SHARES = ("survival", "acceptance", "ess", "memory")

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
        result_of(estimator)
        source = getattr(estimator, "best_estimator_", estimator)
        if not hasattr(source, "diagnostics_"):
            raise ValueError(f"this {type(estimator).__name__} has no levels to show")
        diagnostics = dict(source.diagnostics_)
        if result_of(estimator).report.is_margin and next(iter(diagnostics)) == "level":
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
            if name not in self._SHARES or np.nanmax(values) > 1 + 1e-6:
                target = self.count_ax_ = self.count_ax_ or ax.twinx()
                target.set(yscale="log", ylabel="count")
                name += " (right)"
            own = style(len(self.lines_))
            (self.lines_[name.split()[0]],) = target.plot(
                x, values, label=name, markersize=4, **own
            )
        ax.set(xlabel=along, ylabel="share", ylim=(0, 1.3), yticks=np.linspace(0, 1, 6))
        if self.count_ax_ is not None:
            self.count_ax_.set_ylim(1, self.count_ax_.get_ylim()[1] ** 1.3)
        if self.lines_:
            ax.legend(
                handles=list(self.lines_.values()), frameon=False, ncols=2, loc="upper center"
            )
        return self
