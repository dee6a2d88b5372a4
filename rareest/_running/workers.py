"""Run many jobs through joblib, sending the model to each worker once.

A job carries only a token for the model. A worker that does not know the token says so, and the
job goes out again with the model attached. This needs nothing from the back end, and it also
serves a worker that joins late or replaces a dead one.
"""

import math
import multiprocessing
import os
import threading
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import BACKENDS, get_active_backend

from rareest import _pickling
from rareest._kernels.team import Team
from rareest._typing import Function

N_REMEMBERED = 4  # models, and functions of each, that a worker keeps
WATCH_SECONDS = 0.5  # between a worker's looks at whether its parent lives

# In a worker, by token: a model's parts, and the functions that were unpickled with them.
_received: dict[str, tuple[list[Any], dict[bytes, Function]]] = {}
_outer = threading.local()  # holds the parcel that an enclosing fit has lent


class Parcel:
    """The user's own objects in a model. A parcel lasts for one fit, since they may change."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts = parts
        self.token = uuid.uuid4().hex
        self.is_sent = False

    @cached_property
    def data(self) -> bytes:
        return _pickling.dumps(self.parts)


class Workers:
    """The ``n_jobs`` of one fit: joblib's workers, and a team of threads for compiled loops."""

    def __init__(self, n_jobs: int | None, model_parts: list[Any]) -> None:
        if isinstance(n_jobs, bool) or not (n_jobs is None or isinstance(n_jobs, Integral)):
            raise TypeError(f"n_jobs must be None or a whole number, got {n_jobs!r}")
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0: use 1 for one job, or -1 for every core")
        self.count = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
        self._parcel = getattr(_outer, "parcel", None) or Parcel(model_parts)
        self.team = Team(self.count if self.count > 1 and _uses_threads("threads") else 1)

    def are_wanted(self, is_compiled: bool) -> bool:
        """Whether a slow batch goes to joblib. A compiled one goes to the team, if there is one."""
        return self.count > (self.team.size if is_compiled else 1)

    @contextmanager
    def lent(self) -> Iterator[None]:
        """Fits in this block are of the same model, so the workers have it already."""
        before = getattr(_outer, "parcel", None)
        _outer.parcel = self._parcel
        try:
            yield
        finally:
            _outer.parcel = before

    def map(
        self,
        function: Function,
        jobs: Sequence[tuple[Any, ...]],
        threads: bool,
        seconds_to_wait: Callable[[], float],
    ) -> Iterator[tuple[int, Any, float]]:
        """Yield each job's index, ``function(*job)`` and the seconds taken, as jobs finish.

        When there is no more time to wait, the workers are stopped and the rest is left out.
        """
        prefer = "threads" if threads else None
        if _uses_threads(prefer):
            timed = [(_timed, function, *job) for job in enumerate(jobs)]
            yield from self._launch(prefer, timed, seconds_to_wait)
            return

        parcel = self._parcel
        packed = _pickling.dumps(function, parcel.parts)
        n_attached = 0 if parcel.is_sent else self.count
        parcel.is_sent = True
        waiting = list(range(len(jobs)))
        while waiting:
            attached = [parcel.data if rank < n_attached else None for rank in range(len(waiting))]
            calls = [
                (_on_worker, parcel.token, data, packed, index, jobs[index])
                for data, index in zip(attached, waiting, strict=True)
            ]
            waiting = []
            n_attached = self.count
            for index, result, seconds in self._launch(prefer, calls, seconds_to_wait):
                if isinstance(result, _Failure):
                    raise _pickling.loads(result.error) from result
                if seconds is None:
                    waiting.append(index)
                else:
                    yield index, result, seconds

    def _launch(
        self, prefer: str | None, calls: list[tuple[Any, ...]], seconds_to_wait: Callable[[], float]
    ) -> Iterator[Any]:
        """Yield the result of each (function, *arguments) in ``calls``, while there is time."""
        backend = get_active_backend(prefer=prefer)[0]
        options: dict[str, Any] = {}
        if isinstance(backend, BACKENDS["loky"]) and "initializer" not in backend.backend_kwargs:
            options = {"initializer": _end_with, "initargs": (os.getpid(),)}
        is_timed = seconds_to_wait() < math.inf and backend.supports_timeout
        parallel = Parallel(
            self.count,
            prefer=prefer,
            batch_size=1,
            max_nbytes=None,
            return_as="generator_unordered" if backend.supports_return_generator else "list",
            timeout=max(seconds_to_wait(), 0.0) if is_timed else None,
            **options,
        )
        results = None
        try:
            results = parallel(delayed(function)(*arguments) for function, *arguments in calls)
            for result in results:
                yield result
                if is_timed:  # joblib times each wait on its own
                    parallel.timeout = max(seconds_to_wait(), 0.0)
        except (TimeoutError, multiprocessing.TimeoutError):
            if seconds_to_wait() > 0:  # so it is the model's own
                raise
        finally:
            if isinstance(results, Generator):
                # joblib would remark that a spent budget has left jobs over.
                with warnings.catch_warnings(action="ignore"):
                    results.close()


class _Failure(Exception):
    """A worker's exception in a form that any back end can carry. Its text is the traceback."""

    def __init__(self, text: str, error: bytes) -> None:
        super().__init__(text, error)
        self.text = text
        self.error = error

    def __str__(self) -> str:
        return f"in a worker:\n{self.text}"


def _uses_threads(prefer: str | None) -> bool:
    return bool(getattr(get_active_backend(prefer=prefer)[0], "uses_threads", False))


def _timed(function: Function, index: int, job: tuple[Any, ...]) -> tuple[int, Any, float]:
    start = time.perf_counter()
    result = function(*job)
    return index, result, time.perf_counter() - start


def _on_worker(
    token: str, data: bytes | None, packed: bytes, index: int, job: tuple[Any, ...]
) -> tuple[int, Any, float | None]:
    """As ``_timed``; or with None for the seconds, if this worker lacks the model."""
    if token not in _received and data is None:
        return index, None, None
    parts, functions = _remembered(_received, token, lambda: (_pickling.loads(data or b""), {}))
    function = _remembered(functions, packed, lambda: _pickling.loads(packed, parts))
    try:
        return _timed(function, index, job)
    except (Exception, SystemExit) as error:
        return index, _Failure(traceback.format_exc(), _pickling.dumps(error)), 0.0


def _remembered(memory: dict[Any, Any], key: Any, make: Callable[[], Any]) -> Any:
    """Look ``key`` up, or make its value. Only the latest few are kept."""
    if (value := memory.get(key)) is None:
        value = memory[key] = make()
        for old in list(memory)[:-N_REMEMBERED]:
            memory.pop(old, None)
    return value


def _end_with(parent: int) -> None:
    """In a new worker: do not outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's number does not change when it ends
        threading.Thread(target=watch, daemon=True).start()
