"""The process view of a jump model. A state is a row of floats: the coordinates, then a clock."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._kernels.dynamics import Dynamics
from rareest._kernels.jumps import JumpDynamics, jump
from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs
from rareest.models import _calls
from rareest.models._generator import fixed_stream
from rareest.models._process import Process
from rareest.models._start import Start
from rareest.models._step import StepFunction
from rareest.models._tasks import Step
from rareest.models.compiled._functions import Compiled, CythonFunction

NEVER = CythonFunction("rareest._kernels.jumps", "never", condition=True)


def with_clock(states: Array) -> Array:
    """The states as flat rows, with a last column for a clock that stands at 0."""
    x = np.zeros((len(states), int(np.prod(states.shape[1:])) + 1))
    x[:, :-1] = states.reshape(x[:, :-1].shape)
    return x


class JumpStart(Start):
    def draw(self, n: int, stream: Stream) -> Array:
        return with_clock(_calls.as_plain_array(super().draw(n, stream)))

    def state_bytes(self) -> int:
        return self.draw(2, fixed_stream())[0].nbytes


@dataclass(frozen=True, eq=False, kw_only=True)
class JumpStep(StepFunction):
    """One jump of Gillespie's direct method. Its ``function`` gives the rates."""

    changes: Array  # a flat row for each jump, and a last one of zeros
    horizon: float
    like: Array  # a state, in the shape and the type that the user's functions take
    takes_all: bool

    @property
    def n_jumps(self) -> int:
        return len(self.changes) - 1

    @property
    def is_divisible(self) -> bool:
        return True

    def draw(self, stream: Stream, n: int) -> Array:
        """Two uniforms for each particle, which decide its waiting time and its jump."""
        return stream.uniform(2 * n).reshape(n, 2)

    def shown(self, x: Array) -> Array:
        return x[:, :-1].astype(self.like.dtype).reshape(len(x), *self.like.shape)

    def move(self, x: Array, t: int, random: Array) -> Array:
        rates = self._unchecked_rates(x)
        moved = jump(np.ascontiguousarray(x), rates, random, self.changes, self.horizon)
        return self._refuse(rates, x) if moved is None else moved

    def rates_at(self, x: Array) -> Array:
        rates = self._unchecked_rates(x)
        return rates if _are_rates(rates).all() else self._refuse(rates, x)

    def dynamics(self, x: Array, observers: dict[str, Compiled], guide: Block | None) -> Dynamics:
        assert isinstance(self.function, Compiled)
        like = np.empty((1, *self.like.shape))
        rates = self.function.for_role("rates", like).block
        blocks = [function.for_role(role, like).block for role, function in observers.items()]
        return JumpDynamics(rates, self.changes, self.horizon, blocks, "target" in observers, guide)

    def _unchecked_rates(self, x: Array) -> Array:
        function = self.function
        states = self.shown(x)
        shape = len(x), self.n_jumps
        if isinstance(function, Compiled):
            states = states.astype(np.float64)
            return function.for_role("rates", states).run(states, 0).reshape(shape)
        if self.takes_all:
            result = _calls.call("rates", function, len(x), states)
        else:
            result = [function(state) for state in states]
        # A tuple of k columns has the right shape too, whenever there are k particles.
        if self.takes_all and isinstance(result, tuple | list) and len(result) == self.n_jumps:
            with suppress(ValueError):
                result = np.column_stack([np.broadcast_to(column, len(x)) for column in result])
        rates = _calls.as_array("rates", function, result, shape)
        is_one_column = self.n_jumps == 1 and rates.shape == (len(x),)
        if rates.shape != shape and not is_one_column:
            _calls.wrong_shape("rates", function, shape, rates.shape)
        return np.ascontiguousarray(rates, np.float64).reshape(shape)

    def _refuse(self, rates: Array, x: Array) -> NoReturn:
        row = int(_are_rates(rates).argmin())
        raise ModelError(
            f"{_calls.describe('rates', self.function)} returned {rates[row].tolist()} for the "
            f"state {self.shown(x)[row].tolist()}: no rate may be negative, infinite or NaN. If "
            "that state should be impossible, give the jump that leads to it the rate 0"
        )


@dataclass(frozen=True, eq=False)
class JumpProcess(Process):
    """A process in continuous time, which keeps its clock from the user's functions."""

    step: JumpStep
    is_stop_given: bool = True  # or else it is NEVER

    has_clock = True

    @property
    def time_limit(self) -> float:
        return self.step.horizon

    @property
    def has_stop(self) -> bool:
        return self.is_stop_given

    @property
    def takes_all(self) -> bool:
        return self.step.takes_all

    def shown(self, x: Array) -> Array:
        return self.step.shown(x)

    def started(self, shown: Array) -> Array:
        return with_clock(shown)

    def gives_time_to(self, importance: Function) -> bool:
        is_timed = not self.has_idle_clock and not isinstance(importance, Compiled)
        return is_timed and _calls.accepts(importance, 2)

    def ask(self, role: str, x: Array) -> Array:
        """One observer's values. A path with no further jump in time stops, short of the target."""
        values = _calls.numbers(role, self.observers[role], self.takes_all, self.shown(x))
        if role == "score":
            return values.copy()
        return np.where(x[:, -1] >= self.time_limit, float(role == "stop"), values)

    def observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        shown = self.shown(x)
        return tuple(
            self.settled(role, function, self.ask(role, x), shown)
            for role, function in self.observers.items()
        )


class Rates(Step):
    """A call that moves nothing: the states, what is observed of them, and their rates."""

    is_twisted = True  # so a checkpoint records a plain step in its place
    process: JumpProcess

    def __init__(self, process: JumpProcess) -> None:
        super().__init__(process)
        self.compiled = False

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return (x, *self.observe(x, x, t), self.process.step.rates_at(x))


def _are_rates(rates: Array) -> Array:
    with np.errstate(all="ignore"):
        return (rates >= 0).all(axis=1) & np.isfinite(rates.sum(axis=1))
