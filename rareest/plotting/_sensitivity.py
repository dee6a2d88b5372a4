"""How the probability changes with the inputs' means and spreads."""

from contextlib import suppress
from typing import Any, Self

import numpy as np

from rareest._names import label_of
from rareest._validation import check_count
from rareest.plotting._base import THIN_BLACK, VERBATIM, Display, style
from rareest.results import Estimate
from rareest.results._error_bars import estimate_of, mean_of
from rareest.results._estimate import warn
from rareest.results.questions._fit import sample_of
from rareest.results.questions._inputs import facts_of
from rareest.results.questions._sensitivity import MOMENTS, LogDensityDerivatives, NoSensitivity

HATCHES = ("", "///")  # of the two moments' bars
BAR_HEIGHT = 0.4  # of a row, which holds two bars


class SensitivityDisplay(Display):
    """Bars for the change in log P with each input's mean and standard deviation.

    Each sensitivity is multiplied by its input's standard deviation, so that they compare.

    Parameters
    ----------
    changes : dict
        For each input, a pair of ``Estimate``: for its mean, and for its standard deviation.
    n_inputs : int, default=15
        Show at most this many, the largest first.
    event : str, default="the event"
        What to call it.

    Attributes
    ----------
    bars_ : list of BarContainer
        For the means and for the standard deviations, with 95% intervals.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> display = rareest.SensitivityDisplay.from_estimator(fitted)
    """

    def __init__(
        self, changes: dict[Any, list[Estimate]], *, n_inputs: int = 15, event: str = "the event"
    ) -> None:
        self.changes = changes
        self.n_inputs = check_count("n_inputs", n_inputs)
        self.event = event

    @classmethod
    def from_estimator(cls, estimator: Any, *, n_inputs: int = 15, ax: Any = None) -> Self:
        """Plot the sensitivities of a fit, for the inputs that have one.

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
        SensitivityDisplay
            It keeps what was drawn.
        """
        sample = sample_of(estimator, "SensitivityDisplay")
        laws = facts_of(estimator, "SensitivityDisplay").laws
        event = sample.usable(sample.event())
        warn(*estimate_of(sample).warnings)
        changes = {}
        if len(event.entries):
            derivatives = LogDensityDerivatives(laws, sample.states.final(event.entries))
            for j, key in enumerate(laws.keys):
                with suppress(NoSensitivity):
                    scaled = [derivatives.per_std(j, moment) for moment in MOMENTS]
                    changes[key] = [mean_of(sample, event, v).as_estimate(0) for v in scaled]
        if not changes:
            raise ValueError("no input has a sensitivity: ask for sensitivity(0) to see why")
        return cls(changes, n_inputs=n_inputs, event=sample.report.event_in_words()).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.

        Returns
        -------
        SensitivityDisplay
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        keys = sorted(self.changes, key=lambda key: -max(abs(e.value) for e in self.changes[key]))
        keys = keys[: self.n_inputs]
        self.bars_ = []
        for k, moment in enumerate(MOMENTS):
            estimates = [self.changes[key][k] for key in keys]
            bars = ax.barh(
                np.arange(len(keys)) + BAR_HEIGHT * k - BAR_HEIGHT / 2,
                [estimate.value for estimate in estimates],
                BAR_HEIGHT,
                xerr=[estimate.confidence_interval()[1] - estimate.value for estimate in estimates],
                color=style(k)["color"],
                hatch=HATCHES[k],
                edgecolor="white",
                ecolor="grey",
                label=f"its {moment}",
            )
            self.bars_.append(bars)
        ax.axvline(0, **THIN_BLACK)
        ax.set_yticks(range(len(keys)), list(map(label_of, keys)), **VERBATIM)
        ax.set(
            xlabel=f"change in log P({self.event}), for each std of the input",
            ylim=(len(keys) - 0.5, -0.5),
        )
        ax.legend(frameon=False, loc="lower right")
        return self
