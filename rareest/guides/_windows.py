"""The weight that a path should have at each level of its guide, as a pilot run shows it.

With n_z paths at level z, the variance is about the sum of 1/n_z and the cost the sum of n_z c_z,
where c_z is the time that a path spends there. Their product is least for n_z ∝ 1/√c_z. If P(z) is
the chance to reach z, and M(z) = P(z) c_z the mean time spent at or above it, a path there should
therefore weigh √(P(z) M(z)). Only the order of the guide's values matters.
"""

import math
from dataclasses import dataclass

import numpy as np

from rareest._calibration import Ensembles
from rareest._storage.schemas import stored
from rareest._typing import Array

TINY = 1e-300  # stands in for 0 under a logarithm


@stored("windows", "knots log_reach log_targets offsets stride log_probability")
@dataclass(frozen=True, eq=False)
class Windows:
    """Weight windows. The knots cut the guide's range into cells, and cell k lies above k knots."""

    knots: Array
    log_reach: Array  # log P(z), for each cell
    log_targets: Array  # log √(P(z) M(z)), for each cell
    offsets: Array  # taken off a learned guide at each time, so that its mean stays level
    stride: int  # steps in which a path moves by about half a level
    log_probability: float  # the pilot's estimate; -inf if it had no hit

    def cells(self, guide: Array) -> Array:
        return np.searchsorted(self.knots, guide, side="right")

    def table(self) -> dict[str, Array]:
        return {"level": self.knots, "survival": np.exp(np.diff(self.log_reach))}

    def log_chance(self, guide: Array) -> Array:
        """The log chance of the event from these levels, if it depended on the level alone."""
        # If the pilot had no hit, the event is taken to lie a little above its highest level.
        log_probability = max(self.log_probability, self.log_reach[-1] - 1)
        return log_probability - np.interp(guide, self.knots, self.log_reach[1:])


class VisitLog:
    """The levels that a pilot's paths visit, from which the windows are made."""

    def __init__(self) -> None:
        self._rows: list[tuple[Array, ...]] = []
        self._offsets: dict[int, float] = {}

    def add(self, guide: Array, top: Array, weights: Array, n_steps: int) -> None:
        """Paths, whose guide had been at most ``top`` before, are about to take some steps."""
        self._rows.append((guide, top, weights, n_steps * weights))

    def levelled(self, log_chance: Array, weights: Array, t: int) -> Array:
        """Subtract the log of the mean chance at time t. Only the fit's errors make that drift."""
        top = log_chance.max()
        self._offsets[t] = top + math.log(weights @ np.exp(log_chance - top) + TINY)
        return log_chance - self._offsets[t]

    def windows(self, horizon: int, stride: int, probability: float) -> Windows:
        guide, top, weights, times = map(np.concatenate, zip(*self._rows, strict=True))
        ranked = np.sort(guide[np.isfinite(guide)])
        knots = np.unique(ranked[np.linspace(0, len(ranked) - 1, Ensembles.KNOTS).astype(int)])
        size = len(knots) + 1
        cells = np.searchsorted(knots, guide, side="right")
        time_above = np.cumsum(np.bincount(cells, times, size)[::-1])[::-1]

        # A path whose highest cell so far rises from i to j is new to the cells i + 1 to j.
        rises = guide > top
        before = np.searchsorted(knots, top[rises], side="right")
        moves = np.bincount(before * size + cells[rises], weights[rises], size**2)
        at_or_above = np.cumsum(moves.reshape(size, size)[:, ::-1], axis=1)[:, ::-1]
        reach = np.triu(at_or_above, 1).sum(axis=0)
        reach[0] = reach[1]
        log_reach = np.log(np.minimum.accumulate(reach).clip(TINY))

        offsets = np.zeros(horizon + 1)
        if self._offsets:
            times_seen = list(self._offsets)
            offsets = np.interp(np.arange(horizon + 1), times_seen, list(self._offsets.values()))
        log_targets = (log_reach + np.log(time_above.clip(TINY))) / 2
        log_probability = math.log(probability) if probability else -math.inf
        return Windows(knots, log_reach, log_targets, offsets, stride, log_probability)
