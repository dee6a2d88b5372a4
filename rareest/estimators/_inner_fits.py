"""Fits inside a fit: independent seeds, a shared budget, workers, and resuming."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sklearn.base import clone

from rareest._running import Run
from rareest._running.checkpoint import Entry
from rareest.estimators._base import Estimator, fitted_of, restore
from rareest.estimators._inner_fit import Fitter, Keep, Order, Outcome
from rareest.estimators._resuming.probes import ProbeRecorder
from rareest.models._views import Views
from rareest.results._sample import Result, WeightedSample

SEEDS_AT_ONCE = 256  # a multiple of the four that one round of the stream makes
JOBS_A_WORKER = 64  # sent out together; planning all of many runs first would eat the budget
RETURN_SECONDS = 2.0  # for a fit that max_time has stopped to come back from its worker


class Job(NamedTuple):
    """One planned fit. The checkpoint's journal knows it by its number."""

    number: int
    estimator: Estimator
    seed: int


class InnerFits:
    """Fits estimators to one model, on behalf of ``run``."""

    def __init__(self, views: Views, run: Run, verbose: bool | None) -> None:
        self.views = views
        self.run = run
        self.seeds: list[int] = []  # of all the fits that it has planned, in order
        self._verbose = verbose
        self._unfinished: Outcome | None = None  # the fit that the budget cut short
        self._fitter = Fitter(views, run.allow_pickle, run.is_over)

    def on(self, views: Views) -> "InnerFits":
        """The same for another view of the problem."""
        return InnerFits(views, self.run, self._verbose)

    def one(self, estimator: Estimator, key: int = 0, tolerant: bool = False) -> Estimator:
        """A fitted clone, with a seed of its own. ``key`` tells alternatives apart on resuming.

        If ``tolerant``, a fit that raises has its calls counted first, so the run can go on.
        """
        (seed,) = self._seeds(1)
        ((_, outcome),) = self._fit(iter([Job(key, estimator, seed)]), fitted_of, tolerant)
        if outcome.error is not None:
            raise outcome.error
        return restore(clone(estimator).set_params(random_state=seed), outcome.fitted)

    def each(
        self, estimators: Sequence[Estimator], n_rounds: int, keep: Keep, tolerant: bool = False
    ) -> Iterator[tuple[int, Outcome]]:
        """Fit each estimator in turn, round after round. Yield each fit's number and outcome.

        They come in any order, with what ``keep`` takes from the fit. Raises ``BudgetSpent`` after
        the last fit that the budget allowed. An exception in a fit ends the run, unless
        ``tolerant`` is true.
        """
        seeds = enumerate(self._seeds(len(estimators) * n_rounds))
        jobs = (Job(number, estimators[number % len(estimators)], seed) for number, seed in seeds)
        return self._fit(jobs, keep, tolerant)

    def again(
        self, estimator: Estimator, seeds: dict[int, int], keep: Keep
    ) -> Iterator[tuple[int, Outcome]]:
        """As ``each``, for one estimator with these numbers and seeds."""
        return self._fit((Job(number, estimator, seeds[number]) for number in seeds), keep, False)

    def leftover(self) -> Result:
        """The answer when no fit has finished."""
        if self._unfinished is not None:
            return self._unfinished.result
        return WeightedSample.empty(self.views.goal.has_score)

    def _seeds(self, count: int) -> Iterator[int]:
        """Independent seeds of 128 bits, drawn only as they are needed."""
        for first in range(0, count, SEEDS_AT_ONCE):
            for words in self.run.stream.seeds(min(count - first, SEEDS_AT_ONCE)):
                self.seeds.append(int.from_bytes(words[:2].tobytes(), "little"))
                yield self.seeds[-1]

    def _fit(
        self, jobs: Iterator[Job], keep: Keep, tolerant: bool
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield the fits that the journal has, and make the others while the budget lasts."""
        run = self.run
        batch, journalled = run.next_batch()
        is_stopped = False
        while planned := list(islice(jobs, JOBS_A_WORKER * run.workers.count)):
            todo = [job for job in planned if job.number not in journalled]
            for job in planned:
                if job.number in journalled:
                    outcome = journalled.pop(job.number).result
                    run.n_calls += outcome.n_calls
                    yield job.number, outcome
            n_finished = 0
            if todo and not is_stopped:
                for number, outcome in self._fit_anew(batch, todo, keep, tolerant):
                    n_finished += 1
                    yield number, outcome
            is_stopped = is_stopped or n_finished < len(todo)
            if is_stopped and not journalled:
                break
        if is_stopped:
            run.budget.give_up()

    def _fit_anew(
        self, batch: int, todo: list[Job], keep: Keep, tolerant: bool
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield the fits that end within the budget."""
        run = self.run
        run.begin_new_work()
        for k, outcome, _ in self._launch(batch, todo, keep, tolerant):
            if outcome is None:
                continue
            run.count(outcome.n_calls)
            if k == 0:  # the fit that was owed
                run.budget.owes_progress = False
            if isinstance(run.recorder, ProbeRecorder) and outcome.probes is not None:
                run.recorder.adopt(outcome.probes)
            if outcome.is_whole:
                self._record(batch, todo[k], outcome)
                yield todo[k].number, outcome
                continue
            self._unfinished = outcome
            if run.budget.max_calls < math.inf:
                return

    def _launch(
        self, batch: int, todo: list[Job], keep: Keep, tolerant: bool
    ) -> Iterator[tuple[int, Outcome | None, float]]:
        """Yield each job's place in ``todo``, its outcome and a time, as ``Workers.map`` does."""
        budget = self.run.budget
        workers = self.run.workers
        deadline = time.time() + budget.seconds_left

        def order(k: int, is_alone: bool) -> Order:
            job = todo[k]
            path = self._path_of(batch, job)
            options = {"random_state": job.seed, "checkpoint": path, "verbose": False}
            if is_alone:  # then the workers and the screen are free for it
                options["verbose"] = None if self._verbose is None else False
                options["n_jobs"] = job.estimator.n_jobs or workers.count
            is_owed = budget.owes_progress and k == 0
            calls_left = budget.calls_left
            return Order(job.estimator, options, calls_left, deadline, is_owed, keep, tolerant)

        def fit_here(k: int) -> tuple[int, Outcome | None, float]:
            with workers.lent():
                return k, self._fitter(order(k, is_alone=True)), 0.0

        def seconds_to_wait() -> float:
            return budget.seconds_to_wait() + RETURN_SECONDS

        # With max_calls, which fits end must not depend on how they were spread over workers.
        if workers.count == 1 or len(todo) == 1 or budget.max_calls < math.inf:
            return map(fit_here, range(len(todo)))
        orders = [(order(k, is_alone=False),) for k in range(len(todo))]
        return workers.map(self._fitter, orders, self.views.own.compiled, seconds_to_wait)

    def _record(self, batch: int, job: Job, outcome: Outcome) -> None:
        """Move a finished fit into the journal, and delete its own checkpoint."""
        checkpoint = self.run.checkpoint
        if outcome.failure:  # the fault may have passed by the next time
            self.run.is_provisional = True
        elif checkpoint is not None and (path := self._path_of(batch, job)):
            checkpoint.record(batch, job.number, Entry(outcome), 0)
            checkpoint.flush()
            path.unlink(missing_ok=True)

    def _path_of(self, batch: int, job: Job) -> Path | None:
        checkpoint = self.run.checkpoint
        return None if checkpoint is None else checkpoint.inner_folder / f"{batch}-{job.number}"
