"""Keep the library's own linear algebra on one thread.

Its matrices are small, and on a busy machine threads that wait for each other make them several
times slower. The user's model is never called under this limit.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

Limits = list[tuple[Any, int]]  # libraries, and the numbers of threads that they had

_lock = threading.Lock()
_blas_limits: Limits = []
_n_inside = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS has one limit for the whole process, so the last thread to leave lifts it."""
    global _n_inside, _blas_limits
    with _lock:
        if not _n_inside:
            _blas_limits = _lowered("blas")
        _n_inside += 1
    openmp_limits = _lowered("openmp")
    try:
        yield
    finally:
        _lift(openmp_limits)
        with _lock:
            _n_inside -= 1
            if not _n_inside:
                _lift(_blas_limits)


def _lowered(kind: str) -> Limits:
    """threadpoolctl's own ``limit`` first describes each library, which takes ten times as long."""
    limits = [(pool, count) for pool in _pools(kind) if (count := pool.get_num_threads()) != 1]
    for pool, _ in limits:
        pool.set_num_threads(1)
    return limits


def _lift(limits: Limits) -> None:
    for pool, count in limits:
        if count:
            pool.set_num_threads(count)


@cache
def _pools(kind: str) -> list[Any]:
    """Looking for the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api=kind).lib_controllers
