"""What the displays share. matplotlib is imported only when something is drawn."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rareest.results.questions._fit import result_of

# Colours that differ in lightness, and dashes and markers, so that greyscale loses nothing.
_COLOURS = ("#08306b", "#d95f02", "#1b9e77", "#7570b3", "#444444", "#e7298a")
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^Dv*"
NAMED_LINES = ("curve", "convergence", "mean")  # the ids of lines that carry a user's name
VERBATIM = {"parse_math": False, "usetex": False}  # for a user's text, in which $ is money
MAIN_COLOUR = _COLOURS[0]
THIN_BLACK = {"color": "black", "linewidth": 0.8}  # for a known value, or for zero


def style(index: int) -> dict[str, Any]:
    """The colour, dashes and marker of the line with this number."""
    k = index % len(_COLOURS)
    return {"color": _COLOURS[k], "linestyle": _DASHES[k], "marker": _MARKERS[k]}


class Display:
    """Keeps ``ax_`` and ``figure_`` after ``plot``, like scikit-learn's displays."""

    ax_: Any
    figure_: Any

    def _axes(self, ax: Any) -> Any:
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(layout="constrained")
        self.ax_ = ax
        self.figure_ = ax.figure
        return ax


def next_style(ax: Any, gid: str) -> dict[str, Any]:
    """The style after those of the lines with this id, so that a second plot on an axis differs."""
    return style(sum(line.get_gid() == gid for line in ax.lines))


def named(things: Any, names: Any = None) -> dict[str, Any]:
    """One thing, a list or a dict of them, as a dict by the names to show."""
    if isinstance(things, Mapping):
        return {str(name): thing for name, thing in things.items()}
    things = list(things) if isinstance(things, Sequence) else [things]
    if names is None:
        names = [type(thing).__name__ for thing in things]
    names = [names] if isinstance(names, str) else list(names)
    if len(names) != len(things):
        raise ValueError(f"got {len(names)} names for {len(things)} estimators")
    if len(set(names)) < len(names):
        names = [f"{name} {k + 1}" for k, name in enumerate(names)]
    return dict(zip(names, things, strict=True))


def legend(ax: Any) -> None:
    """Draw a legend that shows users' names as they are.

    matplotlib hides a label that begins with "_", so the texts are filled in afterwards.
    """
    users = {line.get_label(): line for line in ax.lines if line.get_gid() in NAMED_LINES}
    handles, labels = ax.get_legend_handles_labels()
    entries = users | dict(zip(labels, handles, strict=True))
    if entries:
        drawn = ax.legend(entries.values(), ["-"] * len(entries), frameon=False)
        for text, label in zip(drawn.get_texts(), entries, strict=True):
            text.set(text=label, **(VERBATIM if label in users else {}))


def quantity_of(fits: Iterable[Any]) -> str | None:
    """What all these fits estimate, in words, if that is something other than a probability."""
    quantities = {result_of(fit).report.quantity for fit in fits}
    return quantities.pop() if len(quantities) == 1 and "probability" not in quantities else None
