"""Where a jump process can go from some states, and how fast."""

from typing import NamedTuple

import numpy as np

from rareest._kernels.tilts import Kind
from rareest._running import Run
from rareest._typing import Array
from rareest.models._calls import NAN_SCORES
from rareest.models._jumps import JumpProcess, Rates
from rareest.models._tasks import Observe

GRID = 1024  # places within a coordinate's least change, so that round-off makes no new state


class Neighbours(NamedTuple):
    """A row for each state, and a column for each jump. One of rate 0 leads to a miss."""

    rates: Array
    states: Array  # at the clock 0
    scores: Array
    kinds: Array  # OPEN, HIT or MISSED

    def of(self, rows: Array) -> "Neighbours":
        return Neighbours(*(array[rows] for array in self))

    @property
    def chances(self) -> Array:
        """Of each jump, given that there is one."""
        totals = self.rates.sum(axis=1, keepdims=True)
        return self.rates / np.where(totals > 0, totals, 1.0)


def neighbours_of(x: Array, process: JumpProcess, run: Run) -> Neighbours:
    """The successors of the states ``x``, at one call for each distinct state."""
    _, firsts, rows = np.unique(keys_of(x, process), return_index=True, return_inverse=True)
    x = process.started(x[firsts, :-1])
    rates = run.evaluate(Rates(process), x)[-1]
    states = x[:, None] + process.started(process.step.changes[:-1])
    scores = np.full(rates.shape, -np.inf)
    kinds = np.full(rates.shape, Kind.MISSED, np.int32)
    if (is_possible := rates > 0).any():
        scores[is_possible], kinds[is_possible] = _judged(states[is_possible], process, run)
    return Neighbours(rates, states, scores, kinds).of(rows)


def keys_of(x: Array, process: JumpProcess) -> Array:
    """A hash of each state, whatever its clock."""
    sizes = np.abs(process.step.changes)
    units = sizes.min(axis=0, initial=np.inf, where=sizes > 0)
    places = np.where(units < np.inf, np.round(x[..., :-1] / units * GRID), x[..., :-1])
    places += 0.0  # turns -0.0 into 0.0, whose bits differ
    words: Array = places.view(np.uint64) + np.arange(1, len(units) + 1, dtype=np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # as in SplitMix64
        words = (words ^ (words >> np.uint64(31))) * np.uint64(multiplier)
    return (words ^ (words >> np.uint64(31))).sum(axis=-1)


def _judged(x: Array, process: JumpProcess, run: Run) -> tuple[Array, Array]:
    """The score and the ``Kind`` of each state."""
    score, stop, *target = run.evaluate(Observe(process), x)
    is_nan = np.isnan(score)
    is_hit = target[0] != 0 if target else score >= process.goal.last_level
    is_hit = np.where(is_nan, process.on_nan == "hit", is_hit)
    kinds = np.where(is_nan | (stop != 0), Kind.MISSED, Kind.OPEN)
    kinds[is_hit] = Kind.HIT
    return np.where(is_nan, NAN_SCORES[process.on_nan], score), kinds
