"""The last-particle algorithm (Guyader, Hengartner and Matzner-Løber, 2011)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._calibration import Levels, Trust
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_choice
from rareest.estimators._moves import MetropolisKernel
from rareest.estimators.splitting._base import Adaptive
from rareest.estimators.splitting._levels import Depth
from rareest.estimators.splitting._static_population import StaticPopulation
from rareest.estimators.splitting._successors import Successors
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._views import Views
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import Counting, Poisson
from rareest.results._sample import WeightedSample


class LastParticle(Adaptive):
    """Adaptive splitting that kills only the lowest particle each time (and any that tie with it).

    No splitting with as many particles has a lower variance. For a probability P and n particles
    it is ``P**2 * (P**(-1/n) - 1)``, if every new particle is independent of its parent.

    Parameters
    ----------
    n_particles : int, default=2000
        The size of the population.
    n_moves : int, optional
        Static models: the Metropolis moves that make each new particle. By default 20, and more
        for a ``kernel`` of your own that takes small steps.
    interval : {"family", "poisson"}, default="family"
        "poisson" takes the variance above as true. It is too narrow if the moves are too few or
        the guide is poor; "family" measures the variance, and holds then too.
    importance, min_probability, store_paths : optional
        As for ``AdaptiveSplitting``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    importance_ : object
        As for ``AdaptiveSplitting``.
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``, with a row each time that the probability has halved.

    References
    ----------
    .. [1] A. Guyader, N. Hengartner and E. Matzner-Løber, "Simulation and estimation of extreme
       quantiles and extreme probabilities", Applied Mathematics and Optimization 64 (2011).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear()
    >>> estimate = rareest.LastParticle(n_particles=500, random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    def __init__(
        self,
        *,
        n_particles: int = 2000,
        n_moves: int | None = None,
        interval: str = "family",
        importance: Any = None,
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
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        super()._check(views)
        check_choice("interval", self.interval, ("family", "poisson"))

    def _n_killed(self, default_survival: float) -> int:
        return 1

    def _points_scored(self, n: int, decades: float) -> float:
        return n * (1 + (self.n_moves or Levels.LAST_PARTICLE_MOVES) * decades * math.log(10))

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        return self._with_interval(super()._run_process(process, run), process.goal.last_level)

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        depth = Depth.of(latent.goal, self.min_probability)
        kernel = MetropolisKernel(latent, run)
        population = run.keep(StaticPopulation, latent, run, n, self.store_paths)
        successors = run.keep(Successors, population, run)
        n_moves = int(self.n_moves or Levels.LAST_PARTICLE_MOVES * (population.step.n_moves or 1))
        cause = None
        with run.within_budget():
            while (level := float(population.scores.min())) < depth.level:
                run.save_point()
                run.report(f"level {level:.4g}", population.log_mass)
                extinct = level == population.scores.max()
                if extinct or population.log_mass <= depth.log_probability:
                    cause = depth.why_short(level, extinct)
                    break
                successors.prepare(population, kernel, n_moves, depth.level)
                successors.replace_lowest(population, depth.log_probability - math.log(n))
        successors.log_level(population, least_drop=0.0)
        self.diagnostics_ = population.levels.table()
        sample = population.sample(latent).with_report(extinction=cause)
        return self._with_interval(sample, latent.goal.last_level)

    def _with_interval(self, sample: WeightedSample, threshold: float) -> WeightedSample:
        if self.interval == "family":
            return sample
        scores = sample.need_scores().values
        levels = scores[scores < threshold]
        if len(np.unique(levels)) < Trust.MIN_DISTINCT * len(levels):
            message = 'many scores tie, which breaks the Poisson law: use interval="family"'
            sample = sample.with_doubts(Doubt(Code.TIES, message))
        if isinstance(sample.variance, Counting):  # no particle was killed
            return sample
        return replace(sample, variance=Poisson(int(self.n_particles)))
