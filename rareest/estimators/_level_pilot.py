"""A small adaptive run that fixes the levels, offspring numbers and step sizes of a later one."""

import math
from typing import Any

import numpy as np

from rareest._running import BudgetSpent, Run
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.estimators._adaptive_splitting import climb
from rareest.estimators._cloud import Cloud
from rareest.estimators._levels import LOG_FLOOR, Goal
from rareest.estimators._moves import Tuning
from rareest.estimators._splitting import split_paths
from rareest.models import StaticModel

SURVIVAL = 0.15  # from one fixed level to the next


@storable
class LevelPilot:
    """The pilot's estimate of the tail, at each of the scores that it saw below the event."""

    def __init__(
        self, model: Any, run: Run, n_final: int, n_moves: int, levels: Array | None
    ) -> None:
        last = math.inf if model.threshold is None else model.threshold
        if levels is not None and not model._has_answer:
            last = levels[-1] if len(levels) else -math.inf
        goal, n = Goal(last, LOG_FLOOR), int(np.clip(n_final // 10, 500, 5000))
        if isinstance(model, StaticModel):
            cloud = run.keep(Cloud, model, run, n)
            self.tunings: list[Tuning] = run.keep(list)
            climb(model, run, cloud, int(0.8 * n), n_moves, goal, self.tunings)
            self.tunings = self.tunings or [cloud.tuning]
            self.tuned_at, sample = cloud.levels.table()["level"], cloud.sample(model)
        else:
            sample, _ = split_paths(
                model._with(threshold=last if last < math.inf else None), run, n, n // 2, goal
            )
        if run.shortfall:
            raise BudgetSpent(run.shortfall)

        scores = sample.need_scores()
        in_event = scores >= last if sample.hits is None else sample.hits
        self.scores, index = np.unique(np.where(in_event, np.inf, scores), return_inverse=True)
        log_tail = np.full(len(self.scores), -np.inf)
        np.logaddexp.at(log_tail, index, sample.log_weights)
        self.log_tail = np.logaddexp.accumulate(log_tail[::-1])[::-1]
        self.last = last

    def levels(self, count: int | None, survival: float = SURVIVAL) -> Array:
        """Levels that cut the way to the event into equal ratios. The threshold counts as one."""
        depth = -self.log_tail[-1]
        count = count or max(round(depth / -math.log(survival)), 1)
        wanted = -depth * np.arange(1, count) / count
        # With few distinct scores, take whichever is nearest.
        midpoints = -(self.log_tail[1:] + self.log_tail[:-1]) / 2
        chosen = np.unique(np.searchsorted(midpoints, -wanted))
        levels = self.scores[chosen[chosen > 0]]
        return levels[levels < self.last]

    def offspring_numbers(self, levels: Array) -> Array:
        """Those that bring the population back to its first size at every level."""
        index = np.searchsorted(self.scores, levels).clip(max=len(self.scores) - 1)
        return np.exp(-np.diff(self.log_tail[index], prepend=0.0)).clip(1.0)

    def tuning(self, level: float) -> Tuning:
        """The step size that the pilot found at its last level below this one."""
        return self.tunings[max(int(np.searchsorted(self.tuned_at, level)) - 1, 0)]
