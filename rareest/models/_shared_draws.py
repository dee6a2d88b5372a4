"""Catch one random number that a vectorised function gives to all its particles.

``x + np.random.normal()`` has the right shape, but its particles are not independent, and the
error bar would be far too small. Looking for the signs of it is free. Only a function that shows
one is put to the test, which takes calls of its own.
"""

import pickle
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array
from rareest.models._generator import fixed_stream

MAX_TESTS = 3  # of one function
MIN_ROWS = 8  # fewer may be alike by chance
N_ROWS = 256  # in a call of the test, for up to 16 standard errors
N_CALLS = 12  # so that a shared coin, too, shows both its faces
SECONDS = 1.0  # after which no further call is made
SIGNIFICANT = 7.0  # standard errors; independent rows exceed it with a chance below 5e-11

Again = Callable[[Array, Stream], Array]  # the function on these rows, with fresh random numbers


class Watch:
    """Looks at a function's first call, its second, its fourth, and so on."""

    def __init__(self) -> None:
        self._n_calls = self._n_tests = 0
        self.has_passed = False  # any other test that its owner makes once

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker starts afresh, so that a task's pickle stays the same through a run."""
        return Watch, ()

    def is_due(self) -> bool:
        self._n_calls += 1
        return self._n_tests < MAX_TESTS and self._n_calls.bit_count() == 1

    def test(self, name: str, again: Again, n: int) -> None:
        """Between two calls, independent rows change up and down alike. Shared ones do not."""
        rows = np.resize(np.arange(n), N_ROWS)
        stream = fixed_stream()
        deadline = time.monotonic() + SECONDS
        results: list[Array] = []
        with global_generators_kept():
            while len(results) < N_CALLS and (len(results) < 2 or time.monotonic() < deadline):
                result = np.asarray(again(rows, stream))
                if result.dtype.kind not in "biuf":
                    return
                results.append(result.reshape(N_ROWS, -1).astype(float))
        for first, second in combinations(results, 2):
            signs = (first > second).astype(int) - (first < second)
            if (np.abs(signs.sum(axis=0)) > SIGNIFICANT * np.sqrt(np.abs(signs).sum(axis=0))).any():
                self._n_calls = 0  # so that another fit is refused too
                raise ModelError(
                    f"{name} is not vectorised: it gives all its particles the same random move, "
                    "or a part of it. Draw one number for each particle, as in "
                    "rng.standard_normal(len(x)), or pass vectorized=False to the model."
                )
        self._n_tests += 1


def global_state() -> tuple[Any, ...]:
    """That of NumPy's and Python's global generators, to tell whether they were used."""
    return pickle.dumps(np.random.get_state(legacy=False)), random.getstate()  # noqa: NPY002


@contextmanager
def global_generators_kept() -> Iterator[None]:
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def has_constant_column(values: Array) -> bool:
    if values.dtype.kind not in "biuf" or len(values) < MIN_ROWS:
        return False
    return bool((values == values[0]).all(axis=0).any())
