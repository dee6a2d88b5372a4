"""Adaptive multilevel splitting (Cérou and Guyader, 2007), also known as subset simulation."""

import math
from typing import Any

import numpy as np

from rareest._kernels.resampling import divide
from rareest._running import Run
from rareest._typing import FilePath, Function, Seed
from rareest._validation import check_number
from rareest.estimators._cloud import Cloud
from rareest.estimators._levels import Goal, share_out
from rareest.estimators._moves import Mover, Tuning
from rareest.estimators._splitting import _Adaptive
from rareest.models import StaticModel
from rareest.results._sample import WeightedSample

STATIC_SURVIVAL = 0.1
PATH_SURVIVAL = 0.5


class AdaptiveSplitting(_Adaptive):
    """Kill the lowest particles, regrow the population from the others, and repeat.

    The probability is the product of the shares that survive. A static model's survivors grow
    by Metropolis chains. A chain's or a hitting model's paths are copied up to the point where
    they first rose above the level, and run on from there.

    Parameters
    ----------
    n_particles : int
        The size of the population.
    survival : float in (0, 1), optional
        The share to keep at each level: 0.1 for a static model and 0.5 for paths by default.
        Particles that tie with the level all die, so the real share can be lower.
    n_moves : int, optional
        Static models: Metropolis moves between two kept states of a chain; by default 1.
    importance : callable, optional
        Paths: ``importance(x)``, or for a chain also ``importance(x, t)``, guides the splitting
        in place of the score. The event stays the same.
    min_probability : float, optional
        Split until the probability has fallen to this. By default the run ends at the
        threshold, or without one at 1e-10.
    store_paths : bool
        Keep whole paths. For a static model, keep the inputs of every level.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    diagnostics_ : dict of ndarray
        For each level: the ``level``, the ``survival``, the Metropolis ``acceptance`` (NaN for
        paths) and the number of ``families`` left.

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
        self.survival = survival
        self.n_moves = n_moves
        self.importance = importance
        self.min_probability = min_probability
        self.store_paths = store_paths
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: Any) -> None:
        super()._check(model)
        if self.survival is not None:
            check_number("survival", self.survival, 0, 1)

    def _n_killed(self, model: Any) -> int:
        default = STATIC_SURVIVAL if isinstance(model, StaticModel) else PATH_SURVIVAL
        n = int(self.n_particles)
        return n - min(max(round(n * (self.survival or default)), 1), n - 1)

    def _split_static(self, model: StaticModel, run: Run, cloud: Cloud) -> WeightedSample:
        goal, n_moves = self._goal(model), int(self.n_moves or 1)
        cause = climb(model, run, cloud, self._n_killed(model), n_moves, goal)
        return cloud.sample(model, extinction=cause)


def climb(
    model: StaticModel,
    run: Run,
    cloud: Cloud,
    n_killed: int,
    n_moves: int,
    goal: Goal,
    tunings: list[Tuning] | None = None,
) -> str | None:
    """Raise the level until the goal. Returns why the run fell short, if it may have."""
    mover, n = Mover(model, run), len(cloud.x)
    with run.within_budget():
        while True:
            run.save_point()
            run.report(f"level {len(cloud.levels) + 1}", cloud.log_mass)
            level = float(np.partition(cloud.scores, n_killed - 1)[n_killed - 1])
            if level >= goal.level:
                return None
            survivors = divide(cloud.scores, level)[1]
            if not len(survivors):
                return goal.why_short(level, extinct=True)
            if cloud.log_mass + math.log(1 - n_killed / n) <= goal.log_probability:
                return goal.why_short(level, extinct=False)
            cloud.split(mover, level, share_out(survivors, n, n, run.stream), n_moves)
            if tunings is not None:
                tunings.append(Tuning(cloud.tuning.step, cloud.tuning.units))
    return None
