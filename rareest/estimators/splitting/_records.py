"""The law of the highest score, from paths that roulette may end at any time.

A path that has risen and fallen back is nearly always given up, so the few that reach their ends
say little about the lower levels. But the weight that first crosses a level is unbiased for the
chance to reach it. So each new record of a path is booked at once: its weight is added at the new
best score, and taken away at the old one.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.results._tree import enlarged


@stored("records", "scores weights families size latest")
class Records:
    """The first ``size`` rows are the records: a score, its net weight, and the family."""

    def __init__(self, scores: Array, weights: Array, families: Array) -> None:
        self.scores = scores.copy()
        self.weights = weights.copy()
        self.families = families.copy()
        self.size = len(scores)
        self.latest = np.arange(self.size)  # the record of each running path

    def follow(self, chosen: Array, best: Array, weights: Array, families: Array) -> None:
        """The paths ``chosen`` have run on, and ``best`` is their highest score since."""
        self.latest = self.latest[chosen]
        risen = np.flatnonzero(best > self.scores[self.latest])
        if self.size + len(risen) > len(self.scores):
            self._make_room(len(risen))
        self.withdraw(risen, weights[risen])
        new = slice(self.size, self.size + len(risen))
        self.scores[new] = best[risen]
        self.weights[new] = weights[risen]
        self.families[new] = families[risen]
        self.latest[risen] = np.arange(new.start, new.stop)
        self.size = new.stop

    def withdraw(self, paths: Array, weights: Array) -> None:
        """Take these paths' weights off their latest records, to be counted elsewhere."""
        np.subtract.at(self.weights, self.latest[paths], weights)

    def entries(self) -> tuple[Array, Array, Array]:
        """The scores, positive weights and families that stand for the misses in the sample."""
        rows = np.flatnonzero(self.weights[: self.size])
        scores = self.scores[rows]
        weights = _without_debts(scores, self.weights[rows])
        is_kept = weights > 0
        return scores[is_kept], weights[is_kept], self.families[rows[is_kept]]

    def _make_room(self, n_new: int) -> None:
        """Drop the records that have no weight and no running path, and enlarge the arrays."""
        is_needed = self.weights[: self.size] != 0
        is_needed[self.latest] = True
        rows = np.flatnonzero(is_needed)
        self.latest = (np.cumsum(is_needed) - 1)[self.latest]
        self.size = len(rows)
        room = 2 * (self.size + n_new)
        self.scores = enlarged(self.scores[rows], room)
        self.weights = enlarged(self.weights[rows], room)
        self.families = enlarged(self.families[rows], room)


def _without_debts(scores: Array, weights: Array) -> Array:
    """Weights with nearly the same tail, none of them negative.

    A record is in debt if more weight has passed it than reached it, as roulette allows. The tail
    then rises there, and is replaced by the nearest one that does not.
    """
    if weights.min(initial=0.0) >= 0:
        return weights
    _, level = np.unique(-scores, return_inverse=True)
    tail = np.cumsum(np.bincount(level, weights))
    masses = np.diff(isotonic_regression(tail).x.clip(0), prepend=0.0)
    # Each level's mass is shared among its records of positive weight.
    credits = weights.clip(0)
    totals = np.bincount(level, credits)
    return credits * np.divide(masses, totals, out=np.zeros_like(masses), where=totals > 0)[level]
