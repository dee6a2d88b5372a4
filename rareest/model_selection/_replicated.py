"""Independent runs of one estimator, pooled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._base import Estimator
from rareest.model_selection._inner import InnerFits, _Wrapper, for_pooling
from rareest.results import Estimate, _error_bars
from rareest.results._pooling import for_place, pool, some_runs
from rareest.results._sample import WeightedSample

MARGIN = 1.1  # aim a little past rtol, so that the last look seldom decides the stop
MAX_GROWTH = 4
ENTRY_BYTES = 100.0  # for the runs and their pool
RUN_BYTES = 2000.0  # in Python objects
HOPELESS = 100  # times max_runs: no error in the first runs' variance explains such a need


class Replicated(_Wrapper):
    """Run an estimator many times on independent streams, and answer from all the runs together.

    Runs that end at zero stay in the mean. The error bar comes from the families of all runs,
    unless the scatter between the runs refutes it, in which case that is used.

    Parameters
    ----------
    estimator : estimator
        It is cloned, and each clone gets its own seed. Its budgets hold for each run.
    n_runs : int
        The number of runs; with ``rtol``, the least number.
    rtol : float, optional
        Add runs until the estimate is reliable and its ``relative_error``, one standard
        deviation, is at most this.
    max_runs : int
        Give up on ``rtol`` here, and say so.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``. ``n_jobs`` spreads the runs, and budgets hold for them all.

    Attributes
    ----------
    n_runs_ : int
        The number of runs that were pooled.
    values_ : ndarray
        Each run's own estimate, if the model has an event.
    """

    def __init__(
        self,
        estimator: Estimator,
        *,
        n_runs: int = 10,
        rtol: float | None = None,
        max_runs: int = 2000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_runs = n_runs
        self.rtol = rtol
        self.max_runs = max_runs
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _run_estimates(self) -> list[Estimate]:
        self._require_fit()
        return [self._estimate_of(k, k + 1) for k in range(self.n_runs_)]

    def _running_estimates(self) -> list[Estimate]:
        """After one run, and then after ever more of them."""
        self._require_fit()
        counts = np.unique(np.geomspace(1, max(self.n_runs_, 1), 20).round().astype(int))
        return [self._estimate_of(0, count) for count in counts]

    def _estimate_of(self, first: int, stop: int) -> Estimate:
        sample = some_runs(self._sample, first, stop)
        return _error_bars.total(sample, *sample.event(None))

    def _check(self, model: Any) -> None:
        self._check_wrapped()
        self.estimator._validate(model)
        n_runs = check_count("n_runs", self.n_runs)
        if self.max_calls is None and self.max_time is None:
            check_memory(n_runs * RUN_BYTES, f"n_runs={n_runs:,}")
        check_count("max_runs", self.max_runs)
        if self.rtol is not None:
            check_number("rtol", self.rtol, 0)
            if not model._has_answer:
                raise ValueError(
                    "rtol is the accuracy of estimate(), so the model needs a threshold"
                )

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        fits = InnerFits(model, run, self.verbose)
        samples, pooled = replicate(
            fits, self.estimator, int(self.n_runs), self.rtol, int(self.max_runs)
        )
        self.n_runs_ = len(samples)
        if model._has_answer:
            self.values_ = np.exp([sample.shares(sample.event(None)[0])[1] for sample in samples])
        return fits.leftover() if pooled is None else pooled


def replicate(
    fits: InnerFits, estimator: Estimator, n_first: int, rtol: float | None, max_runs: int
) -> tuple[list[WeightedSample], WeightedSample | None]:
    """The finished runs, and their pool if there are any.

    Runs come in a few batches, each planned from all before it. Stopping at the first run that
    meets rtol would pick out the moments at which the error bar is too small.
    """
    run, wanted, doubt = fits.run, n_first, None
    found: dict[int, WeightedSample] = {}
    with run.within_budget():
        while len(found) < wanted:
            first = len(found)
            run.report(f"run {first + 1} of {wanted}")
            for index, outcome in fits.each([estimator], wanted - first, for_pooling):
                found[first + index] = for_place(outcome.sample, first + index)
                run.report(f"run {len(found)} of {wanted}")
                n_held = len(found) if run.budget.is_limited else wanted
                n_bytes = n_held * (RUN_BYTES + ENTRY_BYTES * len(outcome.sample.families))
                check_memory(n_bytes, f"pooling n_runs={n_held:,}")
            if rtol is not None:
                pooled = pool([found[k] for k in sorted(found)])
                most = max(max_runs, n_first)
                wanted, doubt = _plan(
                    pooled, len(found), n_first, rtol, most, run.budget.is_limited
                )
    samples = [found[k] for k in sorted(found)]
    if not samples:
        return [], None
    pooled = pool(samples)
    if doubt is not None and run.shortfall is None:
        pooled = replace(pooled, doubts=(*pooled.doubts, (-math.inf, doubt)))
    return samples, pooled


def _plan(
    pooled: WeightedSample, n: int, n_first: int, rtol: float, max_runs: int, has_budget: bool
) -> tuple[int, str | None]:
    """How many runs there should be in all, and what to say if that falls short of rtol."""
    estimate = _error_bars.total(pooled, *pooled.event(None))
    if estimate.log_value == -math.inf:
        return (min(2 * n, max_runs) if n < 8 * n_first else n), None
    is_incurable = any(message in estimate.warnings for _, message in pooled.doubts)
    if estimate.relative_error <= rtol and (estimate.reliable or is_incurable):
        return n, None
    growth = MARGIN * min(estimate.relative_error / rtol, 1e100) ** 2
    if estimate.reliable and n * growth > HOPELESS * max_runs and not has_budget:
        return n, (
            f"rtol={rtol:g} would take about {n * growth:.2g} runs, and max_runs is {max_runs:,}: "
            "raise rtol, or enlarge each run"
        )
    growth = min(max(growth, 1.0 if estimate.reliable else 2.0), MAX_GROWTH)
    doubt = f"{n:,} runs did not reach rtol={rtol:g} reliably: raise max_runs or enlarge each run"
    return min(math.ceil(n * growth), max_runs), doubt
