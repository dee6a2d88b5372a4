"""``max_calls`` and ``max_time``. Both limit the new work of one call to ``fit``."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from rareest._validation import check_count, check_number

START_SECONDS = 10.0  # for workers to start and to end their first calls, on a busy machine
LOOKS_AT_THE_CLOCK = 5  # within max_time, at least, so that a run stops and saves near its limit


class BudgetSpent(Exception):
    """Raised by a model call that ``max_calls`` or ``max_time`` does not allow.

    An estimator may catch it, and return what it has reached. Either way the result is flagged.
    """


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
    """The calls and the time that a run has left.

    A resumed run ``owes_progress`` until it has added something to its checkpoint. Until then the
    clock does not stop it, so that even a very short ``max_time`` brings the end nearer.
    """

    def __init__(self, max_calls: float | None, max_time: float | None) -> None:
        self.max_calls = math.inf if max_calls is None else check_count("max_calls", max_calls)
        self.max_time = math.inf if max_time is None else check_number("max_time", max_time, 0)
        self.calls_left = self.max_calls
        self.is_abandoned = getattr(_outer, "is_abandoned", None)
        self.owes_progress = False
        self._began = time.monotonic()
        self._deadline = self._began + self.max_time
        self._patience = START_SECONDS

    @property
    def is_limited(self) -> bool:
        return self.max_calls < math.inf or self.max_time < math.inf

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def seconds_to_wait(self) -> float:
        """How long to wait for workers. One that hangs must not hold up a run for ever."""
        if self.owes_progress:
            return self.seconds_left + self._patience
        return self.seconds_left

    def catch_up(self) -> None:
        """A checkpoint has been checked and replayed. Leave half of the time for new work.

        The check repeated some calls, so its duration also says how long to wait for new ones.
        """
        now = time.monotonic()
        self._deadline = max(self._deadline, now + self.max_time / 2)
        self._patience += 2 * (now - self._began)

    def require(self, n_calls: float) -> None:
        """Raise unless there is time left, and ``n_calls`` more calls are allowed."""
        if (
            n_calls > self.calls_left
            or (time.monotonic() > self._deadline and not self.owes_progress)
            or (self.is_abandoned and self.is_abandoned())
        ):
            self.give_up(n_calls)

    def give_up(self, n_calls: float = 0) -> NoReturn:
        """Raise for work that one of the limits has stopped, before a batch of ``n_calls``."""
        is_late = self.max_calls == math.inf or self.seconds_left <= 0
        name = "max_time" if is_late else "max_calls"
        limit = self.max_time if is_late else self.max_calls
        message = f"the budget of {name}={limit:,} ran out before the end: raise {name}"
        if n_calls > self.max_calls:
            message += f", since the next batch alone takes {n_calls:,} calls"
        raise BudgetSpent(message)
