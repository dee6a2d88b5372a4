"""The jobs that estimators hand to ``Run.evaluate`` for a Markov model."""

import math

import numpy as np

from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs
from rareest.models._calls import accepts, numbers, refuse_nan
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
        if self.importance is None:
            return seen
        time = t if self._timed else None
        guide = numbers("importance", self.importance, self.vectorized, x, t=time)
        if self.model.on_nan == "raise":
            refuse_nan("importance", self.importance, guide, x)
        return (*seen, guide)


class Step(Observe):
    """Move each particle to time t: the new states, then what ``Observe`` gives for them."""

    cost = 1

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

    def dynamics(self, x: Array) -> Dynamics:
        """The whole of this task in C, for states shaped like those of ``x``."""
        model, shape = self.model, self.model.noise_shape
        assert isinstance(model.step, Compiled) and shape is not None
        functions = {role: getattr(model, role) for role in model._observers}
        observers = [
            function.for_role(role, x, None).block
            for role, function in {**functions, "importance": self.importance}.items()
            if isinstance(function, Compiled)
        ]
        step = model.step.for_role("step", x, shape).block
        return Dynamics(step, observers, math.prod(x.shape[1:]), math.prod(shape))
