"""What chain, hitting and Feynman-Kac models share: a start, a step, and noise to drive it."""

import copy
from numbers import Integral
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array, Function
from rareest._validation import check_count
from rareest.models import _calls, _generator
from rareest.models._base import Model
from rareest.models._compiled import Compiled


class MarkovModel(Model):
    initial: Any
    step: Function
    noise_shape: tuple[int, ...] | None
    _timed = True  # whether step takes t
    _observers: tuple[str, ...] = ("score",)  # the functions behind _observe, in its order

    def _set_dynamics(self, initial: Any, step: Any, noise_shape: Any) -> None:
        step = _calls.as_function("step", step)
        if noise_shape is not None:
            extents = [noise_shape] if isinstance(noise_shape, Integral) else noise_shape
            if not isinstance(extents, tuple | list):
                raise TypeError(f"noise_shape must be None or a tuple, got {noise_shape!r}")
            noise_shape = tuple(check_count("noise_shape", extent) for extent in extents)
        if isinstance(step, Compiled) and noise_shape is None:
            raise ValueError("a compiled step is driven by normals: give it a noise_shape")
        if not _calls.accepts(step, 2 + self._timed):
            arguments = "x, " + "t, " * self._timed + ("rng" if noise_shape is None else "noise")
            raise TypeError(f"the step of a {type(self).__name__} must take ({arguments})")
        if callable(initial):
            if not _calls.accepts(initial, 2) and (
                self.vectorized or not _calls.accepts(initial, 1)
            ):
                raise TypeError("initial must be one state, or a function initial(n, rng)")
        elif self.vectorized:
            initial = np.array(initial)
            if initial.dtype.kind not in "biufc":
                raise TypeError(
                    "initial must be a number, an array or a function initial(n, rng); "
                    "other states need vectorized=False"
                )
            if _calls.has_nan(initial):
                raise ValueError("initial must not be NaN")
            initial.flags.writeable = False
        else:
            initial = copy.deepcopy(initial)
        self._set(initial=initial, step=step, noise_shape=noise_shape)

    def _start(self, n: int, stream: Stream) -> Array:
        """A population of n initial states."""
        if not callable(self.initial):
            return self._copies_of_start(n)
        rng = stream.generator()
        if _calls.accepts(self.initial, 2):
            drawn = self.initial(n, rng)
        else:
            drawn = [self.initial(rng) for _ in range(n)]
        if self.vectorized or not hasattr(drawn, "__len__"):
            states = _calls.as_array("initial", self.initial, drawn, (n,)).copy()
        else:
            states = _calls.as_objects(drawn)
        if states.shape[:1] != (n,):
            _calls.wrong_shape("initial", self.initial, (n, *states.shape[1:]), states.shape)
        if _calls.has_nan(states):
            raise ModelError(f"{_calls.describe('initial', self.initial)} returned NaN")
        return states

    def _copies_of_start(self, n: int) -> Array:
        if self.vectorized:
            return np.broadcast_to(self.initial, (n, *self.initial.shape)).copy()
        return _calls.as_objects([self.initial] * n)

    def _observe(self, x_prev: Array, x: Array, t: int) -> tuple[Array, ...]:
        """What the estimators need to know about each new state."""
        raise NotImplementedError

    def _state_bytes(self) -> int:
        """The size of one state, for memory checks. Objects are counted at a small one's size."""
        state = (
            self._start(2, Stream(np.random.SeedSequence(0))) if callable(self.initial) else None
        )
        if not self.vectorized:
            return 100
        return max(self.initial.nbytes if state is None else state.nbytes // 2, 8)

    def _draw(self, stream: Stream, n: int) -> Array:
        """What one step of n particles consumes: normals, or seeds for their generators."""
        if self.noise_shape is not None:
            return stream.normal((n, *self.noise_shape))
        return stream.seeds(1 if self.vectorized else n)

    def _source(self, random: Array) -> Any:
        """The last argument of a vectorised step."""
        return _generator.restarted(random[0]) if self.noise_shape is None else random

    def _settled(self, role: str, function: Function, values: Array, x: Array) -> Array:
        """An observer's values, after ``on_nan``."""
        return _calls.settle_nan(role, function, values, x, self.on_nan)

    def _apply(self, role: str, function: Function, x: Array, t: int, random: Array) -> Any:
        """Call the step, or a function with the same arguments, and return what it returns."""
        time = (t,) if self._timed else ()
        if self.vectorized:
            own = _calls.private(x)
            if t <= 1 and x.dtype.kind in "iu":
                own = own.view(_calls.Whole)
            return _calls.call(role, function, len(x), own, *time, self._source(random))
        return [
            function(
                _calls.particle(x, i),
                *time,
                _generator.restarted(random[i]) if self.noise_shape is None else random[i],
            )
            for i in range(len(x))
        ]

    def _move(self, x: Array, t: int, random: Array) -> Array:
        """The states one step later."""
        if isinstance(self.step, Compiled):
            x = _calls.tidy(x)
            moved = self.step.for_role("step", x, self.noise_shape).run(x, t, random)
            self._checked("step", self.step, moved, x)
            return moved if self.vectorized else _calls.as_objects(moved)
        return self._as_states("step", self.step, self._apply("step", self.step, x, t, random), x)

    def _as_states(self, role: str, function: Function, result: Any, x: Array) -> Array:
        if self.vectorized:
            moved = _calls.as_states(role, function, result, x)
            if self.noise_shape is None and len(x) >= 64 and _ends_alike(x, moved):
                _refuse_shared_noise(role, function, x, moved)
            return self._checked(role, function, moved, x)
        if any(state is None for state in result):
            raise ModelError(f"{_calls.describe(role, function)} must return the new state")
        moved = _calls.as_objects([copy.deepcopy(state) for state in result])
        self._checked(role, function, _calls.tidy(moved), x)
        return moved

    def _checked(self, role: str, function: Function, moved: Array, x: Array) -> Array:
        if self.on_nan == "raise":
            _calls.refuse_nan(role, function, moved, x)
        return moved


def _ends_alike(x: Array, moved: Array) -> bool:
    """A cheap first test, run at every step, for what ``_refuse_shared_noise`` looks into."""
    return moved.dtype.kind in "if" and moved.item(0) == moved.item(-x[0].size) != x.item(0)


def _refuse_shared_noise(role: str, function: Function, x: Array, moved: Array) -> None:
    """Catch ``x + rng.normal()``, which has the right shape and gives every particle one draw."""
    few_draws = 0 < _generator.current().words_used() < len(x) / 2
    if few_draws:
        with np.errstate(invalid="ignore"):
            change = moved - x
        if change[0].any() and np.allclose(change, change[0], rtol=1e-9, atol=0):
            raise ModelError(
                f"{_calls.describe(role, function)} is not vectorised: it gave all {len(x)} "
                f"particles the same random move. Draw noise of shape {x.shape}, as in "
                "rng.standard_normal(x.shape), or pass vectorized=False to the model."
            )
