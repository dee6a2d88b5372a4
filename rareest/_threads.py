"""Keep the library's own linear algebra on one thread.

Its matrices are small, and on a busy machine threads that wait for each other make them several
times slower. The user's model is never called under this limit.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_blas_limit = ExitStack()
_n_inside = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS has one limit for the whole process, so the last thread to leave lifts it."""
    global _n_inside
    with _lock:
        if not _n_inside:
            _blas_limit.enter_context(_pools("blas").limit(limits=1))
        _n_inside += 1
    try:
        with _pools("openmp").limit(limits=1):
            yield
    finally:
        with _lock:
            _n_inside -= 1
            if not _n_inside:
                _blas_limit.close()


@cache
def _pools(kind: str) -> ThreadpoolController:
    """Looking for the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api=kind)
