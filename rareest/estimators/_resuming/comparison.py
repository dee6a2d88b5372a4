"""Whether a function gives what it gave before, allowing for round-off and for its own noise."""

import time
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from rareest._typing import Array, Outputs
from rareest.models._contents import folded_table
from rareest.models._outside_randomness import outside_state

ROUND_OFF = 1e-11  # of a value; another processor or library changes the last few digits
OF_THE_SPREAD = 1e-6  # of the values; covers cancellation near zero, and single precision
GROSS = 10  # times its own scatter: a change that counts, in a function that is noisy
FEWEST_FOR_GROSS = 4  # calls, so that they have a lower quartile
MAX_PASSES = 8  # while they are quick; a discrete simulator may repeat itself by chance
MAX_WHOLE_PASSES = 5000  # for a count or a verdict, whose recorded value may have been a rare one
QUICK_SECONDS = 1.0

Trial = tuple[Outputs, Callable[[], Outputs]]  # what a call gave, and how to repeat it


class Likeness(Enum):
    SAME = 1
    DIFFERENT = 2
    UNREPEATABLE = 3  # the functions are noisy, and no gross change was seen


def compare(trials: list[Trial], functions: list[Any]) -> Likeness:
    """Repeat the calls of ``trials``, which use the user's ``functions``, and judge the outputs.

    Outputs that agree cost one pass over the calls. If they differ, further passes tell a changed
    function from a noisy one.
    """
    if not trials:
        return Likeness.SAME
    began = time.monotonic()

    def repeat() -> Array:
        return _table([tuple(map(np.copy, call())) for _, call in trials])

    old = _table([outputs for outputs, _ in trials])
    new = repeat()
    if old.shape != new.shape:
        return Likeness.DIFFERENT
    change = _difference(old, new)
    if not change.any():
        return Likeness.SAME

    scatter = np.zeros(new.shape)
    generators = outside_state(*functions)  # after a pass, since a function may seed them anew
    is_whole = (change == np.round(change)).all()
    for n_passes in range(2, MAX_WHOLE_PASSES):
        again = repeat()
        if again.shape != new.shape:
            return Likeness.UNREPEATABLE
        scatter = np.maximum(scatter, _difference(new, again))
        is_enough = n_passes >= MAX_PASSES and (scatter.any() or not is_whole)
        if is_enough or time.monotonic() > began + QUICK_SECONDS:
            break
    if not scatter.any():
        is_random = outside_state(*functions) != generators
        return Likeness.UNREPEATABLE if is_random else Likeness.DIFFERENT
    # Calls from the tail were chosen for their luck, so most calls must have moved, and far.
    typical_change = np.quantile(change, 0.25, axis=0, method="lower")
    is_gross = len(old) >= FEWEST_FOR_GROSS and (typical_change > GROSS * scatter.max(axis=0)).any()
    return Likeness.DIFFERENT if is_gross else Likeness.UNREPEATABLE


def _table(results: list[Outputs]) -> Array:
    """A row for each call, and a column for each number that it gave."""
    blocks = [np.hstack(list(map(folded_table, outputs))) for outputs in results]
    width = min(block.shape[1] for block in blocks)  # states may grow, and the scores come last
    return np.vstack([block[:, block.shape[1] - width :] for block in blocks])


def _difference(old: Array, new: Array) -> Array:
    """The distance between each old and new value, or 0 where that is round-off."""
    finite = np.where(np.isfinite(old), old, 0.0)
    size = np.abs(finite)
    with np.errstate(invalid="ignore", over="ignore"):
        # A column is of single precision if it fits into that, and not just by being whole.
        is_single = (finite == finite.astype(np.complex64)).all(axis=0)
        is_single &= (finite != np.round(finite)).any(axis=0)
        spread = np.median(np.abs(finite - np.median(finite, axis=0)), axis=0)
        tolerance = size * np.where(is_single, OF_THE_SPREAD, ROUND_OFF) + OF_THE_SPREAD * spread
        distance = np.nan_to_num(np.abs(new - old), nan=np.inf)
    is_same = (distance <= tolerance) | (new == old) | (np.isnan(new) & np.isnan(old))
    return np.where(is_same, 0.0, distance)
