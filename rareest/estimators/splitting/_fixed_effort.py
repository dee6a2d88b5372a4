"""Fixed-effort splitting: the same number of particles at every level."""

from typing import Any

from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest.estimators.splitting._fixed_levels import FixedLevels
from rareest.estimators.splitting._levels import Offspring, share_out


class FixedEffortSplitting(FixedLevels):
    """At each level, share ``n_particles`` places evenly among the particles that reached it.

    The probability is the product of the shares that get from each level to the next. The levels
    are fixed before the run, so the estimate is unbiased.

    Parameters
    ----------
    levels : list of float or int, optional
        Rising scores on the way to the threshold. If a number of levels or nothing is given, a
        pilot run places them so that each is about as hard to pass as the next.
    n_particles : int, default=10_000
        The size of the population at every level.
    n_moves, store_paths : optional
        As for ``AdaptiveSplitting``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    levels_ : ndarray
        The levels below the threshold that the run used.
    diagnostics_ : dict of ndarray
        As for ``AdaptiveSplitting``.

    References
    ----------
    .. [1] M. J. J. Garvels, "The splitting method in rare event simulation", thesis, University of
       Twente (2000).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gamblers_ruin(threshold=20)
    >>> splitting = rareest.FixedEffortSplitting(levels=[5, 10, 15], random_state=0)
    >>> estimate = splitting.fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    def __init__(
        self,
        *,
        levels: Any = None,
        n_particles: int = 10_000,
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
        self.n_particles = n_particles
        self.n_moves = n_moves
        self.store_paths = store_paths
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _offspring(self, stage: int, survivors: Array, n: int, run: Run) -> Offspring:
        return share_out(survivors, n, n, run.stream)
