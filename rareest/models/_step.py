"""Call a user's step, or a proposal with the same arguments, and check what it does."""

import math
import pickle
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array, Function
from rareest._validation import check_count, check_memory
from rareest.models import _calls, _copies, _generator
from rareest.models._integers import FractionWatch, guarded, guards_for, unguarded
from rareest.models._outside_randomness import outside_state
from rareest.models._shared_draws import MIN_ROWS, Watch
from rareest.models._watched_generator import WatchedStepGenerator
from rareest.models.compiled._functions import Compiled


def checked_noise_shape(noise_shape: Any, step: Function) -> tuple[int, ...] | None:
    if noise_shape is None:
        if isinstance(step, Compiled):
            step._check_takes_rng()
        return None
    extents = [noise_shape] if isinstance(noise_shape, Integral) else noise_shape
    if not isinstance(extents, tuple | list):
        raise TypeError(f"noise_shape must be None or a tuple, got {noise_shape!r}")
    shape = tuple(check_count("noise_shape", extent) for extent in extents)
    check_memory(16.0 * math.prod(shape), f"noise_shape={shape}")  # doubles for two particles
    return shape


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A user's step, with the random numbers that it needs and the checks on what it returns.

    A step has two halves. ``draw`` takes random numbers from the run's stream, and ``move`` is a
    function of those alone, so that any worker may run it.
    """

    function: Function
    noise_shape: tuple[int, ...] | None  # None: it takes a generator
    is_timed: bool  # whether it takes t
    vectorized: bool
    on_nan: str
    role: str = "step"
    is_branched: bool = True  # whether the estimator lets copies of a state go their own ways
    watch: Watch = field(default_factory=Watch)
    fractions: FractionWatch = field(default_factory=FractionWatch)

    @property
    def is_divisible(self) -> bool:
        """Whether each particle has random numbers of its own."""
        shares_a_generator = self.vectorized and not isinstance(self.function, Compiled)
        return self.noise_shape is not None or not shares_a_generator

    def draw(self, stream: Stream, n: int) -> Array:
        """What one step of n particles consumes: normals, or seeds for their generators."""
        if self.noise_shape is not None:
            return stream.normal((n, *self.noise_shape))
        if isinstance(self.function, Compiled):
            return stream.uniform(n)
        return stream.seeds(1 if self.vectorized else n)

    def source(self, random: Array) -> Any:
        """The last argument of a vectorised step."""
        return _generator.restarted(random[0]) if self.noise_shape is None else random

    def steered_source(self, random: Array, ranks: Any, small: int) -> Any:
        """Like ``source``, but a generator gives rare values in small draws: see ``Watching``."""
        if self.noise_shape is not None:
            return random
        return _generator.restarted(random[0], WatchedStepGenerator().steered(ranks, small))

    def move(self, x: Array, t: int, random: Array) -> Array:
        """The states one step later."""
        if not isinstance(self.function, Compiled):
            if self.vectorized and x.dtype == np.int64:
                result = self.fractions.apply(lambda y, z: self.apply(y, t, z), x, random)
                return self.as_states(result, x)
            return self.as_states(self.apply(x, t, random), x)
        x = _calls.as_plain_array(x)
        moved = self.function._as_step(x, self.noise_shape).run(x, t, random)
        self._check_nan(moved, x)
        return moved if self.vectorized else _calls.as_objects(moved)

    def dynamics(self, x: Array, observers: dict[str, Compiled], guide: Block | None) -> Dynamics:
        """A compiled step and its observers in C, for states like those of ``x``."""
        assert isinstance(self.function, Compiled)
        step = self.function._as_step(x, self.noise_shape)
        built = [function.for_role(role, x) for role, function in observers.items()]
        if any(function.dtype != step.dtype for function in built):
            return self.dynamics(x[:1].astype(np.float64), observers, guide)
        return Dynamics(
            step.block,
            [function.block for function in built],
            math.prod(x.shape[1:]),
            math.prod(self.noise_shape or ()),
            guide,
            dtype=step.dtype,
            draws_uniforms=self.noise_shape is None,
            may_work_in_place=self.on_nan == "raise",
        )

    def apply(self, x: Array, t: int, random: Array) -> Any:
        """What the function returns; a list of that, if it takes one particle at a time."""
        time = (t,) if self.is_timed else ()
        if not self.vectorized:
            return [self._apply_to_one(x[i], time, random[i]) for i in range(len(x))]
        if len(x) >= MIN_ROWS and self.watch.is_due():
            return self._apply_watched(x, time, random)
        return self._apply_to_all(x, time, self.source(random))

    def as_states(self, result: Any, x: Array) -> Array:
        if self.vectorized:
            moved = _calls.as_states(self.role, self.function, result, x)
            self._check_nan(moved, x)
            return moved
        if any(state is None for state in result):
            name = _calls.describe(self.role, self.function)
            raise ModelError(f"{name} must return the new state")
        moved = _calls.as_objects([_copies.copy_of(unguarded(state)) for state in result])
        self._check_nan(_calls.as_plain_array(moved), x)
        return moved

    def _check_nan(self, moved: Array, x: Array) -> None:
        if self.on_nan == "raise":
            _calls.refuse_nan(self.role, self.function, moved, x)

    def _apply_to_all(self, x: Array, time: tuple[int, ...], source: Any) -> Any:
        own = guarded(_calls.private(x))
        return _calls.call(self.role, self.function, len(x), own, *time, source)

    def _apply_watched(self, x: Array, time: tuple[int, ...], random: Array) -> Any:
        """Apply the step, and test it if it shows signs of one draw that all particles share."""

        def states_in(result: Any) -> Array:
            is_pair = self.role == "proposal" and type(result) is tuple
            return np.array(result[0] if is_pair else result)

        def again(rows: Array, fresh: Stream, rank: int | None) -> Array:
            source = self.steered_source(self.draw(fresh, len(rows)), rank, len(rows) // 4)
            return states_in(self._apply_to_all(x[rows], time, source))

        outside = outside_state(self.function)
        if self.noise_shape is None:
            rng = WatchedStepGenerator()
            result = self._apply_to_all(x, time, _generator.restarted(random[0], rng))
            too_few = len(x) / 4  # random numbers, for each particle to have its own
            drew_one_row = rng.fewest < too_few and rng.fewest <= x[0].size
            is_suspect = drew_one_row or rng.words_used() < too_few
        else:
            result = self._apply_to_all(x, time, random)
            is_suspect = _moved_alike(x, states_in(result))
        is_suspect = is_suspect or outside_state(self.function) != outside
        if is_suspect and states_in(result).shape == x.shape:
            result = _copies.copy_of(result)  # the test may overwrite its buffer
            self.watch.test(_calls.describe(self.role, self.function), again, len(x))
        return result

    def _apply_to_one(self, state: Any, time: tuple[int, ...], random: Array) -> Any:
        """Step a copy of one state, and refuse a state that draws from a generator of its own."""

        def step(own: Any) -> Any:
            source = _generator.restarted(random) if self.noise_shape is None else random.copy()
            return self.function(guarded(own), *time, source)

        memo: dict[int, Any] = {}
        own = _copies.copy_of(state, memo)
        if type(own) is not np.ndarray and (guards := guards_for(memo)):
            memo = guards  # copy again, with guards on the integer arrays inside the state
            own = _copies.copy_of(state, memo)
        generators = _copies.generators_in(memo) if self.is_branched else []
        if not generators or self.watch.are_generators_cleared:
            return step(own)
        before = pickle.dumps(generators)
        moved = step(own)
        if pickle.dumps(generators) != before:
            if _copies.draws_from_itself(step, state):
                raise _copies.CopyError(_copies.OWN_GENERATOR)
            self.watch.are_generators_cleared = True
        return moved


def _moved_alike(x: Array, moved: Array) -> bool:
    """Whether every particle made the same move, though each had noise of its own."""
    if moved.shape != x.shape or moved.dtype.kind not in "iuf":
        return False
    with np.errstate(invalid="ignore"):
        change = moved - x
    return bool(change[0].any()) and np.allclose(change, change[0], rtol=1e-9, atol=0)
