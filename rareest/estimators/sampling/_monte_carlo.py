"""Plain Monte Carlo."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count
from rareest.estimators._method import Method
from rareest.estimators._physical import in_physical_units
from rareest.estimators._sizes import Sizes
from rareest.estimators.sampling import _draws
from rareest.estimators.sampling._stores import Store, ThinnedStore, WeightedStore
from rareest.models._black_boxes import boxed, needs_boxes, unboxed, unbranched
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._tasks import Step
from rareest.models._views import ANY_MODEL
from rareest.results._sample import Result, WeightedSample
from rareest.results._states import States

POOL_BYTES = 2**24  # for the highest draws, which are all kept
POOL_RANGE = (2**12, 2**18)  # of their number


class MonteCarlo(Method):
    """Independent runs of the model, with an exact binomial interval, in bounded memory.

    For a probability P, a relative error r takes about 1 / (P r²) samples, so this is for checks
    and for common events. For a Feynman-Kac or a Gibbs model it averages the weights, and keeps
    them all.

    Parameters
    ----------
    n_samples : int, default=100_000
        The number of runs.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    References
    ----------
    .. [1] C. J. Clopper and E. S. Pearson, "The use of confidence or fiducial limits illustrated
       in the case of the binomial", Biometrika 26 (1934).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear(threshold=2)
    >>> f"{MonteCarlo(random_state=0).fit(model).estimate():.2f}"
    '0.02'
    """

    _needs = ANY_MODEL
    _is_branching = False
    _grows_with_depth = False

    def __init__(
        self,
        *,
        n_samples: int = 100_000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_samples = n_samples
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        self._check_size(latent)

    def _check_process(self, process: Process) -> None:
        self._check_size(process)
        is_stored_or_sent = self.checkpoint is not None or self.n_jobs not in (None, 1)
        if needs_boxes(unbranched(process)) and is_stored_or_sent:
            raise ValueError(
                "these states have no true copies, so they can be neither stored in a checkpoint "
                "nor sent to n_jobs workers: leave both at None"
            )

    def _check_size(self, view: Latent | Process) -> None:
        n = check_count("n_samples", self.n_samples)
        if not view.goal.has_score:
            _draws.check_room(view, n)
        self._check_calls(float(n) * view.cost, "n_samples or n_steps")

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        return {"n_samples": _draws.n_within(max_calls, view, result)}

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        sample = self._gather(latent, run, partial(_draws.of_inputs, latent, run))
        return in_physical_units(sample, latent)

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        process = unbranched(process)
        if is_boxed := needs_boxes(process):
            process = boxed(process)
            run.workers.count = 1  # whatever joblib's own configuration says
        sample = self._gather(process, run, partial(_draws.of_paths, Step(process), run))
        return replace(sample, states=States(unboxed(sample.states.values))) if is_boxed else sample

    def _gather(self, view: Latent | Process, run: Run, source: _draws.Source) -> WeightedSample:
        store: Store
        if view.goal.has_score:
            capacity = int(np.clip(POOL_BYTES / view.particle_bytes(), *POOL_RANGE))
            threshold = math.nan if view.goal.threshold is None else view.goal.threshold
            store = run.keep(ThinnedStore, threshold, capacity)
        else:
            store = run.keep(WeightedStore, -math.inf, 0)
        sample = _draws.fill(store, view, run, int(self.n_samples), source)
        return sample.with_report(advice="raise n_samples, or use an estimator for rare events")
