"""Fits inside a fit: independent seeds, a shared budget, workers, and resuming."""

import errno
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

from sklearn.base import clone

from rareest._errors import StorageError
from rareest._running import Run
from rareest._running.budget import inside
from rareest._storage.codec import storable
from rareest._typing import Seed
from rareest.estimators._base import Estimator, for_storage
from rareest.models._base import Model
from rareest.results._pooling import slim
from rareest.results._sample import WeightedSample


class _Wrapper(Estimator):
    """An estimator that runs another one."""

    _serves: ClassVar[tuple[type[Model], ...]] = (Model,)
    _is_method = False
    estimator: Any

    def _seed(self) -> Seed:
        """A seed given only to the wrapped estimator still makes the whole repeatable."""
        if self.random_state is None and isinstance(self.estimator, Estimator):
            return self.estimator._seed()
        return self.random_state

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
        (seeded,) = self._seeded([estimator])
        ((_, outcome),) = self._fit({key: seeded}, Estimator._fitted, False)
        return outcome.into(seeded)

    def each(
        self,
        estimators: Sequence[Estimator],
        keep: Callable[[Estimator], dict[str, Any]],
        tolerant: bool = False,
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield the index and what ``keep`` takes from each fit, in any order.

        Raises ``BudgetSpent`` after the last fit that the budget allowed. An exception in a fit
        ends the run, unless ``tolerant``.
        """
        return self._fit(dict(enumerate(self._seeded(estimators))), keep, tolerant)

    def leftover(self) -> WeightedSample:
        """The answer when no fit has finished."""
        if self.unfinished is not None:
            return self.unfinished.sample
        return WeightedSample.empty(hasattr(self.model, "score"))

    def _seeded(self, estimators: Sequence[Estimator]) -> list[Estimator]:
        seeds = [
            int.from_bytes(words[:2].tobytes(), "little")
            for words in self.run.stream.seeds(len(estimators))
        ]
        return [clone(e).set_params(random_state=s) for e, s in zip(estimators, seeds, strict=True)]

    def _fit(
        self, estimators: dict[int, Estimator], keep: Any, tolerant: bool
    ) -> Iterator[tuple[int, Outcome]]:
        run, checkpoint = self.run, self.run.checkpoint
        batch, done = run.next_batch()
        for index in done.keys() & estimators.keys():
            run.n_calls += done[index].fitted["n_calls_"]
            yield index, done[index]
        todo = [index for index in estimators if index not in done]
        paths = {i: checkpoint and checkpoint.inner_folder / f"{batch}-{i}" for i in todo}
        deadline = time.time() + run.budget.seconds_left

        def job(index: int, alone: bool) -> tuple[Any, ...]:
            options: dict[str, Any] = {"checkpoint": paths[index], "verbose": False}
            if alone:  # then the workers and the screen are free for it
                options["verbose"] = None if self.verbose is None else False
                options["n_jobs"] = estimators[index].n_jobs or run.workers.n_jobs
            return estimators[index], options, run.budget.calls_left, deadline, keep, tolerant

        # With max_calls, which fits end must not depend on how they were spread over workers.
        finished: Iterator[tuple[int, Any]]
        if run.workers.count > 1 and len(todo) > 1 and run.budget.max_calls == float("inf"):
            jobs = [job(index, False) for index in todo]
            mapped = run.workers.map(self._fitter, jobs, self.model._compiled)
            finished = ((todo[k], result) for k, result, _ in mapped)
        else:
            finished = ((index, self._fitter(*job(index, True))) for index in todo)

        n_missing = len(todo)
        for index, (outcome, is_whole) in finished:
            if outcome is None:
                continue
            run.count(outcome.fitted["n_calls_"])
            if (
                checkpoint is not None
                and checkpoint.probe is None
                and outcome.fitted.get("_probe_")
            ):
                checkpoint.set_probe(outcome.fitted["_probe_"])
            outcome.fitted.pop("_probe_", None)
            if not is_whole:
                self.unfinished = outcome
                if run.budget.max_calls < float("inf"):
                    break
                continue
            n_missing -= 1
            if outcome.failure:  # the fault may have passed by the next time
                run.is_provisional = True
            elif checkpoint is not None:
                checkpoint.record(batch, index, outcome, 0)
                checkpoint.flush()
                (checkpoint.inner_folder / f"{batch}-{index}").unlink(missing_ok=True)
            yield index, outcome
        if n_missing:
            run.budget.give_up()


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
        keep: Callable[[Estimator], dict[str, Any]],
        tolerant: bool,
    ) -> tuple[Outcome | None, bool]:
        """The outcome, and whether the fit was not stopped by the outer budget."""
        began, seconds_left = time.perf_counter(), deadline - time.time()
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
