"""A small adaptive run that fixes the levels, offspring numbers and step sizes of a later one."""

import math

import numpy as np

from rareest._calibration import Levels
from rareest._running import BudgetSpent, Run
from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest.estimators._moves import MetropolisKernel, StepSize
from rareest.estimators.splitting._adaptive_splitting import split_inputs
from rareest.estimators.splitting._base import split_paths
from rareest.estimators.splitting._levels import Depth
from rareest.estimators.splitting._static_population import StaticPopulation
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.results._sample import WeightedSample


def pilot_of_inputs(
    latent: Latent, run: Run, n_final: int, last: float, n_moves: int | None
) -> "LevelPilot":
    """Split a static model up to the level ``last``, for a run of ``n_final`` particles."""
    n = pilot_size(n_final)
    population = run.keep(StaticPopulation, latent, run, n)
    steps: list[StepSize] = run.keep(list)
    kernel = MetropolisKernel(latent, run)
    split_inputs(population, kernel, int(Levels.PILOT_KILLED * n), n_moves, Depth(last), steps)
    _require_finished(run)
    tuned_at = population.levels.table()["level"]
    return LevelPilot(population.sample(latent), last, steps or [population.step], tuned_at)


def pilot_of_paths(process: Process, run: Run, n_final: int, last: float) -> "LevelPilot":
    """Split paths up to the level ``last``, killing half at each level."""
    n = pilot_size(n_final)
    process = process.with_goal(threshold=last if last < math.inf else None)
    sample, _ = split_paths(process, run, n, n // 2, Depth(last))
    _require_finished(run)
    return LevelPilot(sample, last, [], np.empty(0))


def pilot_size(n_final: int) -> int:
    return int(np.clip(n_final // Levels.PILOT_SHARE, *Levels.PILOT_RANGE))


def _require_finished(run: Run) -> None:
    if run.shortfall:
        raise BudgetSpent(run.shortfall)


@stored(
    "level pilot",
    "scores log_tail last steps tuned_at",
    version=2,
    upgrade=changing({"steps": [], "tuned_at": np.empty(0)}, tunings="steps"),
    formerly="LevelPilot",
)
class LevelPilot:
    """The pilot's estimate of the tail, at each of the scores that it saw below the event.

    For a static model, ``steps`` holds the step size that it found at each level of ``tuned_at``.
    """

    def __init__(
        self, sample: WeightedSample, last: float, steps: list[StepSize], tuned_at: Array
    ) -> None:
        scores = sample.need_scores()
        in_event = scores.values >= last if scores.hits is None else scores.hits
        ranked = np.where(in_event, np.inf, scores.values)
        self.scores, index = np.unique(ranked, return_inverse=True)
        log_masses = np.full(len(self.scores), -np.inf)
        np.logaddexp.at(log_masses, index, sample.log_weights)
        self.log_tail = np.logaddexp.accumulate(log_masses[::-1])[::-1]
        self.last = last
        self.steps = steps
        self.tuned_at = tuned_at

    def levels(self, count: int | None, survival: float = Levels.FIXED_SURVIVAL) -> Array:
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
        """The mean numbers that bring the population back to its first size at every level."""
        index = np.searchsorted(self.scores, levels).clip(max=len(self.scores) - 1)
        return np.exp(-np.diff(self.log_tail[index], prepend=0.0)).clip(1.0)

    def step_at(self, level: float) -> StepSize:
        """The step size that the pilot found at its last level below this one."""
        return self.steps[max(int(np.searchsorted(self.tuned_at, level)) - 1, 0)]
