"""The jobs that estimators hand to ``Run.evaluate`` for a Markov model."""

import math
from functools import partial

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.caller import Caller
from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs
from rareest.models._calls import (
    accepts,
    as_numbers,
    describe,
    guarded,
    numbers,
    refuse_unbounded,
)
from rareest.models._compiled import Compiled, restore_integers
from rareest.models._markov import MarkovModel


class Observe:
    """Look at states without moving them: the model's observations, then the importance."""

    cost = 0
    divisible = True

    def __init__(self, model: MarkovModel, importance: Function | None = None) -> None:
        self.model, self.importance = model, importance
        self.vectorized = model.vectorized
        self.compiled = model._compiled and (importance is None or isinstance(importance, Compiled))
        self._timed = importance is not None and model._timed and accepts(importance, 2)

    def draw(self, stream: Stream, n: int) -> Array | None:
        return None

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return self.observe(x, x, t)

    def fused(self, stream: Stream, x: Array, t: int, rows: Array | None) -> Outputs | None:
        return None

    def observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        seen = self.model._observe(x_prev, x, t)
        return seen if self.importance is None else (*seen, self.guide(x, t))

    def guide(self, x: Array, t: int) -> Array:
        assert self.importance is not None
        time = t if self._timed else None
        values = numbers("importance", self.importance, self.vectorized, x, t=time)
        return self._checked("importance", values, x)

    def _functions(self) -> dict[str, Function]:
        """The observers by role, in the order of their outputs."""
        functions = {role: getattr(self.model, role) for role in self.model._observers}
        return (
            functions if self.importance is None else {**functions, "importance": self.importance}
        )

    def _checked(self, role: str, values: Array, x: Array) -> Array:
        return self.model._settled(role, self._functions()[role], values, x)


class Step(Observe):
    """Move each particle to time t: the new states, then what ``Observe`` gives for them."""

    cost = 1
    is_twisted = False  # whether a last output gives the log likelihood ratio

    def __init__(self, model: MarkovModel, importance: Function | None = None) -> None:
        super().__init__(model, importance)
        self.divisible = model.noise_shape is not None or not model.vectorized

    def draw(self, stream: Stream, n: int) -> Array:
        return self.model._draw(stream, n)

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        moved = self.model._move(x, t, random)
        return (moved, *self.observe(x, moved, t))

    def fused(self, stream: Stream, x: Array, t: int, rows: Array | None) -> Outputs | None:
        outputs = self.dynamics(x)(stream, np.ascontiguousarray(x, np.float64), t, rows)
        return outputs and (restore_integers(outputs[0], x.dtype), *outputs[1:])

    def caller(self, x: Array, stream: Stream) -> Caller | None:
        """This task with less overhead, if it is a plain step of a NumPy model."""
        model = self.model
        if self.compiled or self.is_twisted or self._timed or x.dtype.hasobject:
            return None
        functions = self._functions()
        if isinstance(model.step, Compiled) or not model.vectorized:
            return None

        def check(role: str, result: object, moved: Array) -> Array:
            return self._checked(role, as_numbers(role, functions[role], result, len(moved)), moved)

        return Caller(
            model.step,
            partial(model._as_states, "step", model.step),
            lambda n: model._source(model._draw(stream, n)),
            [(function, partial(check, role)) for role, function in functions.items()],
            model._timed,
            type(guarded(x)),
        )

    def dynamics(self, x: Array) -> Dynamics:
        """The whole of this task in C, for states shaped like those of ``x``."""
        model, shape = self.model, self.model.noise_shape
        assert isinstance(model.step, Compiled) and shape is not None
        observers = [
            function.for_role(role, x, None).block
            for role, function in self._functions().items()
            if isinstance(function, Compiled)
        ]
        step = model.step.for_role("step", x, shape).block
        return Dynamics(step, observers, math.prod(x.shape[1:]), math.prod(shape))


class TwistedStep(Step):
    """A step of importance sampling: ``proposal`` moves, and says log(model / proposal)."""

    is_twisted = True

    def __init__(self, model: MarkovModel, proposal: Function) -> None:
        super().__init__(model)
        self.proposal, self.compiled = proposal, False

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        result = self.model._apply("proposal", self.proposal, x, t, random)
        if not all(
            isinstance(p, tuple) and len(p) == 2 for p in ([result] if self.vectorized else result)
        ):
            raise ModelError(
                f"{describe('proposal', self.proposal)} must return a pair: the new states, and "
                "the log of the model's step density over the proposal's"
            )
        states, ratios = result if self.vectorized else zip(*result, strict=True)
        moved = self.model._as_states("proposal", self.proposal, states, x)
        log_ratios = as_numbers("proposal", self.proposal, ratios, len(x))
        refuse_unbounded("proposal", self.proposal, log_ratios, x)
        return (moved, *self.observe(x, moved, t), log_ratios)


class ShiftedStep(Step):
    """The model's own step, driven by normals with a mean. ``shifts`` has a row for each time."""

    is_twisted = True

    def __init__(self, model: MarkovModel, shifts: Array) -> None:
        super().__init__(model)
        self.shifts, self.compiled = shifts, False

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        shift = self.shifts[t - 1]
        return (*super().__call__(x, t, random + shift), shift_log_ratio(random, shift))


def shift_log_ratio(noise: Array, shift: Array) -> Array:
    """log N(0, I) - log N(shift, I), at ``noise + shift``."""
    return -((noise + shift / 2) * shift).reshape(len(noise), -1).sum(axis=1)
