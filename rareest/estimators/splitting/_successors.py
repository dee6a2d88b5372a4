"""The particles that will replace the lowest ones in the last-particle algorithm.

They are computed in batches, ahead of their turn. last_particle.pyx says why that is exact.
"""

import math

import numpy as np

from rareest._kernels import last_particle
from rareest._kernels.metropolis import Target
from rareest._running import Run
from rareest._storage.schemas import Fields, stored
from rareest.estimators._moves import MetropolisKernel
from rareest.estimators.splitting._static_population import StaticPopulation


def _upgrade(old: Fields, version: int) -> Fields:
    if version == 1:
        old["summed_rates"], old["n_chains"] = old.pop("rates")
    return {"shown": None, "tunes_at_once": True, **old}


@stored(
    "successors",
    "heap x scores shown families parents logged_weight level summed_rates n_chains tunes_at_once",
    version=4,
    upgrade=_upgrade,
    formerly="Successors",
)
class Successors:
    """Row i of the arrays is the particle that will replace particle i of the population."""

    def __init__(self, population: StaticPopulation, run: Run) -> None:
        n = len(population)
        self.heap = last_particle.make_heap(population.scores)
        self.x = population.x.copy()
        self.scores = np.full(n, np.nan)  # NaN until the successor is computed
        self.shown = None if population.shown is None else np.empty(n)
        self.families = np.zeros(n, np.int32)
        self.parents = np.full(n, -1, np.int32)
        self.level = -math.inf
        # Older runs tuned the step while a batch ran. So few chains are biased by that.
        self.tunes_at_once = run.began_in_version == 1

        # Since the last row of the diagnostics.
        self.logged_weight = population.log_weight
        self.summed_rates = 0.0
        self.n_chains = 0.0

    def prepare(
        self, population: StaticPopulation, kernel: MetropolisKernel, n_moves: int, ceiling: float
    ) -> None:
        """Compute successors for the lowest few particles that score below ``ceiling``."""
        # A newcomer lands among the lowest w with chance w/n, so batches end after about √n.
        window = 2 * math.isqrt(len(population))
        stream = kernel.run.stream
        ready = last_particle.plan(
            stream, self.heap, population.scores, self.scores, self.parents, window, ceiling
        )
        if not len(ready):
            return
        parents = self.parents[ready]
        if not self.n_chains:
            kernel.reshape(population.step, population.log_mass, population.x)
        moved = kernel.chains(
            population.x[parents],
            population.scores[parents],
            Target.above(population.scores[ready]),
            population.step,
            np.array([len(ready)]),
            n_moves,
            adapt=self.tunes_at_once,
            shown=None if population.shown is None else population.shown[parents],
        )
        if not self.tunes_at_once:
            kernel.tune_after(population.step, moved.acceptance, len(ready) * n_moves)
        self.x[ready] = moved.x
        self.scores[ready] = moved.scores
        if self.shown is not None:
            self.shown[ready] = moved.shown
        self.families[ready] = population.families[parents]
        self.summed_rates += moved.acceptance * len(ready)
        self.n_chains += len(ready)

    def replace_lowest(self, population: StaticPopulation, log_floor: float) -> None:
        """Replace the lowest particle, for as long as its successor is ready.

        The kernel swaps each pair, so afterwards the rows ``slots`` here hold the killed particles.
        """
        slots, log_weights, log_factors = last_particle.commit(
            self.heap,
            points=population.x,
            scores=population.scores,
            families=population.families,
            next_points=self.x,
            next_scores=self.scores,
            next_families=self.families,
            log_weight=population.log_weight,
            log_factors=population.log_factors,
            log_floor=log_floor,
        )
        if not len(slots):
            return
        population.log_weight = float(log_weights[-1])
        population.log_factors = float(log_factors[-1])
        self.level = float(self.scores[slots[-1]])
        own_scores = self.scores[slots]
        if population.shown is not None and self.shown is not None:
            own_scores = population.shown[slots]
            population.shown[slots] = self.shown[slots]
        population.retired.add(
            own_scores,
            log_weights[:-1],
            self.families[slots],
            log_factors[:-1],
            self.x[slots],
            essential=self.level >= population.threshold,
        )
        self.scores[slots] = np.nan
        self.parents[slots] = -1
        self.log_level(population, least_drop=math.log(2))

    def log_level(self, population: StaticPopulation, least_drop: float) -> None:
        """Add a row to the diagnostics if log P has fallen by more than ``least_drop``."""
        if (drop := self.logged_weight - population.log_weight) > least_drop:
            acceptance = self.summed_rates / self.n_chains if self.n_chains else np.nan
            population.levels.add(self.level, math.exp(-drop), acceptance, population.families)
            self.logged_weight = population.log_weight
            self.summed_rates = self.n_chains = 0.0
