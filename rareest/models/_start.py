"""Where the particles of a process begin."""

from typing import Any

import numpy as np

from rareest._kernels.random import Stream
from rareest._kernels.resampling import take
from rareest._typing import Array
from rareest.models import _calls, _copies
from rareest.models._generator import fixed_stream
from rareest.models._shared_draws import Watch

OBJECT_BYTES = 100  # a guess at the size of a state that is a Python object


def checked_initial(initial: Any, vectorized: bool) -> Any:
    """The function, or a copy of the state that the user cannot change."""
    if callable(initial):
        makes_one = not vectorized and _calls.accepts(initial, 1)
        if not (makes_one or _calls.accepts(initial, 2)):
            raise TypeError("initial must be one state, or a function initial(n, rng)")
        return initial
    if not vectorized:
        memo: dict[int, Any] = {}
        state = _copies.copy_of(initial, memo)
        if any(id(part) in memo for part in _copies.closed_over(memo)):
            raise _copies.CopyError(_copies.SHARED_CLOSURE)
        return state
    state = np.array(initial, order="C")
    if state.dtype.kind not in "biufc":
        raise TypeError(
            "initial must be a number, an array or a function initial(n, rng); "
            "other states need vectorized=False"
        )
    if _calls.has_nan(state):
        raise ValueError("initial must not be NaN")
    state.flags.writeable = False
    return state


class Start:
    """One initial state, or a function that draws them.

    A start that is itself an attempt at the event, as for a rate, ``may_begin_in_target``.
    """

    def __init__(self, initial: Any, vectorized: bool, may_begin_in_target: bool = False) -> None:
        self.initial = initial
        self.is_random = callable(initial)
        self.may_begin_in_target = may_begin_in_target
        self._vectorized = vectorized
        self._watch = Watch()

    def draw(self, n: int, stream: Stream) -> Array:
        if not self.is_random:
            return self.copies(n)
        if not self._vectorized:
            return self.drawn(n, stream.generator())
        name = _calls.describe("initial", self.initial)
        return self._watch.draw(name, self.initial, self.drawn, n, stream)

    def copies(self, n: int) -> Array:
        if self._vectorized:
            return take(np.ascontiguousarray(self.initial[None]), np.zeros(n, np.int32))
        return _calls.as_objects([self.initial] * n)

    def drawn(self, n: int, rng: np.random.Generator) -> Array:
        """Call the user's ``initial`` for n states, and check them."""
        if _calls.accepts(self.initial, 2):
            drawn = self.initial(n, rng)
        else:
            drawn = [self.initial(rng) for _ in range(n)]
        if self._vectorized or not hasattr(drawn, "__len__"):
            states = _calls.as_array("initial", self.initial, drawn, (n,)).copy(order="C")
        else:
            states = _calls.as_objects(drawn)
        _calls.check_draws("initial", self.initial, states, n)
        return states

    def state_bytes(self) -> int:
        if not self._vectorized:
            return OBJECT_BYTES
        if not self.is_random:
            return max(self.initial.nbytes, 8)
        return max(self.draw(2, fixed_stream()).nbytes // 2, 8)
