"""The process view: particles that start, step and are observed."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

from rareest._typing import Array, Function, Outputs
from rareest.models._calls import accepts, as_objects, numbers, refuse_unbounded, settle_nan
from rareest.models._goals import Goal
from rareest.models._langevin import LangevinStep
from rareest.models._start import Start
from rareest.models._step import StepFunction
from rareest.models.compiled._functions import Compiled


@dataclass(frozen=True, eq=False)
class Process:
    """A Markov process that runs for ``n_steps``, or with none until it stops."""

    goal: Goal
    start: Start
    step: StepFunction
    observers: dict[str, Function]  # by role: the score, and then stop and target if there are any
    n_steps: int = 0
    max_steps: int = 0  # at which a path with no horizon is given up
    dt: float = 1.0  # the time that elapses in a step
    log_transition: Function | None = None
    langevin: LangevinStep | None = None  # the dynamics behind the step, if they are known
    passed: set[str] = field(default_factory=set)  # checks that need not be made again

    is_margin = False  # its score is never the negative of a limit state, as a latent view's may be
    has_clock = False  # whether a last column of the states, hidden from the user, holds the time

    @property
    def has_horizon(self) -> bool:
        """Whether it runs for a fixed number of steps."""
        return self.n_steps > 0

    @property
    def time_limit(self) -> float:
        """The time on its clock at which a path stops."""
        return math.inf

    @property
    def has_stop(self) -> bool:
        return "stop" in self.observers

    @property
    def has_idle_clock(self) -> bool:
        """Whether it has a clock that has no bearing on the event."""
        return self.has_clock and self.time_limit == math.inf

    @property
    def cost(self) -> int:
        """The model calls of one path, or of one step where that is not known."""
        return self.n_steps or 1

    @property
    def vectorized(self) -> bool:
        return self.step.vectorized

    @property
    def takes_all(self) -> bool:
        """Whether the user's functions take whole populations."""
        return self.vectorized

    @property
    def on_nan(self) -> str:
        return self.step.on_nan

    @property
    def compiled(self) -> bool:
        """Whether every function that is called again and again runs without the GIL."""
        functions = [self.step.function, *self.observers.values()]
        return self.vectorized and all(isinstance(function, Compiled) for function in functions)

    @property
    def conditions(self) -> list[str]:
        """The roles of the observers that end a path."""
        return list(self.observers)[1:]

    def particle_bytes(self) -> int:
        return self.start.state_bytes()

    def shown(self, x: Array) -> Array:
        """The states as the user's functions take them."""
        return x

    def started(self, shown: Array) -> Array:
        """The inverse of ``shown``: the process's own states, with any clock set to 0."""
        return shown if self.vectorized or shown.dtype.hasobject else as_objects(shown)

    def gives_time_to(self, importance: Function) -> bool:
        """Whether the importance is called with the time as a second argument."""
        return self.has_horizon and accepts(importance, 2)

    def observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        """What each observer makes of the states at time t."""
        return tuple(
            self.settled(role, function, self.ask(role, x), x)
            for role, function in self.observers.items()
        )

    def ask(self, role: str, x: Array) -> Array:
        """One observer's values. They may lie in a buffer that it will use again."""
        return numbers(role, self.observers[role], self.vectorized, x)

    def settled(self, role: str, function: Function, values: Array, x: Array) -> Array:
        """An observer's values, after ``on_nan``."""
        if self.has_horizon or self.on_nan == "raise":
            return settle_nan(role, function, values, x, self.on_nan)
        return values  # a NaN stays, because it ends the path as no infinite score does

    def with_goal(self, **changes: Any) -> Self:
        return replace(self, goal=replace(self.goal, **changes))


class PotentialProcess(Process):
    """The process of a Feynman-Kac model, whose one observer is the log potential."""

    def observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        ((role, function),) = self.observers.items()
        values = numbers(role, function, self.vectorized, x_prev, x, t=t)
        values = self.settled(role, function, values, x)
        refuse_unbounded(role, function, values, x)
        return (values,)
