"""Adaptive multilevel splitting (Cérou and Guyader, 2007), also known as subset simulation."""

import math
from dataclasses import replace
from typing import Any

from scipy import special

from rareest._calibration import Levels
from rareest._kernels.arrays import order_statistic
from rareest._kernels.resampling import divide
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_number
from rareest.estimators._moves import MetropolisKernel, StepSize
from rareest.estimators.splitting._base import Adaptive
from rareest.estimators.splitting._levels import Depth, share_out
from rareest.estimators.splitting._static_population import StaticPopulation
from rareest.models._latent import Latent
from rareest.models._views import Views
from rareest.results._sample import WeightedSample


class AdaptiveSplitting(Adaptive):
    """Kill the lowest particles, regrow the population from the others, and repeat.

    This is adaptive multilevel splitting, which for a static model is also called subset
    simulation. The probability is the product of the shares that survive. A static model's
    survivors grow by Metropolis chains. A chain's or a hitting model's paths are copied up to the
    point where they first rose above the level, and run on from there.

    On a static model, 2% more calls then look for a part of the event that the score does not lead
    to. If they find one, importance sampling adds it.

    Parameters
    ----------
    n_particles : int, default=10_000
        The size of the population.
    survival : float in (0, 1), optional
        The share to keep at each level. By default 0.1 for a static model, 0.3 with a ``kernel``
        of your own, and 0.5 for paths. Particles that tie with the level all die, so the real
        share can be lower.
    n_moves : int, optional
        Static models: Metropolis moves between two kept states of a chain. By default 1, or
        for a ``kernel`` of your own as many as it takes to move the states. If both this and
        ``survival`` are left alone, an event that looks rarer than 1e-13 gets 4 and 0.25.
    importance : LearnedImportance or callable, optional
        Chains and hitting models: the importance function, or reaction coordinate. It guides the
        splitting in place of the score, and the event stays the same. A function takes ``(x)``,
        or for a chain also ``(x, t)``. Only the order of its values counts.
    min_probability : float, optional
        Split until the probability has fallen to this. By default the run ends at the
        threshold, or without one at 1e-10.
    store_paths : bool, default=False
        Keep whole paths. For a static model, keep the inputs of every level.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    importance_ : object
        Chains and hitting models: the guide that the run used. A learned one can be passed as
        ``importance`` again.
    diagnostics_ : dict of ndarray
        For each level: the ``level``, the ``survival``, the Metropolis ``acceptance`` (NaN for
        paths) and the number of ``families`` left.

    References
    ----------
    .. [1] S.-K. Au and J. L. Beck, "Estimation of small failure probabilities in high dimensions by
       subset simulation", Probabilistic Engineering Mechanics 16 (2001).
    .. [2] F. Cérou and A. Guyader, "Adaptive multilevel splitting for rare event analysis",
       Stochastic Analysis and Applications 25 (2007).
    .. [3] C.-E. Bréhier, M. Gazeau, L. Goudenège, T. Lelièvre and M. Rousset, "Unbiasedness of some
       generalized adaptive multilevel splitting algorithms", Annals of Applied Probability 26
       (2016).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.exponential_sum()
    >>> estimate = rareest.AdaptiveSplitting(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    def __init__(
        self,
        *,
        n_particles: int = 10_000,
        survival: float | None = None,
        n_moves: int | None = None,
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
        self.survival = survival
        self.n_moves = n_moves
        self.importance = importance
        self.min_probability = min_probability
        self.store_paths = store_paths
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        super()._check(views)
        if self.survival is not None:
            check_number("survival", self.survival, 0, 1)

    def _n_killed(self, default_survival: float) -> int:
        n = int(self.n_particles)
        n_survivors = round(n * (self.survival or default_survival))
        return n - min(max(n_survivors, 1), n - 1)

    def _points_scored(self, n: int, decades: float) -> float:
        survival = self.survival or Levels.STATIC_SURVIVAL
        n_moves = self.n_moves or 1
        is_default = self.survival is None and self.n_moves is None
        if is_default and 10**-decades < special.ndtr(-Levels.DEEP):
            survival, n_moves = Levels.DEEP_SURVIVAL, Levels.DEEP_MOVES
        return n * (1 + (1 - survival) * n_moves * decades / -math.log10(survival))

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        population = run.keep(StaticPopulation, latent, run, n, self.store_paths)
        tunes_moves = population.step.n_moves is not None and self.n_moves is None
        is_default = self.survival is None and self.n_moves is None and not tunes_moves
        is_version_1 = run.began_in_version == 1  # which had one survival for all static runs
        survival = Levels.STATIC_SURVIVAL
        if tunes_moves and not is_version_1:
            survival = Levels.KERNEL_SURVIVAL
        cause = split_inputs(
            population,
            MetropolisKernel(latent, run),
            self._n_killed(survival),
            self._given_moves(),
            Depth.of(latent.goal, self.min_probability),
            may_slow_down=is_default and not is_version_1,
        )
        self.diagnostics_ = population.levels.table()
        return population.sample(latent).with_report(extinction=cause)


def split_inputs(
    population: StaticPopulation,
    kernel: MetropolisKernel,
    usually_killed: int,
    n_moves: int | None,
    depth: Depth,
    steps: list[StepSize] | None = None,
    may_slow_down: bool = False,
) -> str | None:
    """Subset simulation, down to ``depth``. Returns why the run fell short, if it may have.

    The step size of each level is appended to ``steps``. Every level costs families, so with
    ``may_slow_down`` a run that is heading for a deep event kills fewer and makes more moves.
    """
    run = kernel.run
    n = len(population)
    with run.within_budget():
        while True:
            run.save_point()
            run.report(f"level {len(population.levels) + 1}", population.log_mass)
            is_slow = may_slow_down and depth.is_deep(population.levels)
            n_killed = max(int((1 - Levels.DEEP_SURVIVAL) * n), 1) if is_slow else usually_killed
            level = order_statistic(population.scores, n_killed - 1)
            if level >= depth.level:
                return None
            _, survivors = divide(population.scores, level)
            if not len(survivors):
                return depth.why_short(level, extinct=True)
            if population.log_mass + math.log(1 - n_killed / n) <= depth.log_probability:
                return depth.why_short(level, extinct=False)
            offspring = share_out(survivors, n, n, run.stream)
            population.split(kernel, level, offspring, Levels.DEEP_MOVES if is_slow else n_moves)
            if steps is not None:
                steps.append(replace(population.step))
    return None
