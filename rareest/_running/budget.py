"""``max_calls`` and ``max_time``. Both limit the new work of one call to ``fit``."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from rareest._validation import check_count, check_number


class BudgetSpent(Exception):
    """Ends a simulation early. The estimator reports what it had reached, with this message."""


_outer = threading.local()


@contextmanager
def inside(is_abandoned: Callable[[], bool]) -> Iterator[None]:
    """Fits in this block are part of another, and stop as if out of time once that has ended."""
    before = getattr(_outer, "is_abandoned", None)
    _outer.is_abandoned = is_abandoned if before is None else lambda: before() or is_abandoned()
    try:
        yield
    finally:
        _outer.is_abandoned = before


class Budget:
    def __init__(self, max_calls: float | None, max_time: float | None) -> None:
        self.max_calls = math.inf if max_calls is None else check_count("max_calls", max_calls)
        self.max_time = math.inf if max_time is None else check_number("max_time", max_time, 0)
        self.calls_left = self.max_calls
        self.is_abandoned = getattr(_outer, "is_abandoned", None)
        self._deadline = time.monotonic() + self.max_time

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def require(self, n_calls: float) -> None:
        """Raise unless there is time left, and ``n_calls`` more calls are allowed."""
        if (
            n_calls > self.calls_left
            or time.monotonic() > self._deadline
            or (self.is_abandoned and self.is_abandoned())
        ):
            self.give_up()

    def give_up(self) -> NoReturn:
        """Raise for work that one of the limits has stopped."""
        is_late = self.max_calls == math.inf or self.seconds_left <= 0
        name, limit = ("max_time", self.max_time) if is_late else ("max_calls", self.max_calls)
        raise BudgetSpent(f"the budget of {name}={limit:,} ran out before the end: raise {name}")
