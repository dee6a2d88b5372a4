"""Independent runs of one estimator, pooled."""

import math
from dataclasses import replace

import numpy as np

from rareest._calibration import Choice, Scouting
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._base import Estimator, validate
from rareest.estimators._fitted import Fitted
from rareest.estimators._inner_fits import InnerFits
from rareest.estimators._method import Method
from rareest.estimators._wrapper import Wrapper
from rareest.models._views import Views
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import answer_of
from rareest.results._pooling import as_pooled, pool, without_spare_states
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._fit import sample_of

ENTRY_BYTES = 100.0  # for each entry of a sample, in its run and in the pool
RUN_BYTES = 2000.0  # for each run's Python objects


class Replicated(Wrapper):
    """Run an estimator many times on independent streams, and answer from all the runs together.

    Runs that end at zero stay in the mean. The error bar comes from the families of all runs,
    unless the scatter between the runs refutes it, in which case that is used.

    If a static model's score is so poor a guide that wide draws had to correct several runs, the
    others are the lucky ones, and their mean is too high. They are then repeated with that
    correction, which can double the calls.

    Parameters
    ----------
    estimator : estimator
        It is cloned, and each clone gets its own seed. Its budgets hold for each run.
    n_runs : int, default=10
        The number of runs; with ``rtol``, the least number.
    rtol : float, optional
        Add runs until the estimate is reliable and its ``relative_error``, one standard
        deviation, is at most this.
    max_runs : int, default=2000
        Give up on ``rtol`` here, and say so.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``. ``n_jobs`` spreads the runs, and budgets hold for them all.

    Attributes
    ----------
    n_runs_ : int
        The number of runs that were pooled.
    values_ : ndarray
        Each run's own estimate, if the model has an event.

    Examples
    --------
    >>> import rareest
    >>> splitting = rareest.AdaptiveSplitting(n_particles=2000)
    >>> pooled = rareest.Replicated(splitting, rtol=0.05, random_state=0)
    >>> pooled.fit(rareest.problems.linear()).estimate().relative_error <= 0.05
    True
    """

    estimator: Estimator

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
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        self._check_wrapped()
        validate(self.estimator, views)
        n_runs = check_count("n_runs", self.n_runs)
        if self.max_calls is None and self.max_time is None:
            check_memory(n_runs * RUN_BYTES, f"n_runs={n_runs:,}")
        check_count("max_runs", self.max_runs)
        if self.rtol is not None:
            check_number("rtol", self.rtol, 0)
            if not views.goal.is_stated:
                raise ValueError(
                    "rtol is the accuracy of estimate(), so the model needs a threshold"
                )

    def _simulate(self, views: Views, run: Run) -> Result:
        fits = InnerFits(views, run, self.verbose)
        samples, pooled = replicate(
            fits, self.estimator, int(self.n_runs), self.rtol, int(self.max_runs)
        )
        self.n_runs_ = len(samples)
        if views.goal.is_stated:
            self.values_ = np.exp([sample.log_value() for sample in samples])
        return pooled or fits.leftover()


def replicate(
    fits: InnerFits, estimator: Estimator, n_first: int, rtol: float | None, max_runs: int
) -> tuple[list[WeightedSample], WeightedSample | None]:
    """The finished runs, and their pool if there are any.

    Runs come in a few batches, each planned from all before it. Stopping at the first run that
    meets rtol would pick out the moments at which the error bar is too small.
    """
    run = fits.run
    found: dict[int, WeightedSample] = {}
    n_wanted = n_first
    while True:
        with run.within_budget():
            add_runs(fits, estimator, found, n_wanted)
            if _is_unfair(fits, estimator, found):
                fits = _mend_the_rest(fits, estimator, found)
        samples = [found[number] for number in sorted(found)]
        pooled = pool(samples) if samples else None
        if pooled is None or rtol is None or run.shortfall is not None:
            return samples, pooled
        most = max(max_runs, n_first)
        n_wanted, complaint = _plan(pooled, len(found), n_first, rtol, most, run.budget.is_limited)
        n_wanted = min(n_wanted, math.ceil(Choice.GROWTH * len(found)))
        if n_wanted <= len(found):
            doubts = [] if complaint is None else [Doubt(Code.RTOL_MISSED, complaint)]
            return samples, pooled.with_doubts(*doubts)


def add_runs(
    fits: InnerFits,
    estimator: Estimator,
    found: dict[int, WeightedSample],
    n_wanted: int,
    tolerant: bool = False,
) -> None:
    """Add runs to ``found``, by number, up to ``n_wanted``. They stay if the budget then ends.

    If ``tolerant``, a run that raises has its calls counted first, so the caller can go on.
    """
    run = fits.run
    first = len(found)
    run.report(f"run {first + 1} of {n_wanted}")
    for number, outcome in fits.each([estimator], n_wanted - first, _for_pooling, tolerant):
        if outcome.error is not None:
            raise outcome.error
        assert isinstance(outcome.result, WeightedSample)
        found[first + number] = as_pooled(outcome.result, first + number)
        run.report(f"run {len(found)} of {n_wanted}")
        n_held = len(found) if run.budget.is_limited else n_wanted
        n_bytes = n_held * (RUN_BYTES + ENTRY_BYTES * len(outcome.result.log_weights))
        check_memory(n_bytes, f"pooling n_runs={n_held:,}")


def _is_unfair(fits: InnerFits, estimator: Estimator, found: dict[int, WeightedSample]) -> bool:
    """Whether so many runs were mended for their own bad luck that the pool is biased.

    That bias is small beside one run's error, but it does not shrink as runs are added.
    """
    if fits.views.must_mend or not isinstance(estimator, Method):
        return False
    n_mended = sum(sample.report.is_mended for sample in found.values())
    return max(1, Scouting.BEARABLE * math.sqrt(len(found))) < n_mended < len(found)


def _mend_the_rest(
    fits: InnerFits, estimator: Estimator, found: dict[int, WeightedSample]
) -> InnerFits:
    """Replace the other runs by their mended selves. Returns the means to make more such runs.

    They keep their seeds: with fresh ones, the pool would lack its lucky runs below the threshold.
    """
    of_each_run = enumerate(fits.seeds[-len(found) :])
    seeds = {number: seed for number, seed in of_each_run if not found[number].report.is_mended}
    mending = fits.on(replace(fits.views, model=None, must_mend=True))
    fits.run.report(f"correcting {len(seeds)} of {len(found)} runs")
    for number, outcome in mending.again(estimator, seeds, _for_pooling):
        assert isinstance(outcome.result, WeightedSample)
        found[number] = as_pooled(outcome.result, number)
    return mending


def _for_pooling(fit: Estimator) -> Fitted:
    return Fitted(without_spare_states(sample_of(fit, "Replicated")))


def _plan(
    pooled: WeightedSample, n: int, n_first: int, rtol: float, max_runs: int, has_budget: bool
) -> tuple[int, str | None]:
    """How many runs there should be in all, and what to say if that falls short of rtol."""
    answer = answer_of(pooled)
    if answer.log_value == -math.inf:
        is_fruitless = n >= Choice.FRUITLESS_GROWTH * n_first
        return (n if is_fruitless else min(2 * n, max_runs)), None
    relative_error = math.sqrt(answer.relative_variance)
    is_reliable = not answer.doubts
    is_incurable = any(doubt in answer.doubts for doubt in pooled.report.doubts)
    if relative_error <= rtol and (is_reliable or is_incurable):
        return n, None

    growth = Choice.MARGIN * min(relative_error / rtol, 1e100) ** 2  # which must not overflow
    if is_reliable and n * growth > Choice.HOPELESS * max_runs and not has_budget:
        return n, (
            f"rtol={rtol:g} would take about {n * growth:.2g} runs, and max_runs is {max_runs:,}: "
            "raise rtol, or enlarge each run"
        )
    growth = max(growth, 1.0 if is_reliable else 2.0)
    complaint = (
        f"{n:,} runs did not reach rtol={rtol:g} reliably: raise max_runs or enlarge each run"
    )
    return min(math.ceil(n * growth), max_runs), complaint
