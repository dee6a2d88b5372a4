"""A population of a static model's inputs, conditioned on ever higher levels."""

import math
from typing import Any

import numpy as np

from rareest._kernels.metropolis import Target
from rareest._kernels.resampling import divide, take
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.estimators._levels import LevelLog, Offspring
from rareest.estimators._moves import Mover, Tuning, check_kernel, stuck_doubts
from rareest.estimators._physical import in_physical_units, spare_bytes
from rareest.models._static import InputModel, Score
from rareest.results._collector import Collector
from rareest.results._sample import WeightedSample


@storable
class Cloud:
    """Equally weighted particles. Those that die stay in the sample, for the tail below."""

    def __init__(self, model: InputModel, run: Run, n: int, keep_states: bool = False) -> None:
        self.x = model._inputs._draw(n, run.stream)
        check_kernel(model, run, self.x)
        self.scores = run.evaluate(Score(model), self.x)[0]
        self.families = np.arange(n, dtype=np.int32)
        self.log_weight, self.log_factors = -math.log(n), 0.0
        self.threshold = math.inf if model.threshold is None else model.threshold
        self.tuning = Tuning.first(model, self.x)
        self.levels = LevelLog()
        self.dead = Collector(n, math.inf if keep_states else spare_bytes(model))

    @property
    def log_mass(self) -> float:
        """The estimated probability of the last level."""
        return self.log_weight + math.log(len(self.x)) if len(self.x) else -math.inf

    def __len__(self) -> int:
        return len(self.x)

    def split(
        self,
        mover: Mover,
        level: float,
        offspring: Offspring,
        n_moves: int,
        tuning: Tuning | None = None,
    ) -> None:
        """Kill all but the parents, and grow each parent into a chain above ``level``.

        Every state of a chain, its start included, is a particle of the new population. Given a
        ``tuning``, the kernel is that and no other; otherwise it tunes itself.
        """
        starts, counts = take(self.x, offspring.parents), offspring.counts
        n_active = np.cumsum(np.bincount(counts)[::-1])[::-1][2:].copy()
        x, scores, acceptance = mover.chains(
            starts,
            self.scores[offspring.parents],
            Target.above(np.full(len(starts), level)),
            tuning or self.tuning,
            n_active,
            n_moves,
            adapt=tuning is None,
            keep_starts=True,
        )
        self.bury(divide(self.scores, level)[0])
        families = self.families[offspring.parents]
        self.levels.add(level, offspring.survival, acceptance, families)
        self.families = np.concatenate([families, *(families[:n] for n in n_active)])
        self.x, self.scores = x, scores
        self.log_weight -= offspring.log_mean
        self.log_factors += offspring.log_factor

    def bury(self, rows: Array) -> None:
        scores = take(self.scores, rows)
        # Keeping the whole array is free of copying, and worth it when most of it dies.
        x, index = (self.x, rows) if 2 * len(rows) > len(self.x) else (self.x[rows], None)
        essential = bool(scores.max(initial=-np.inf) >= self.threshold)
        self.dead.add(
            scores,
            self.log_weight,
            take(self.families, rows),
            self.log_factors,
            x,
            index,
            essential,
        )

    def sample(self, model: InputModel, **details: Any) -> WeightedSample:
        """End the run: the living join the dead."""
        is_plain = not self.dead.chunks and not len(self.levels)
        self.dead.add(
            self.scores, self.log_weight, self.families, self.log_factors, self.x, None, True
        )
        table = self.levels.table()
        doubts = stuck_doubts(table["level"], table["acceptance"]) + details.pop("doubts", ())
        n_trials = len(self.x) if is_plain else None
        return in_physical_units(
            self.dead.sample(doubts=doubts, n_trials=n_trials, **details), model, True
        )
