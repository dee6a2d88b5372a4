"""The tasks that estimators hand to ``Run.evaluate`` for a process. ``Task`` is their protocol."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._kernels.caller import Caller
from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs, Slices
from rareest.models._calls import as_numbers, describe, numbers, refuse_unbounded
from rareest.models._integers import guarded
from rareest.models._process import Process
from rareest.models._shared_draws import Watch
from rareest.models.compiled._functions import Compiled, restore_integers


class ScoredGuide:
    """An importance function of the library's own, which gets the scores as well as the states."""

    block: Block | None = None  # if it is compiled; it takes the scores in the place of noise

    def __call__(self, x: Array, score: Array, t: int) -> Array:
        raise NotImplementedError


class Observe:
    """Look at states without moving them: the process's observations, then the importance."""

    cost = 0
    divisible = True
    is_repeatable = True
    failed_score: float | None = None

    def __init__(self, process: Process, importance: Function | None = None) -> None:
        self.process = process
        self.importance = importance
        self.vectorized = process.vectorized
        self._scored = importance if isinstance(importance, ScoredGuide) else None
        self._function = None if self._scored else importance  # the user's own
        if self._scored:
            is_guide_compiled = self._scored.block is not None
        else:
            is_guide_compiled = importance is None or isinstance(importance, Compiled)
        self.compiled = process.compiled and is_guide_compiled
        self._is_guide_timed = self._function is not None and process.gives_time_to(self._function)

    def draw(self, stream: Stream, n: int) -> Array | None:
        return None

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return self.observe(x, x, t)

    def fused(
        self, stream: Stream, x: Array, t: int, rows: Array | None, slices: Slices
    ) -> Outputs | None:
        return None

    def observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        seen = self.process.observe(x_prev, x, t)
        return seen if self.importance is None else (*seen, self.guide(x, seen[0], t))

    def guide(self, x: Array, score: Array, t: int) -> Array:
        """The importance, or without one the score."""
        if self._function is None:
            return score if self._scored is None else self._scored(x, score, t)
        process = self.process
        shown = process.shown(x)
        if self._is_guide_timed and process.has_clock:
            values = numbers("importance", self._function, process.takes_all, shown, x[:, -1])
        else:
            time = t if self._is_guide_timed else None
            values = numbers("importance", self._function, process.takes_all, shown, t=time)
        return process.settled("importance", self._function, values, shown)

    def _observers(self) -> dict[str, Function]:
        """The user's observers and importance, by role, in the order of their outputs."""
        importance = {} if self._function is None else {"importance": self._function}
        return self.process.observers | importance


class Step(Observe):
    """Move each particle to time t: the new states, then what ``Observe`` gives for them."""

    cost = 1
    is_twisted = False  # whether a last output gives the log likelihood ratio

    def __init__(self, process: Process, importance: Function | None = None) -> None:
        super().__init__(process, importance)
        self.divisible = process.step.is_divisible
        # The shape and dtype of the last states that ``fused`` saw, and the dynamics for those.
        self._fusing: tuple[object, Dynamics] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_fusing": None}

    def draw(self, stream: Stream, n: int) -> Array:
        return self.process.step.draw(stream, n)

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        moved = self.process.step.move(x, t, random)
        return (moved, *self.observe(x, moved, t))

    def fused(
        self, stream: Stream, x: Array, t: int, rows: Array | None, slices: Slices
    ) -> Outputs | None:
        """Draw, step and observe in one pass in C. None if a function failed or gave NaN."""
        kind = x.shape[1:], x.dtype
        if self._fusing is None or self._fusing[0] != kind:
            self._fusing = kind, self.dynamics(x)
        dynamics = self._fusing[1]
        states = np.ascontiguousarray(x, dynamics.dtype)
        outputs = dynamics.empty_outputs(len(x if rows is None else rows), x.shape[1:])
        for part, grain in slices:
            dynamics.grain = grain
            sources = states[part] if rows is None else states
            chosen = None if rows is None else rows[part]
            if not dynamics(stream, sources, t, chosen, [output[part] for output in outputs]):
                return None
        return (restore_integers(outputs[0], x.dtype), *outputs[1:])

    def caller(self, x: Array, stream: Stream) -> Callable[[Array, int], Sequence[Array]] | None:
        """This task with less overhead, if it is a plain step of a NumPy model."""
        step = self.process.step
        is_plain = not (self.is_twisted or self._is_guide_timed or x.dtype.hasobject)
        if not is_plain or not step.vectorized or isinstance(step.function, Compiled):
            return None
        if self.process.has_clock:
            return lambda x, t: self(x, t, self.draw(stream, len(x)))

        def check(role: str, function: Function, result: object, moved: Array) -> Array:
            values = as_numbers(role, function, result, len(moved))
            return self.process.settled(role, function, values, moved)

        return Caller(
            step=step.function,
            check_step=step.as_states,
            source=lambda n: step.source(step.draw(stream, n)),
            observers=[(f, partial(check, role, f)) for role, f in self._observers().items()],
            timed=step.is_timed,
            state_type=type(guarded(x)),
            guide=self._scored,
        )

    def dynamics(self, x: Array) -> Dynamics:
        """The whole of this task in C, for states shaped like those of ``x``."""
        observers = {r: f for r, f in self._observers().items() if isinstance(f, Compiled)}
        guide = self._scored.block if self._scored else None
        return self.process.step.dynamics(x, observers, guide)

    def check_unspoiled(self, dynamics: Dynamics, x: Array, t: int, stream: Stream) -> None:
        """A step in place cannot be undone, so its failure ends the fit."""
        if dynamics.is_spoiled:
            self(x, t, self.draw(stream, len(x)))  # which usually fails in the same way
            raise ModelError("a compiled function raised an exception, or returned NaN")


class RecordedStep(Step):
    """A last output gives the normals that drove the step, in a row for each particle."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.compiled = False

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        has_noise = self.process.step.noise_shape is not None
        noise = random.reshape(len(x), -1).copy() if has_noise else np.empty((len(x), 0))
        return (*super().__call__(x, t, random), noise)


class TwistedStep(Step):
    """A step of importance sampling: ``proposal`` returns new states and log(model / proposal)."""

    is_twisted = True

    def __init__(self, process: Process, proposal: Function) -> None:
        super().__init__(process)
        self.compiled = False
        self._proposal = replace(process.step, function=proposal, role="proposal", watch=Watch())

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        function = self._proposal.function
        result = self._proposal.apply(x, t, random)
        pairs = [result] if self.vectorized else result
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
            raise ModelError(
                f"{describe('proposal', function)} must return a pair: the new states, and "
                "the log of the model's step density over the proposal's"
            )
        states, ratios = result if self.vectorized else zip(*result, strict=True)
        moved = self._proposal.as_states(states, x)
        log_ratios = as_numbers("proposal", function, ratios, len(x))
        refuse_unbounded("proposal", function, log_ratios, x)
        return (moved, *self.observe(x, moved, t), log_ratios)


class ShiftedStep(Step):
    """The model's own step, driven by normals with a mean. ``shifts`` has a row for each time."""

    is_twisted = True

    def __init__(self, process: Process, shifts: Array) -> None:
        super().__init__(process)
        self.compiled = False
        self._shifts = shifts

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        assert random is not None
        shift = self._shifts[t - 1]
        return (*super().__call__(x, t, random + shift), shift_log_ratio(random, shift))


def shift_log_ratio(noise: Array, shift: Array) -> Array:
    """log N(0, I) - log N(shift, I), at ``noise + shift``."""
    return -((noise + shift / 2) * shift).reshape(len(noise), -1).sum(axis=1)
