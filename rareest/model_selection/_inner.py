"""Fits inside a fit: independent seeds, a shared budget, workers, and resuming."""

import errno
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, ClassVar

from sklearn.base import clone

from rareest._errors import StorageError
from rareest._pickling import faithful
from rareest._running import Run
from rareest._running.budget import inside
from rareest._running.checkpoint import Entry
from rareest._storage.codec import storable
from rareest._typing import Seed
from rareest.estimators._base import Estimator, for_storage
from rareest.estimators._probes import Guide, ProbeRecorder
from rareest.models._base import Model
from rareest.models._inputs import Inputs
from rareest.results._pooling import slim
from rareest.results._sample import WeightedSample

SEEDS_AT_ONCE = 256  # a multiple of the four that one round of the stream makes
JOBS_A_WORKER = 64  # sent out together; planning all of many runs first would eat the budget
RETURN_SECONDS = 2.0  # for a fit that max_time has stopped to come back from its worker


class _Wrapper(Estimator):
    """An estimator that runs another one."""

    _serves: ClassVar[tuple[type[Model], ...]] = (Model,)
    _is_method = _is_branching = False
    estimator: Any

    def _seed(self) -> Seed:
        """A seed given only to the wrapped estimator still makes the whole repeatable."""
        if self.random_state is None and isinstance(self.estimator, Estimator):
            return self.estimator._seed()
        return self.random_state

    def _wrapped(self) -> list[Estimator]:
        return [] if self.estimator is None else [self.estimator]

    def _guides(self, model: Any) -> dict[str, Guide]:
        return self._of_each(lambda estimator: estimator._guides(model))

    def _laws(self, model: Any) -> dict[str, Inputs]:
        return self._of_each(lambda estimator: estimator._laws(model))

    def _of_each(self, ask: Callable[[Estimator], dict[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for k, estimator in enumerate(self._wrapped()):
            with suppress(TypeError, ValueError):  # a bad candidate, which its own fit reports
                found |= {f"{name} of estimator {k}": v for name, v in ask(estimator).items()}
        return found

    def _check_wrapped(self) -> None:
        if not isinstance(self.estimator, Estimator):
            raise TypeError(f"estimator must be a rareest estimator, got {self.estimator!r}")
        if self.estimator.checkpoint is not None:
            raise ValueError(
                f"the wrapped estimator runs many times: give checkpoint to {type(self).__name__}"
            )


@storable
class Outcome:
    """What one inner fit left: its fitted attributes, or an error."""

    def __init__(self, fitted: dict[str, Any], seconds: float, error: Exception | None) -> None:
        self.fitted, self.seconds = fitted, seconds
        self.failure = None if error is None else f"{type(error).__name__}: {error}"
        self.error = error

    @property
    def sample(self) -> WeightedSample:
        return self.fitted["_sample_"]

    def into(self, estimator: Estimator) -> Estimator:
        estimator._restore({**self.fitted, "_seconds_": self.seconds})
        return estimator

    def _stored(self) -> dict[str, Any]:
        return {**vars(self), "fitted": for_storage(self.fitted), "error": None}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "error": faithful(self.error)}


def for_pooling(fit: Estimator) -> dict[str, Any]:
    return {"_sample_": slim(fit._sample)}


class InnerFits:
    """Fits estimators to one model, on behalf of ``run``."""

    def __init__(self, model: Model, run: Run, verbose: bool | None) -> None:
        self.model, self.run, self.verbose = model, run, verbose
        self.unfinished: Outcome | None = None  # the fit that the budget cut short
        self._fitter = _Fitter(model, run.allow_pickle, run.is_over)

    def one(self, estimator: Estimator, key: int = 0) -> Estimator:
        """A fitted clone, with a seed of its own. ``key`` tells alternatives apart on resuming."""
        (seed,) = self._seeds(1)
        ((_, outcome),) = self._fit(iter([(key, estimator, seed)]), Estimator._fitted, False)
        return outcome.into(clone(estimator).set_params(random_state=seed))

    def each(
        self,
        estimators: Sequence[Estimator],
        n_rounds: int,
        keep: Callable[[Estimator], dict[str, Any]],
        tolerant: bool = False,
    ) -> Iterator[tuple[int, Outcome]]:
        """Fit each estimator in turn, round after round. Yield each fit's index and outcome.

        They come in any order, with what ``keep`` takes from the fit. Raises ``BudgetSpent`` after
        the last fit that the budget allowed. An exception in a fit ends the run, unless
        ``tolerant``.
        """
        seeds = enumerate(self._seeds(len(estimators) * n_rounds))
        plan = ((index, estimators[index % len(estimators)], seed) for index, seed in seeds)
        return self._fit(plan, keep, tolerant)

    def leftover(self) -> WeightedSample:
        """The answer when no fit has finished."""
        if self.unfinished is not None:
            return self.unfinished.sample
        return WeightedSample.empty(hasattr(self.model, "score"))

    def _seeds(self, count: int) -> Iterator[int]:
        for first in range(0, count, SEEDS_AT_ONCE):
            for words in self.run.stream.seeds(min(count - first, SEEDS_AT_ONCE)):
                yield int.from_bytes(words[:2].tobytes(), "little")

    def _fit(
        self, plan: Iterator[tuple[int, Estimator, int]], keep: Any, tolerant: bool
    ) -> Iterator[tuple[int, Outcome]]:
        run = self.run
        batch, done = run.next_batch()
        is_stopped = False
        while planned := list(islice(plan, JOBS_A_WORKER * run.workers.count)):
            todo = [job for job in planned if job[0] not in done]
            for index, _, _ in planned:
                if index in done:
                    outcome = done.pop(index).result
                    run.n_calls += outcome.fitted["n_calls_"]
                    yield index, outcome
            n_whole = 0
            if todo and not is_stopped:
                for index, outcome in self._fit_anew(batch, todo, keep, tolerant):
                    n_whole += 1
                    yield index, outcome
            is_stopped = is_stopped or n_whole < len(todo)
            if is_stopped and not done:
                break
        if is_stopped:
            run.budget.give_up()

    def _fit_anew(
        self, batch: int, todo: list[tuple[int, Estimator, int]], keep: Any, tolerant: bool
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield the fits that end within the budget."""
        run, checkpoint, budget = self.run, self.run.checkpoint, self.run.budget
        run.begin_new_work()
        deadline = time.time() + budget.seconds_left

        def path_of(index: int) -> Any:
            return checkpoint and checkpoint.inner_folder / f"{batch}-{index}"

        def job(k: int, alone: bool) -> tuple[Any, ...]:
            index, estimator, seed = todo[k]
            options = {"random_state": seed, "checkpoint": path_of(index), "verbose": False}
            if alone:  # then the workers and the screen are free for it
                options["verbose"] = None if self.verbose is None else False
                options["n_jobs"] = estimator.n_jobs or run.workers.count
            is_owed = budget.owes_progress and k == 0
            return estimator, options, budget.calls_left, deadline, is_owed, keep, tolerant

        def fit_here(k: int) -> tuple[int, Any, float]:
            with run.workers.lent():
                return k, self._fitter(*job(k, True)), 0.0

        # With max_calls, which fits end must not depend on how they were spread over workers.
        finished: Iterator[tuple[int, Any, float]] = map(fit_here, range(len(todo)))
        if run.workers.count > 1 and len(todo) > 1 and budget.max_calls == math.inf:
            jobs = [job(k, False) for k in range(len(todo))]
            finished = run.workers.map(
                self._fitter,
                jobs,
                self.model._compiled,
                lambda: budget.seconds_to_wait() + RETURN_SECONDS,
            )

        for k, (outcome, is_whole), _ in finished:
            if outcome is None:
                continue
            index = todo[k][0]
            run.count(outcome.fitted["n_calls_"])
            budget.owes_progress &= k > 0
            probes = outcome.fitted.pop("_probe_", None)
            if isinstance(run.recorder, ProbeRecorder) and probes is not None:
                run.recorder.adopt(probes)
            if not is_whole:
                self.unfinished = outcome
                if budget.max_calls < math.inf:
                    return
                continue
            if outcome.failure:  # the fault may have passed by the next time
                run.is_provisional = True
            elif checkpoint is not None:
                checkpoint.record(batch, index, Entry(outcome), 0)
                checkpoint.flush()
                path_of(index).unlink(missing_ok=True)
            yield index, outcome


class _Fitter:
    """What a worker holds: the model."""

    def __init__(self, model: Model, allow_pickle: bool, run_is_over: threading.Event) -> None:
        self.model, self.allow_pickle = model, allow_pickle
        self.run_is_over: threading.Event | None = run_is_over

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "run_is_over": None}

    def _abandonment(self) -> Callable[[], bool]:
        """A test of whether the outer run has ended: by Ctrl-C for a thread, or else by a kill."""
        if self.run_is_over is not None:
            return self.run_is_over.is_set
        parent = os.getppid()
        return lambda: os.getppid() != parent

    def __call__(
        self,
        estimator: Estimator,
        options: dict[str, Any],
        calls_left: float,
        deadline: float,
        is_owed: bool,
        keep: Callable[[Estimator], dict[str, Any]],
        tolerant: bool,
    ) -> tuple[Outcome | None, bool]:
        """The outcome, and whether the fit was not stopped by the outer budget.

        A fit that ``is_owed`` to a checkpoint starts however late it is.
        """
        began, seconds_left = time.perf_counter(), deadline - time.time()
        if is_owed:
            seconds_left = max(seconds_left, 1e-9)
        if calls_left < 1 or seconds_left <= 0 or self._abandonment()():
            return None, False
        fit, limited = clone(estimator).set_params(**options), False
        try:
            for name, left in (("max_calls", calls_left), ("max_time", seconds_left)):
                if left < (getattr(fit, name) or float("inf")):
                    fit, limited = fit.set_params(**{name: left}), True
            with inside(self._abandonment()):
                fit.fit(self.model, allow_pickle=self.allow_pickle)
            kept = {**keep(fit), "n_calls_": fit.n_calls_, "_probe_": getattr(fit, "_probe_", None)}
        except Exception as error:
            is_storage = (
                isinstance(error, StorageError) or getattr(error, "errno", 0) == errno.ENOSPC
            )
            if not tolerant or is_storage:
                raise
            return Outcome(
                {"n_calls_": getattr(fit, "_n_calls_made", 0)}, time.perf_counter() - began, error
            ), True
        return Outcome(kept, time.perf_counter() - began, None), fit._finished_ or not limited
