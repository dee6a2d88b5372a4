"""Estimates beside each other."""

from typing import Any, Self

import numpy as np

from rareest._validation import check_choice
from rareest.plotting._base import VERBATIM, Display, legend, named, next_style, style
from rareest.results import Estimate


class IntervalDisplay(Display):
    """Confidence intervals side by side. An open marker is an estimate that is not reliable.

    Parameters
    ----------
    estimates : list or dict of Estimate
    reference : float, optional
        A known value, drawn as a line.
    confidence_level : float

    Attributes
    ----------
    bars_, points_, untrusted_, reference_line_, ax_, figure_
    """

    def __init__(
        self, estimates: Any, *, reference: float | None = None, confidence_level: float = 0.95
    ) -> None:
        numbered = isinstance(estimates, list | tuple)
        self.estimates: dict[str, Estimate] = named(
            estimates, [str(k + 1) for k in range(len(estimates))] if numbered else None
        )
        self.reference, self.confidence_level = reference, confidence_level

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
        """Plot a list or dict of fitted estimators; or one ``Replicated``, run by run."""
        if hasattr(estimator, "_run_estimates"):
            runs = estimator._run_estimates()
            estimates = {str(k + 1): run for k, run in enumerate(runs)}
            estimates["pooled"] = estimator._estimate(None)
        else:
            estimates = {k: fit._estimate(None) for k, fit in named(estimator, name).items()}
        return cls(estimates, reference=reference, confidence_level=confidence_level).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, rows = self._axes(ax), np.arange(len(self.estimates))
        value, low, high, reliable = _columns(self.estimates.values(), self.confidence_level)
        colour = style(0)["color"]
        self.bars_ = ax.hlines(rows, low, high, color=colour)
        (self.points_,) = ax.plot(value[reliable], rows[reliable], "o", color=colour, markersize=5)
        (self.untrusted_,) = ax.plot(
            value[~reliable], rows[~reliable], "o", color=colour, markersize=5,
            markerfacecolor="white", label=None if reliable.all() else "not reliable",
        )  # fmt: skip
        self.reference_line_ = None
        if self.reference is not None:
            self.reference_line_ = ax.axvline(
                self.reference, color="black", linewidth=0.8, label="reference"
            )
        shown = np.concatenate([value, low, high])
        positive = shown[(shown > 0) & np.isfinite(shown)]
        if len(positive) and shown.min() >= 0 and positive.max() > 20 * positive.min():
            ax.set_xscale("log")
        labelled = rows[:: -max(len(rows) // 20, 1)]
        ax.set_yticks(labelled, np.array(list(self.estimates))[labelled], **VERBATIM)
        ax.set_ylim(len(rows) - 0.5, -0.5 - len(rows) / 7)  # room for the legend
        ax.set_xlabel(f"estimate, with its {100 * self.confidence_level:g}% interval")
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
    kind : {"estimate", "error"}

    Attributes
    ----------
    lines_, bands_, reference_line_, ax_, figure_
    """

    def __init__(
        self,
        estimates: dict[str, list[Estimate]],
        *,
        reference: float | None = None,
        kind: str = "estimate",
    ) -> None:
        self.estimates, self.reference = estimates, reference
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
        """Plot a ``Replicated`` as its runs accumulate, or a list of fits of growing size.

        A dict of either gives a line for each.
        """
        if not isinstance(estimator, dict):
            first = (
                estimator[0]
                if isinstance(estimator, list | tuple)
                else getattr(estimator, "estimator", estimator)
            )
            estimator = {type(first).__name__: estimator}
        estimates = {name: _series(fits) for name, fits in estimator.items()}
        return cls(estimates, reference=reference, kind=kind).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        ax, self.lines_, self.bands_, self.reference_line_ = self._axes(ax), [], [], None
        for name, series in self.estimates.items():
            series = sorted(series, key=lambda estimate: estimate.n_calls)
            calls = np.array([estimate.n_calls for estimate in series])
            value, low, high, reliable = _columns(series, 0.95)
            own = next_style(ax, "convergence")
            if self.kind == "error":
                value = np.array([estimate.relative_error for estimate in series])
            else:
                low, high = np.where(reliable, [low, high], np.nan)
                self.bands_.append(
                    ax.fill_between(calls, low, high, color=own["color"], alpha=0.2, linewidth=0)
                )
            self.lines_ += ax.plot(calls, value, gid="convergence", label=name, markersize=4, **own)
            if not reliable.all():
                ax.plot(
                    calls[~reliable], value[~reliable], "x", color="black", label="not reliable"
                )
        if self.reference is not None and self.kind == "estimate":
            self.reference_line_ = ax.axhline(
                self.reference, color="black", linewidth=0.8, label="reference"
            )
        ax.set(xscale="log", xlabel="model calls", ylabel="estimate, with its 95% interval")
        if self.kind == "error":
            ax.set(yscale="log", ylabel="relative error")
        legend(ax)
        return self


def _series(fits: Any) -> list[Estimate]:
    if isinstance(fits, list | tuple):
        return [fit._estimate(None) for fit in fits]
    if not hasattr(fits, "_running_estimates"):
        raise TypeError("convergence needs a fitted Replicated, or a list of fits of growing size")
    return fits._running_estimates()


def _columns(estimates: Any, level: float) -> tuple[Any, ...]:
    table = np.array([[e.value, *e.confidence_interval(level), e.reliable] for e in estimates]).T
    return *table[:3], table[3] > 0
