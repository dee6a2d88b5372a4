"""Estimates beside each other."""

from collections.abc import Collection
from typing import Any, Self

import numpy as np

from rareest._typing import Array
from rareest._validation import check_choice
from rareest.estimators import Estimator
from rareest.model_selection import Replicated
from rareest.plotting._base import (
    MAIN_COLOUR,
    THIN_BLACK,
    VERBATIM,
    Display,
    legend,
    named,
    next_style,
    quantity_of,
)
from rareest.results import Estimate
from rareest.results._error_bars import estimate_of
from rareest.results._pooling import n_runs_in, some_runs
from rareest.results.questions._fit import result_of, sample_of

N_POINTS = 20  # on the line of a Replicated
N_LABELS = 20  # of rows, roughly; more would overlap
LOG_AXIS_RATIO = 20  # of the highest to the lowest number, beyond which the axis is logarithmic


class IntervalDisplay(Display):
    """Confidence intervals side by side. An open marker is an estimate that is not reliable.

    Parameters
    ----------
    estimates : list or dict of Estimate
        A row for each.
    reference : float, optional
        A known value, drawn as a line.
    confidence_level : float, default=0.95
        Of the intervals.

    Attributes
    ----------
    bars_, points_, untrusted_, reference_line_ : artist
        The last is None without a reference.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear(2, 4)
    >>> runs = rareest.Replicated(rareest.CrossEntropy(), n_runs=5, random_state=0).fit(model)
    >>> display = rareest.IntervalDisplay.from_estimator(runs, reference=model.reference)
    """

    _quantity = "estimate"

    def __init__(
        self, estimates: Any, *, reference: float | None = None, confidence_level: float = 0.95
    ) -> None:
        names = None
        if isinstance(estimates, list | tuple):
            names = [str(k + 1) for k in range(len(estimates))]
        self.estimates: dict[str, Estimate] = named(estimates, names)
        self.reference = reference
        self.confidence_level = confidence_level

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        reference: float | None = None,
        name: Any = None,
        confidence_level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Plot the estimates of several fits.

        Parameters
        ----------
        estimator : list or dict of fitted estimators, or one Replicated
            A ``Replicated`` is shown run by run, and pooled.
        reference : float, optional
            A known value.
        name : list of str, optional
            For the rows.
        confidence_level : float, default=0.95
            Of the intervals.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        IntervalDisplay
            It keeps what was drawn.
        """
        if isinstance(estimator, Replicated):
            fits = {"pooled": estimator}
            runs = range(n_runs_in(sample_of(estimator)))
            estimates = {str(k + 1): _of_runs(estimator, k, k + 1) for k in runs}
            estimates["pooled"] = _of_fit(estimator)
        else:
            fits = named(estimator, name)
            estimates = {k: _of_fit(fit) for k, fit in fits.items()}
        display = cls(estimates, reference=reference, confidence_level=confidence_level)
        display._quantity = quantity_of(fits.values()) or "estimate"
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        IntervalDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        rows = np.arange(len(self.estimates))
        value, low, high, reliable = _columns(self.estimates.values(), self.confidence_level)
        self.bars_ = ax.hlines(rows, low, high, color=MAIN_COLOUR)
        dots = {"color": MAIN_COLOUR, "markersize": 5}
        (self.points_,) = ax.plot(value[reliable], rows[reliable], "o", **dots)
        label = None if reliable.all() else "not reliable"
        (self.untrusted_,) = ax.plot(
            value[~reliable], rows[~reliable], "o", markerfacecolor="white", label=label, **dots
        )
        self.reference_line_ = None
        if self.reference is not None:
            self.reference_line_ = ax.axvline(self.reference, label="reference", **THIN_BLACK)
        if _needs_log_axis(np.concatenate([value, low, high])):
            ax.set_xscale("log")
        labelled = rows[:: -max(len(rows) // N_LABELS, 1)]  # from the last, which may be "pooled"
        ax.set_yticks(labelled, np.array(list(self.estimates))[labelled], **VERBATIM)
        ax.set_ylim(len(rows) - 0.5, -0.5 - len(rows) / 7)  # room for the legend
        ax.set_xlabel(f"{self._quantity}, with its {100 * self.confidence_level:g}% interval")
        legend(ax)
        return self


class ConvergenceDisplay(Display):
    """Estimates, or their relative errors, against the model calls that they took.

    Parameters
    ----------
    estimates : dict of lists of Estimate
        A line for each name.
    reference : float, optional
        A known value, drawn as a line.
    kind : {"estimate", "error"}, default="estimate"
        What to show.

    Attributes
    ----------
    lines_, bands_ : list of artists
        One for each name.
    reference_line_ : artist or None
        The known value.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear(2, 4)
    >>> runs = rareest.Replicated(rareest.CrossEntropy(), n_runs=5, random_state=0).fit(model)
    >>> display = rareest.ConvergenceDisplay.from_estimator(runs, reference=model.reference)
    """

    def __init__(
        self,
        estimates: dict[str, list[Estimate]],
        *,
        reference: float | None = None,
        kind: str = "estimate",
    ) -> None:
        self.estimates = estimates
        self.reference = reference
        self.kind = check_choice("kind", kind, ("estimate", "error"))

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        reference: float | None = None,
        kind: str = "estimate",
        ax: Any = None,
    ) -> Self:
        """Plot how an estimate settles.

        Parameters
        ----------
        estimator : Replicated, or list of fits, or a dict of either
            A ``Replicated`` is shown as its runs accumulate. A dict gives a line for each item.
        reference, kind : optional
            As for the class.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        ConvergenceDisplay
            It keeps what was drawn.
        """
        if not isinstance(estimator, dict):
            if isinstance(estimator, list | tuple):
                first = estimator[0]
            else:
                first = getattr(estimator, "estimator", estimator)
            estimator = {type(first).__name__: estimator}
        estimates = {name: _series(fits) for name, fits in estimator.items()}
        return cls(estimates, reference=reference, kind=kind).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        ConvergenceDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        self.lines_: list[Any] = []
        self.bands_: list[Any] = []
        self.reference_line_ = None
        for name, series in self.estimates.items():
            self._draw(ax, name, series)
        if self.reference is not None and self.kind == "estimate":
            self.reference_line_ = ax.axhline(self.reference, label="reference", **THIN_BLACK)
        ax.set(xscale="log", xlabel="model calls", ylabel="estimate, with its 95% interval")
        if self.kind == "error":
            ax.set(yscale="log", ylabel="relative error")
        legend(ax)
        return self

    def _draw(self, ax: Any, name: str, series: list[Estimate]) -> None:
        series = sorted(series, key=lambda estimate: estimate.n_calls)
        calls = np.array([estimate.n_calls for estimate in series])
        value, low, high, reliable = _columns(series, 0.95)
        own = next_style(ax, "convergence")
        if self.kind == "error":
            value = np.array([estimate.relative_error for estimate in series])
        else:
            low, high = np.where(reliable, [low, high], np.nan)
            band = ax.fill_between(calls, low, high, color=own["color"], alpha=0.2, linewidth=0)
            self.bands_.append(band)
        self.lines_ += ax.plot(calls, value, gid="convergence", label=name, markersize=4, **own)
        if not reliable.all():
            ax.plot(calls[~reliable], value[~reliable], "x", color="black", label="not reliable")


def _needs_log_axis(numbers: Array) -> bool:
    positive = numbers[(numbers > 0) & np.isfinite(numbers)]
    if not len(positive):
        return False
    return bool(numbers.min() >= 0 and positive.max() > LOG_AXIS_RATIO * positive.min())


def _series(fits: Any) -> list[Estimate]:
    """The estimates of a list of fits, or of ever more of the runs of a ``Replicated``."""
    if isinstance(fits, list | tuple):
        return list(map(_of_fit, fits))
    if not isinstance(fits, Replicated):
        raise TypeError("convergence needs a fitted Replicated, or a list of fits of growing size")
    counts = np.geomspace(1, n_runs_in(sample_of(fits)), N_POINTS).round().astype(int)
    return [_of_runs(fits, 0, count) for count in np.unique(counts)]


def _of_fit(fit: Estimator) -> Estimate:
    return estimate_of(result_of(fit))


def _of_runs(fit: Replicated, first: int, stop: int) -> Estimate:
    return estimate_of(some_runs(sample_of(fit), first, stop))


def _columns(estimates: Collection[Estimate], level: float) -> tuple[Array, Array, Array, Array]:
    """The values, the two ends of their intervals, and which are reliable."""
    value = np.array([estimate.value for estimate in estimates])
    low, high = np.array([estimate.confidence_interval(level) for estimate in estimates]).T
    reliable = np.array([estimate.reliable for estimate in estimates])
    return value, low, high, reliable
