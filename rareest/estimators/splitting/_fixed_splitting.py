"""Fixed splitting: a branching process, with a given mean number of offspring at each level."""

from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_number
from rareest.estimators.splitting._fixed_levels import FixedLevels
from rareest.estimators.splitting._level_pilot import LevelPilot
from rareest.estimators.splitting._levels import Offspring, multiply
from rareest.models._goals import Goal
from rareest.models._views import Views
from rareest.results._doubts import Code, Doubt

# The default of max_particles: this many times n_particles, and at least this many in all.
MOST_GROWTH = 50
LEAST_LIMIT = 100_000


class FixedSplitting(FixedLevels):
    """Each particle that reaches a level splits on its own, so the population is free to vary.

    It dies out if the offspring are too few, and explodes if they are too many.

    Parameters
    ----------
    levels : list of float or int, optional
        As for ``FixedEffortSplitting``.
    n_offspring : float or list of float, optional
        The mean number of particles that one becomes, at least 1: one for all levels, or one
        for each level below the threshold. By default a pilot run chooses them, to keep the
        population steady.
    n_particles : int, default=10_000
        The size of the first population.
    max_particles : int, optional
        Stop, and say so, rather than let the population grow past this. By default it is 50
        times ``n_particles``, and at least 100,000.
    n_moves, store_paths : optional
        As for ``AdaptiveSplitting``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    levels_, n_offspring_ : ndarray
        The levels below the threshold, and the mean offspring number at each.
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``.

    References
    ----------
    .. [1] H. Kahn and T. E. Harris, "Estimation of particle transmission by random sampling",
       National Bureau of Standards Applied Mathematics Series 12 (1951).
    .. [2] P. Glasserman, P. Heidelberger, P. Shahabuddin and T. Zajic, "Multilevel splitting for
       estimating rare event probabilities", Operations Research 47 (1999).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gamblers_ruin(threshold=20)
    >>> splitting = rareest.FixedSplitting(levels=[5, 10, 15], n_offspring=8, random_state=0)
    >>> estimate = splitting.fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    def __init__(
        self,
        *,
        levels: Any = None,
        n_offspring: Any = None,
        n_particles: int = 10_000,
        max_particles: int | None = None,
        n_moves: int | None = None,
        store_paths: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.levels = levels
        self.n_offspring = n_offspring
        self.n_particles = n_particles
        self.max_particles = max_particles
        self.n_moves = n_moves
        self.store_paths = store_paths
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        super()._check(views)
        if self.max_particles is not None:
            check_count("max_particles", self.max_particles, int(self.n_particles))
        if self.n_offspring is None:
            return
        for mean in np.array(self.n_offspring, object, ndmin=1):
            check_number("n_offspring", mean, 1, ends="[)")
        if np.ndim(self.n_offspring) and not self._has_one_for_each_level(views.goal):
            raise ValueError("a list of n_offspring needs a list of levels, and one for each")

    def _has_one_for_each_level(self, goal: Goal) -> bool:
        """A threshold that ends the list of levels may have an offspring number or not."""
        if not np.ndim(self.levels):
            return False
        return len(self.n_offspring) in (len(self.levels), len(self._given_levels(goal)))

    def _is_settled(self) -> bool:
        return self.n_offspring is not None and super()._is_settled()

    def _settle(self, goal: Goal, pilot: LevelPilot | None) -> None:
        super()._settle(goal, pilot)
        if pilot is not None and self.n_offspring is None:
            self.n_offspring_ = pilot.offspring_numbers(self.levels_)
            return
        if pilot is not None and self.levels is None and self.n_offspring > 1:
            self.levels_ = pilot.levels(None, survival=1 / self.n_offspring)
        self.n_offspring_ = np.resize(np.array(self.n_offspring, float), len(self.levels_))

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring | Doubt:
        mean = self.n_offspring_[stage]
        most = self.max_particles or max(MOST_GROWTH * int(self.n_particles), LEAST_LIMIT)
        if len(survivors) * mean <= most:
            return multiply(survivors, n, mean, run.stream)
        message = (
            f"the population exploded: at level {stage + 1} it would have grown to "
            f"{len(survivors) * mean:,.0f}, past max_particles={most:,}. Lower n_offspring, "
            "or leave it to the pilot run"
        )
        return Doubt(Code.EXPLOSION, message)
