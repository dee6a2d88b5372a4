"""Which inputs bring a static event about."""

from typing import Any, Self

import numpy as np

from rareest._names import label_of
from rareest._typing import Array
from rareest.plotting._base import VERBATIM, Display, style
from rareest.results.questions._fit import result_of, sample_of


def _by_name(values: Any, ndim: int = 0) -> dict[Any, Any]:
    """Named inputs as they are, and others by their number. Each has ``ndim`` axes of its own."""
    if not isinstance(values, dict):
        return dict(enumerate(values))
    columns: dict[Any, Any] = {}
    for name, value in values.items():
        is_vector = np.ndim(value) > ndim
        columns |= (
            {(name, i): part for i, part in enumerate(value.T)} if is_vector else {name: value}
        )
    return columns


def _event_of(estimator: Any) -> str:
    return "failure" if result_of(estimator).report.is_margin else "the event"


class FailureDisplay(Display):
    """Points of the event, in two of the inputs; or a histogram of one.

    Parameters
    ----------
    columns : dict of one or two arrays
        Draws of each input, by its name or number.
    event : str, default="the event"
        What to call it.

    Attributes
    ----------
    artist_ : artist
        The points or the bars.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    """

    def __init__(self, columns: dict[Any, Array], *, event: str = "the event") -> None:
        if len(columns) not in (1, 2):
            raise ValueError(f"one or two inputs can be shown, got {list(columns)}")
        self.columns = columns
        self.event = event

    @classmethod
    def from_estimator(
        cls, estimator: Any, inputs: Any = None, *, n: int = 2000, ax: Any = None
    ) -> Self:
        """Plot draws of the inputs, given the event.

        Parameters
        ----------
        estimator : estimator
            Fitted to a static model.
        inputs : name or number, or a list of two, optional
            By default the two with the largest shares.
        n : int, default=2000
            The number of draws.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        FailureDisplay
            It keeps what was drawn.
        """
        drawn = estimator.conditional_sample(n)
        columns = _by_name(drawn if isinstance(drawn, dict) else np.reshape(drawn, (n, -1)).T, 1)
        if inputs is None:
            influence = sample_of(estimator).influence
            stretch = np.zeros(len(columns))
            if influence is not None and influence.stretch is not None:
                stretch = np.abs(influence.stretch)
            inputs = [list(columns)[k] for k in sorted(np.argsort(-stretch, kind="stable")[:2])]
        inputs = inputs if isinstance(inputs, list | tuple) else [inputs]
        if not set(inputs) <= set(columns):
            raise ValueError(f"inputs must be among {list(columns)}, got {inputs}")
        return cls({key: columns[key] for key in inputs}, event=_event_of(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        FailureDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        colour = style(0)["color"]
        labels = [*map(label_of, self.columns), f"density, given {self.event}"]
        if len(self.columns) == 1:
            self.artist_ = ax.hist(*self.columns.values(), 40, density=True, color=colour)[2]
        else:
            self.artist_ = ax.scatter(
                *self.columns.values(), s=6, color=colour, alpha=0.4, linewidths=0
            )
        ax.set_xlabel(labels[0], **VERBATIM)
        ax.set_ylabel(labels[1], **VERBATIM)
        return self


class InputShareDisplay(Display):
    """Each input's share in the event, largest first.

    Parameters
    ----------
    shares : array or dict
        As ``input_shares`` gives them.
    n_inputs : int, default=15
        Show at most this many, and the rest as one bar.
    event : str, default="the event"
        What to call it.

    Attributes
    ----------
    bars_ : BarContainer
        One bar for each input.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    """

    def __init__(self, shares: Any, *, n_inputs: int = 15, event: str = "the event") -> None:
        self.event = event
        self.shares = _by_name(shares)
        self.n_inputs = n_inputs

    @classmethod
    def from_estimator(cls, estimator: Any, *, n_inputs: int = 15, ax: Any = None) -> Self:
        """Plot the shares that a fit found.

        Parameters
        ----------
        estimator : estimator
            Fitted to a static model.
        n_inputs : int, default=15
            As for the class.
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        InputShareDisplay
            It keeps what was drawn.
        """
        return cls(estimator.input_shares(), n_inputs=n_inputs, event=_event_of(estimator)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        InputShareDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        ranked = sorted(self.shares.items(), key=lambda item: -item[1])
        bars = {label_of(key): share for key, share in ranked[: self.n_inputs]}
        if rest := ranked[self.n_inputs :]:
            bars[f"{len(rest)} others"] = sum(share for _, share in rest)
        self.bars_ = ax.barh(range(len(bars)), list(bars.values()), color=style(0)["color"])
        ax.set_yticks(range(len(bars)), list(bars), **VERBATIM)
        ax.set(xlabel=f"share in {self.event}", ylim=(len(bars) - 0.5, -0.5))
        return self
