"""Catch one random number that a vectorised function gives to all its particles.

``x + np.random.normal()`` has the right shape, but its particles are not independent, and the
error bar would be far too small. Looking for the signs of it is free. Only a function that shows
one is put to the test, which takes calls of its own.
"""

import time
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array
from rareest.models._generator import fixed_stream
from rareest.models._outside_randomness import global_generators_kept, outside_state
from rareest.models._watched_generator import N_RANKS, watched

MAX_TESTS = 3  # of one function
MIN_ROWS = 8  # fewer may be alike by chance
N_ROWS = 256  # in a call of the test, for up to 16 standard errors
N_CALLS = 12  # so that a shared coin, too, shows both its faces
SECONDS = 1.0  # after which no further call is made
SIGNIFICANT = 7.0  # standard errors; independent rows exceed it with a chance below 5e-11
RARE_RANKS = (8, N_RANKS - 9)  # two calls get single draws this far out, for a rare common shock

# The function on these rows, with fresh random numbers, and with single draws of this rank.
Again = Callable[[Array, Stream, int | None], Array]


class Watch:
    """Looks at a function's first call, its second, its fourth, and so on."""

    def __init__(self, is_off: bool = False) -> None:
        self._n_calls = 0
        self._n_tests = MAX_TESTS if is_off else 0
        self.are_generators_cleared = False  # those inside a step's states were found harmless

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker starts afresh, so that a task's pickle stays the same through a run."""
        return Watch, ()

    def is_due(self) -> bool:
        self._n_calls += 1
        return self._n_tests < MAX_TESTS and self._n_calls.bit_count() == 1

    def test(self, name: str, again: Again, n: int) -> None:
        """Call the function again on its n rows, and raise if they share their random numbers."""
        results = _repeated_calls(again, n)
        if results is None:
            return
        if any(_change_together(*pair) for pair in combinations(results, 2)):
            self._n_calls = 0  # so that another fit is refused too
            raise ModelError(
                f"{name} is not vectorised: it gives all its particles the same random move, "
                "or a part of it. Draw one number for each particle, as in "
                "rng.standard_normal(len(x)), or pass vectorized=False to the model."
            )
        self._n_tests += 1

    def draw(
        self, name: str, function: Any, draw: Callable[[int, Any], Array], n: int, stream: Stream
    ) -> Array:
        """Return ``draw(n, rng)``, and test the user's ``function`` behind it if it is suspect."""
        if n < MIN_ROWS or not self.is_due():
            return draw(n, stream.generator())

        def again(rows: Array, fresh: Stream, rank: int | None) -> Array:
            return draw(len(rows), watched(fresh.generator()).steered(rank, len(rows) // 4))

        outside = outside_state(function)
        rng = watched(stream.generator())
        points = draw(n, rng)
        drew_few = rng.fewest < n / 2 and rng.n_draws < n / 2
        if drew_few or _has_constant_column(points) or outside_state(function) != outside:
            self.test(name, again, n)
        return points


def _repeated_calls(again: Again, n: int) -> list[Array] | None:
    """A table of ``N_ROWS`` results for each call, or None if the results are not numbers."""
    rows = np.resize(np.arange(n), N_ROWS)
    stream = fixed_stream()
    deadline = time.monotonic() + SECONDS
    ranks = [None, None, *RARE_RANKS]
    ranks += [None] * (N_CALLS - len(ranks))
    results: list[Array] = []
    with global_generators_kept():
        for rank in ranks:
            if len(results) >= 2 and time.monotonic() >= deadline:
                break
            result = np.asarray(again(rows, stream, rank))
            if result.dtype.kind not in "biuf":
                return None
            results.append(result.reshape(N_ROWS, -1).astype(float))
    return results


def _change_together(first: Array, second: Array) -> bool:
    """The sign test, by column: between two calls, independent rows rise and fall equally often."""
    signs = (first > second).astype(int) - (first < second)
    standard_errors = np.sqrt(np.abs(signs).sum(axis=0))
    return bool((np.abs(signs.sum(axis=0)) > SIGNIFICANT * standard_errors).any())


def _has_constant_column(values: Array) -> bool:
    return values.dtype.kind in "biuf" and bool((values == values[0]).all(axis=0).any())
