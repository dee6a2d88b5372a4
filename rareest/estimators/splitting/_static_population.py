"""A population of latent points, conditioned on ever higher levels."""

import math
from dataclasses import replace

import numpy as np

from rareest._kernels.metropolis import Target
from rareest._kernels.resampling import divide, take
from rareest._running import Run
from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest._validation import check_memory
from rareest.estimators._custom_moves import check_kernel
from rareest.estimators._moves import MetropolisKernel, StepSize, first_scores, stuck_doubts
from rareest.estimators._physical import in_physical_units, spare_bytes
from rareest.estimators.splitting._levels import LevelLog, Offspring
from rareest.models._latent import Latent
from rareest.results._collector import Collector
from rareest.results._parts import Counting
from rareest.results._sample import WeightedSample

POINTS_A_PARTICLE = 5.0  # copies of its inputs that are held at once, roughly
PARTICLE_BYTES = 64  # for its scores, weight and family


def check_population_memory(latent: Latent, n: int) -> None:
    n_bytes = n * (POINTS_A_PARTICLE * latent.particle_bytes() + PARTICLE_BYTES)
    check_memory(n_bytes, f"n_particles={n:,}")


@stored(
    "static population",
    "x scores shown families log_weight log_factors threshold step levels retired",
    version=3,
    upgrade=changing({"shown": None}, tuning="step", dead="retired"),
    formerly="Cloud",
)
class StaticPopulation:
    """Equally weighted particles. Those that are killed stay in the sample, for the tail below."""

    def __init__(self, latent: Latent, run: Run, n: int, keep_states: bool = False) -> None:
        self.x = latent.inputs.draw(n, run.stream)
        check_kernel(latent, run.stream, self.x)
        self.scores, self.shown = first_scores(latent, run, self.x)
        self.families = np.arange(n, dtype=np.int32)
        self.log_weight = -math.log(n)
        self.log_factors = 0.0
        self.threshold = latent.goal.last_level
        self.step = StepSize.first(latent, self.x)
        if run.began_in_version == 1:  # which always made one move
            self.step.n_moves = None
        self.levels = LevelLog()
        self.retired = Collector(n, math.inf if keep_states else spare_bytes(latent))

    @property
    def log_mass(self) -> float:
        """The estimated probability of the last level."""
        return self.log_weight + math.log(len(self.x)) if len(self.x) else -math.inf

    @property
    def own_scores(self) -> Array:
        """The scores in the model's own units. The run is steered by ``scores``."""
        return self.scores if self.shown is None else self.shown

    def __len__(self) -> int:
        return len(self.x)

    def split(
        self,
        kernel: MetropolisKernel,
        level: float,
        offspring: Offspring,
        n_moves: int | None,
        step: StepSize | None = None,
    ) -> None:
        """Kill all but the parents, and grow each parent into a chain above ``level``.

        Every state of a chain, its start included, is a particle of the new population. Given a
        ``step``, the kernel keeps to that; otherwise it tunes itself.
        """
        n_with_at_least = np.cumsum(np.bincount(offspring.counts)[::-1])[::-1]
        n_active = n_with_at_least[2:].copy()  # the chains that go on, in each round
        starts = take(self.x, offspring.parents)
        adapt = step is None
        if step is None:
            step = self.step
            kernel.reshape(step, self.log_mass, starts, self.x)
        x, scores, shown, acceptance = kernel.chains(
            starts,
            self.scores[offspring.parents],
            Target.above(np.full(len(offspring.parents), level)),
            step,
            n_active,
            n_moves or step.n_moves or 1,
            adapt=adapt,
            keep_starts=True,
            shown=None if self.shown is None else self.shown[offspring.parents],
        )
        if adapt and n_moves is None and len(n_active):
            n_parents = len(offspring.parents)
            step.tune_moves(x[:n_parents], x[n_parents : n_parents + n_active[0]])
        killed, _ = divide(self.scores, level)
        self._retire(killed)
        families = self.families[offspring.parents]
        self.levels.add(level, offspring.survival, acceptance, families)
        self.x = x
        self.scores = scores
        self.shown = shown
        self.families = np.concatenate([families, *(families[:n] for n in n_active)])
        self.log_weight -= offspring.log_mean
        self.log_factors += offspring.log_factor

    def sample(self, latent: Latent) -> WeightedSample:
        """End the run: the living join the retired."""
        is_plain = not self.retired.chunks and not len(self.levels)
        self.retired.add(
            self.own_scores,
            self.log_weight,
            self.families,
            self.log_factors,
            self.x,
            essential=True,
        )
        table = self.levels.table()
        sample = self.retired.sample().with_doubts(
            *stuck_doubts(table["level"], table["acceptance"])
        )
        on_what = "" if latent.process is None else " on the chain itself"
        advice = f"raise n_particles and n_moves, or use AutoEstimator{on_what}"
        sample = sample.with_report(advice=advice)
        if is_plain:
            sample = replace(sample, variance=Counting(len(self.x)))
        return in_physical_units(sample, latent, with_witnesses=True)

    def _retire(self, rows: Array) -> None:
        scores = take(self.own_scores, rows)
        families = take(self.families, rows)
        # Keeping the whole array is free of copying, and worth it when most of it retires.
        keeps_all = 2 * len(rows) > len(self.x)
        x = self.x if keeps_all else self.x[rows]
        index = rows if keeps_all else None
        essential = bool(scores.max(initial=-np.inf) >= self.threshold)
        self.retired.add(scores, self.log_weight, families, self.log_factors, x, index, essential)
