"""The last-particle algorithm (Guyader, Hengartner and Matzner-Løber, 2011)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._kernels import last_particle
from rareest._kernels.metropolis import Target
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import FilePath, Function, Seed
from rareest._validation import check_choice
from rareest.estimators._cloud import Cloud
from rareest.estimators._moves import Mover
from rareest.estimators._splitting import _Adaptive
from rareest.models import StaticModel
from rareest.results._sample import WeightedSample

N_MOVES = 20


class LastParticle(_Adaptive):
    """Adaptive splitting that kills only the lowest particle each time (and any that tie with it).

    For a given population no splitting has a lower variance: P²(P^(-1/n) - 1), if every new
    particle is independent of its parent.

    Parameters
    ----------
    n_particles : int
        The size of the population.
    n_moves : int, optional
        Static models: the Metropolis moves that make each new particle; by default 20.
    interval : {"family", "poisson"}
        "poisson" takes the variance above as true. It is too narrow if the moves are too few or
        the guide is poor; "family" measures the variance, and holds then too.
    importance, min_probability, store_paths
        As for ``AdaptiveSplitting``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``, with a row each time that the probability has halved.
    """

    def __init__(
        self,
        *,
        n_particles: int = 2000,
        n_moves: int | None = None,
        interval: str = "family",
        importance: Function | None = None,
        min_probability: float | None = None,
        store_paths: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_particles = n_particles
        self.n_moves = n_moves
        self.interval = interval
        self.importance = importance
        self.min_probability = min_probability
        self.store_paths = store_paths
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: Any) -> None:
        super()._check(model)
        check_choice("interval", self.interval, ("family", "poisson"))

    def _n_killed(self, model: Any) -> int:
        return 1

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        sample = super()._simulate(model, run)
        if self.interval == "family":
            return sample
        scores = sample.need_scores()
        scores = scores[scores < (np.inf if model.threshold is None else model.threshold)]
        doubts = sample.doubts
        if len(np.unique(scores)) < 0.9 * len(scores):
            doubts += (
                (-np.inf, 'many scores tie, which breaks the Poisson law: use interval="family"'),
            )
        return replace(sample, poisson_rate=int(self.n_particles), doubts=doubts)

    def _split_static(self, model: StaticModel, run: Run, cloud: Cloud) -> WeightedSample:
        goal, mover, n = self._goal(model), Mover(model, run), len(cloud.x)
        successors, cause = run.keep(Successors, cloud), None
        with run.within_budget():
            while (level := float(cloud.scores.min())) < goal.level:
                run.save_point()
                run.report(f"level {level:.4g}", cloud.log_mass)
                extinct = level == cloud.scores.max()
                if extinct or cloud.log_mass <= goal.log_probability:
                    cause = goal.why_short(level, extinct)
                    break
                successors.prepare(cloud, mover, int(self.n_moves or N_MOVES), goal.level)
                successors.replace_lowest(cloud, goal.log_probability - math.log(n))
        successors.log_level(cloud, at_least=0.0)
        return cloud.sample(model, extinction=cause)


@storable
class Successors:
    """The particles that will replace the lowest ones, computed ahead in batches."""

    def __init__(self, cloud: Cloud) -> None:
        n = len(cloud.x)
        self.heap = last_particle.make_heap(cloud.scores)
        self.x, self.scores = cloud.x.copy(), np.full(n, np.nan)
        self.families, self.parents = np.zeros(n, np.int32), np.full(n, -1, np.int32)
        self.logged_weight, self.level = cloud.log_weight, -math.inf
        self.rates = [0.0, 0.0]  # accepted, and all, in chains since the last logged level

    def prepare(self, cloud: Cloud, mover: Mover, n_moves: int, ceiling: float) -> None:
        # A newcomer lands among the lowest w with chance w/n, so batches end after about √n.
        window = 2 * math.isqrt(len(cloud.x))
        ready = last_particle.plan(
            mover.run.stream, self.heap, cloud.scores, self.scores, self.parents, window, ceiling
        )
        if not len(ready):
            return
        parents = self.parents[ready]
        self.x[ready], self.scores[ready], rate = mover.chains(
            cloud.x[parents],
            cloud.scores[parents],
            Target.above(cloud.scores[ready]),
            cloud.tuning,
            np.array([len(ready)]),
            n_moves,
        )
        self.families[ready] = cloud.families[parents]
        self.rates = [self.rates[0] + rate * len(ready), self.rates[1] + len(ready)]

    def replace_lowest(self, cloud: Cloud, log_floor: float) -> None:
        slots, log_weights, log_factors = last_particle.commit(self.heap, cloud, self, log_floor)
        if len(slots):
            scores, self.level = self.scores[slots], float(self.scores[slots[-1]])
            essential = self.level >= cloud.threshold
            cloud.dead.add(
                scores,
                log_weights,
                self.families[slots],
                log_factors,
                self.x[slots],
                None,
                essential,
            )
            self.scores[slots], self.parents[slots] = np.nan, -1
            self.log_level(cloud, at_least=math.log(2))

    def log_level(self, cloud: Cloud, at_least: float) -> None:
        if (drop := self.logged_weight - cloud.log_weight) > at_least:
            rate = self.rates[0] / self.rates[1] if self.rates[1] else np.nan
            cloud.levels.add(self.level, math.exp(-drop), rate, cloud.families)
            self.logged_weight, self.rates = cloud.log_weight, [0.0, 0.0]
