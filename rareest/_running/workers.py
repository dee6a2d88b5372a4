"""Run many jobs on one shared object through joblib, sending that object to each worker once.

A job carries only a token. A worker that does not know the token says so, and the job goes out
again with the object attached. This needs nothing from the back end, and it also serves a
worker that joins late or replaces a dead one.
"""

import pickle
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from rareest._typing import Function

_KEPT = 4  # shared objects that a worker remembers
_received: dict[str, Function] = {}


class Workers:
    def __init__(self, n_jobs: int | None) -> None:
        if isinstance(n_jobs, bool) or not (n_jobs is None or isinstance(n_jobs, Integral)):
            raise TypeError(f"n_jobs must be None or a whole number, got {n_jobs!r}")
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0: use 1 for one job, or -1 for every core")
        self.count = 1 if n_jobs == 1 else effective_n_jobs(n_jobs)
        self.n_jobs = n_jobs
        self._parcels: dict[Function, tuple[str, bytes]] = {}

    def map(
        self, shared: Function, jobs: Sequence[tuple[Any, ...]], threads: bool
    ) -> Iterator[tuple[int, Any, float]]:
        """Yield each job's index, ``shared(*job)`` and the seconds taken, as jobs finish."""
        prefer = "threads" if threads else None
        if getattr(get_active_backend(prefer=prefer)[0], "uses_threads", False):
            yield from self._launch(prefer, [(_timed, shared, *job) for job in enumerate(jobs)])
            return

        n_attached = 0
        if shared not in self._parcels:
            self._parcels[shared] = uuid.uuid4().hex, cloudpickle.dumps(shared)
            n_attached = self.count
        token, parcel = self._parcels[shared]
        waiting = list(range(len(jobs)))
        while waiting:
            calls = [
                (_on_worker, token, parcel if rank < n_attached else None, index, jobs[index])
                for rank, index in enumerate(waiting)
            ]
            waiting, n_attached = [], self.count
            for index, result, seconds in self._launch(prefer, calls):
                if seconds is None:
                    waiting.append(index)
                else:
                    yield index, result, seconds

    def _launch(self, prefer: str | None, calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        streams = get_active_backend(prefer=prefer)[0].supports_return_generator
        results = Parallel(
            self.n_jobs,
            prefer=prefer,
            batch_size=1,
            max_nbytes=None,
            return_as="generator_unordered" if streams else "list",
        )(delayed(function)(*arguments) for function, *arguments in calls)
        try:
            for result in results:  # noqa: UP028 (yield from would close it outside the filter)
                yield result
        finally:
            with warnings.catch_warnings():  # joblib's remark that a spent budget left jobs over
                warnings.simplefilter("ignore")
                getattr(results, "close", bool)()


def _timed(shared: Function, index: int, job: tuple[Any, ...]) -> tuple[int, Any, float]:
    start = time.perf_counter()
    result = shared(*job)
    return index, result, time.perf_counter() - start


def _on_worker(
    token: str, parcel: bytes | None, index: int, job: tuple[Any, ...]
) -> tuple[int, Any, float | None]:
    shared = _received.get(token)
    if shared is None:
        if parcel is None:
            return index, None, None
        shared = _received[token] = pickle.loads(parcel)
        for old in list(_received)[:-_KEPT]:
            _received.pop(old, None)
    return _timed(shared, index, job)
