"""Which inputs bring a static event about."""

from typing import Any, Self

import numpy as np

from rareest._names import label_of
from rareest._typing import Array
from rareest._validation import check_count
from rareest.plotting._base import MAIN_COLOUR, VERBATIM, Display
from rareest.results.questions._fit import result_of, sample_of

PLAIN_DECADES = (-3, 5)  # beyond them the ticks share a power of ten, or they would overlap


def _by_key(values: Any, ndim: int = 0) -> dict[Any, Any]:
    """An item for each scalar input: by its name, by (name, i) in a vector, or by its number.

    The item of a scalar input has ``ndim`` axes, so one with more is a vector's.
    """
    if not isinstance(values, dict):
        return dict(enumerate(values))
    columns: dict[Any, Any] = {}
    for name, value in values.items():
        if np.ndim(value) > ndim:
            columns |= {(name, i): part for i, part in enumerate(value.T)}
        else:
            columns[name] = value
    return columns


def _two_with_largest_shares(estimator: Any, keys: list[Any]) -> list[Any]:
    """In the inputs' own order. They are the first two if the run measured no shares."""
    stretch = sample_of(estimator).stretch()
    if stretch is None:
        return keys[:2]
    largest = np.argsort(-np.abs(stretch), kind="stable")[:2]
    return [keys[k] for k in sorted(largest)]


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

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.four_branch())
    >>> display = rareest.FailureDisplay.from_estimator(fitted)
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
            Within a vector, ``(name, i)``. By default the two with the largest shares.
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
        if not isinstance(drawn, dict):
            drawn = np.reshape(drawn, (n, -1)).T
        columns = _by_key(drawn, ndim=1)
        if inputs is None:
            inputs = _two_with_largest_shares(estimator, list(columns))
        elif not isinstance(inputs, list | tuple) or inputs in list(columns):
            inputs = [inputs]
        if not set(inputs) <= set(columns):
            raise ValueError(f"inputs must be among {list(columns)}, got {inputs}")
        event = result_of(estimator).report.event_in_words()
        return cls({key: columns[key] for key in inputs}, event=event).plot(ax)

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
        labels = [*map(label_of, self.columns), f"density, given {self.event}"]
        draws = self.columns.values()
        if len(draws) == 1:
            _, _, self.artist_ = ax.hist(*draws, bins=40, density=True, color=MAIN_COLOUR)
        else:
            self.artist_ = ax.scatter(*draws, s=6, color=MAIN_COLOUR, alpha=0.4, linewidths=0)
        ax.ticklabel_format(scilimits=PLAIN_DECADES)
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

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> display = rareest.InputShareDisplay.from_estimator(fitted)
    """

    def __init__(self, shares: Any, *, n_inputs: int = 15, event: str = "the event") -> None:
        self.event = event
        self.shares = _by_key(shares)
        self.n_inputs = check_count("n_inputs", n_inputs, 1)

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
        shares = estimator.input_shares()
        event = result_of(estimator).report.event_in_words()
        return cls(shares, n_inputs=n_inputs, event=event).plot(ax)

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
        self.bars_ = ax.barh(range(len(bars)), list(bars.values()), color=MAIN_COLOUR)
        ax.set_yticks(range(len(bars)), list(bars), **VERBATIM)
        ax.set(xlabel=f"share in {self.event}", ylim=(len(bars) - 0.5, -0.5))
        return self
