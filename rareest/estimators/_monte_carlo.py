"""Plain Monte Carlo."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count
from rareest.estimators import _draws
from rareest.estimators._base import Estimator
from rareest.estimators._physical import in_physical_units
from rareest.models._base import Model
from rareest.models._black_boxes import unboxed, unbranched
from rareest.models._markov import MarkovModel
from rareest.models._static import InputModel
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results._stores import Store, ThinnedStore, WeightedStore

POOL_BYTES = 2**24


class MonteCarlo(Estimator):
    """Independent runs of the model, with an exact binomial interval, in bounded memory.

    A relative error r takes about 1 / (P r²) samples, so this is for checks and for common
    events. For a Feynman-Kac or a Gibbs model it averages the weights, and keeps them all.

    Parameters
    ----------
    n_samples : int
        The number of runs.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.
    """

    _serves = (Model,)
    _is_branching = False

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
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: Any) -> None:
        n = check_count("n_samples", self.n_samples)
        if not hasattr(model, "score"):
            _draws.check_room(model, n)
        self._check_calls(n * float(getattr(model, "n_steps", 1)), "n_samples or n_steps")
        is_uncopied = isinstance(model, MarkovModel) and unbranched(model)[1]
        if is_uncopied and (self.checkpoint is not None or self.n_jobs not in (None, 1)):
            raise ValueError(
                "these states have no true copies, so they can be neither stored in a checkpoint "
                "nor sent to n_jobs workers: leave both at None"
            )

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        is_uncopied = False
        if isinstance(model, MarkovModel):
            model, is_uncopied = unbranched(model)
        if is_uncopied:  # whatever joblib's own configuration says
            run.workers.count = 1
        store: Store
        if hasattr(model, "score"):
            capacity = int(np.clip(POOL_BYTES / _draws.row_bytes(model), 2**12, 2**18))
            threshold = math.nan if model.threshold is None else model.threshold
            store = run.keep(ThinnedStore, threshold, capacity)
        else:
            store = run.keep(WeightedStore, -math.inf, 0)
        sample = _draws.fill(
            store, model, run, int(self.n_samples), partial(_draws.draw, model, run)
        )
        sample = replace(sample, advice="raise n_samples, or use an estimator for rare events")
        if is_uncopied:
            sample = replace(sample, states=States(unboxed(sample.states.values)))
        return in_physical_units(sample, model) if isinstance(model, InputModel) else sample
