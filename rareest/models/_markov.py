"""What chain, hitting and Feynman-Kac models share: a start, a step, and noise to drive it."""

import math
import pickle
from numbers import Integral
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array, Function
from rareest._validation import check_count, check_memory
from rareest.models import _calls, _copies, _generator
from rareest.models._base import Model
from rareest.models._compiled import Compiled
from rareest.models._shared_draws import Watch, global_state, has_constant_column


class MarkovModel(Model):
    initial: Any
    step: Function
    noise_shape: tuple[int, ...] | None
    _timed = True  # whether step takes t
    _observers: tuple[str, ...] = ("score",)  # the functions behind _observe, in its order
    _is_branched = True  # whether the estimator lets copies of a state go their own ways
    _passed: set[str]  # the checks that need not be made again
    _watches: dict[str, Watch]

    def _set_dynamics(self, initial: Any, step: Any, noise_shape: Any) -> None:
        step = _calls.as_function("step", step)
        if noise_shape is not None:
            extents = [noise_shape] if isinstance(noise_shape, Integral) else noise_shape
            if not isinstance(extents, tuple | list):
                raise TypeError(f"noise_shape must be None or a tuple, got {noise_shape!r}")
            noise_shape = tuple(check_count("noise_shape", extent) for extent in extents)
            check_memory(16.0 * math.prod(noise_shape), f"noise_shape={noise_shape}")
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
            initial = np.array(initial, order="C")
            if initial.dtype.kind not in "biufc":
                raise TypeError(
                    "initial must be a number, an array or a function initial(n, rng); "
                    "other states need vectorized=False"
                )
            if _calls.has_nan(initial):
                raise ValueError("initial must not be NaN")
            initial.flags.writeable = False
        else:
            memo: dict[int, Any] = {}
            initial = _copies.copy_of(initial, memo)
            if any(id(part) in memo for part in _copies.closed_over(memo)):
                raise _copies.CopyError(_copies.SHARED_CLOSURE)
        self._set(initial=initial, step=step, noise_shape=noise_shape, _passed=set())
        self._set(_watches={role: Watch() for role in ("initial", "step", "proposal")})

    def _start(self, n: int, stream: Stream) -> Array:
        """A population of n initial states."""
        if not callable(self.initial):
            return self._copies_of_start(n)
        states = self._drawn_start(n, stream.generator())
        watch = self._watches["initial"]
        if has_constant_column(states) and watch.is_due():
            watch.test(
                _calls.describe("initial", self.initial),
                lambda rows, fresh: self._drawn_start(len(rows), fresh.generator()),
                n,
            )
        return states

    def _drawn_start(self, n: int, rng: np.random.Generator) -> Array:
        if _calls.accepts(self.initial, 2):
            drawn = self.initial(n, rng)
        else:
            drawn = [self.initial(rng) for _ in range(n)]
        if self.vectorized or not hasattr(drawn, "__len__"):
            states = _calls.as_array("initial", self.initial, drawn, (n,)).copy(order="C")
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
        if not self.vectorized:
            return 100
        state = self._start(2, _generator.fixed_stream()) if callable(self.initial) else None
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
        if not self.vectorized:
            return [self._apply_to_one(function, x[i], time, random[i]) for i in range(len(x))]

        def on(rows: Array, source: Any) -> Any:
            own = _calls.guarded(_calls.private(rows))
            return _calls.call(role, function, len(rows), own, *time, source)

        watch = self._watches[role]
        if len(x) < 8 or not watch.is_due():
            return on(x, self._source(random))

        def states_in(result: Any) -> Array:
            return np.array(result[0] if role == "proposal" and type(result) is tuple else result)

        def again(rows: Array, fresh: Stream) -> Array:
            return states_in(on(x[rows], self._source(self._draw(fresh, len(rows)))))

        generators = global_state()
        if self.noise_shape is None:
            rng = _generator.Watched()
            result = _copies.copy_of(on(x, _generator.restarted(random[0], rng)))
            is_suspect = (
                rng.fewest < min(len(x) / 4, x[0].size + 1) or rng.words_used() < len(x) / 4
            )
        else:
            result = _copies.copy_of(on(x, random))
            is_suspect = _moved_alike(x, states_in(result))
        if (is_suspect or global_state() != generators) and states_in(result).shape == x.shape:
            watch.test(_calls.describe(role, function), again, len(x))
        return result

    def _apply_to_one(self, function: Function, state: Any, time: Any, random: Array) -> Any:
        def step(own: Any) -> Any:
            source = _generator.restarted(random) if self.noise_shape is None else random.copy()
            return function(_calls.guarded(own), *time, source)

        memo: dict[int, Any] = {}
        own = _copies.copy_of(state, memo)
        generators = _copies.generators_in(memo) if self._is_branched else []
        if not generators or "generators" in self._passed:
            return step(own)
        before = pickle.dumps(generators)
        moved = step(own)
        if pickle.dumps(generators) != before:
            if _copies.draws_from_itself(step, state):
                raise _copies.CopyError(_copies.OWN_GENERATOR)
            self._passed.add("generators")
        return moved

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
            return self._checked(role, function, moved, x)
        if any(state is None for state in result):
            raise ModelError(f"{_calls.describe(role, function)} must return the new state")
        moved = _calls.as_objects([_copies.copy_of(_calls.unguarded(state)) for state in result])
        self._checked(role, function, _calls.tidy(moved), x)
        return moved

    def _checked(self, role: str, function: Function, moved: Array, x: Array) -> Array:
        if self.on_nan == "raise":
            _calls.refuse_nan(role, function, moved, x)
        return moved


def _moved_alike(x: Array, moved: Array) -> bool:
    """Whether every particle made the same move, though each had noise of its own."""
    if moved.shape != x.shape or moved.dtype.kind not in "iuf":
        return False
    with np.errstate(invalid="ignore"):
        change = moved - x
    return bool(change[0].any()) and np.allclose(change, change[0], rtol=1e-9, atol=0)
