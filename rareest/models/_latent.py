"""The latent view: a score of independent normals, or of custom inputs.

Estimators work on *latent* points and push the score upwards. Users see only *physical* ones.
"""

import copy
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from rareest._kernels.blocks import Block
from rareest._kernels.marginals import Transform
from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs
from rareest._validation import check_memory
from rareest.models._calls import as_plain_array, describe, numbers, refuse_unbounded, settle_nan
from rareest.models._goals import Goal
from rareest.models._outside_randomness import outside_state
from rareest.models._process import Process
from rareest.models._shared_draws import Watch
from rareest.models.compiled._functions import Compiled
from rareest.models.inputs._custom import SampledInputs
from rareest.models.inputs._normal import BYTES_AN_INPUT, NormalInputs, standard_normals
from rareest.models.inputs._reading import Inputs
from rareest.models.replay._replay import Replay


class NativeScore(NamedTuple):
    """A score that a kernel can compute by itself: sign * function(transform(u))."""

    function: Block
    transform: Transform | None
    sign: float


class Latent:
    goal: Goal
    inputs: Inputs
    vectorized: bool
    compiled: bool  # it runs without the GIL
    cost = 1  # model calls for each point
    dt = 1.0  # no time elapses, so there is none to scale
    n_blocks = 0  # for the noise of a chain, its steps: each has an equal block of the normals
    n_first = 0  # normals before those blocks, which make a random start
    shows_paths = False  # what the user sees of a point is a whole path
    process: Process | None = None  # the chain whose noise the normals are
    is_margin = False  # the user's function is a limit state, and the score its negative
    is_own = True  # the user's model is static, and not a chain that an estimator sees this way

    def scores(self, x: Array) -> Array:
        """Of physical points."""
        raise NotImplementedError

    def decoder(self) -> Function | None:
        """What turns latent points into those that the user sees, unless they are the same."""
        raise NotImplementedError

    def native(self) -> NativeScore | None:
        return None

    def with_inputs(self, inputs: Inputs) -> Self:
        changed = copy.copy(self)
        changed.inputs = inputs
        return changed

    @property
    def normals(self) -> NormalInputs | None:
        return self.inputs if isinstance(self.inputs, NormalInputs) else None

    @property
    def dim(self) -> int:
        """The number of normals."""
        assert self.normals is not None
        return self.normals.dim

    @property
    def custom(self) -> SampledInputs | None:
        return self.inputs if isinstance(self.inputs, SampledInputs) else None

    def particle_bytes(self) -> int:
        return self.inputs.point_bytes()


class InputScores(Latent):
    """``sign`` times a user's function of the inputs, which messages know by its ``role``."""

    def __init__(
        self,
        goal: Goal,
        inputs: Inputs,
        function: Function,
        role: str,
        sign: float,
        vectorized: bool,
        on_nan: str,
    ) -> None:
        self.goal = goal
        self.inputs = inputs
        self.vectorized = vectorized
        self.compiled = vectorized and isinstance(function, Compiled)
        self.is_margin = role == "limit state"
        self._function = function
        self._role = role
        self._sign = sign
        self._on_nan = on_nan
        self._watch = Watch()

    def scores(self, x: Array) -> Array:
        if not self.vectorized or self.compiled or not self._watch.is_due():
            return self._unwatched_scores(x)
        generators = outside_state(self._function)
        scores = self._unwatched_scores(x).copy()
        if outside_state(self._function) != generators:
            name = describe(self._role, self._function)
            self._watch.test(name, lambda rows, *_: self._unwatched_scores(x[rows]), len(x))
        return scores

    def decoder(self) -> Function | None:
        normals = self.normals
        return None if normals is None or normals.is_standard else normals.physical

    def native(self) -> NativeScore | None:
        normals = self.normals
        function = self._function
        if normals is None or not (normals.is_native and self.compiled):
            return None
        assert isinstance(function, Compiled)
        block = function.for_role("score", np.empty((0, normals.dim)), None).block
        return NativeScore(block, None if normals.is_standard else normals.transform, self._sign)

    def _unwatched_scores(self, x: Array) -> Array:
        names = self.inputs.names
        role = self._role
        function = self._function
        is_by_name = names is not None and not isinstance(function, Compiled)
        given = dict(zip(names or (), x.T, strict=True)) if is_by_name else x
        values = numbers(role, function, self.vectorized, given)
        scores = values if self._sign == 1 else -values
        scores = settle_nan(role, function, scores, given, self._on_nan)
        if not self.goal.has_score:  # so it is the logarithm of a weight
            refuse_unbounded(role, function, scores, given)
        return scores


class NoiseScores(Latent):
    """A chain as a function of all its noise. Each point replays the whole chain."""

    def __init__(self, replay: Replay, shows_paths: bool, is_own: bool) -> None:
        process = replay.process
        noise_shape = replay.step.noise_shape
        assert noise_shape is not None
        dim = replay.n_first + process.n_steps * math.prod(noise_shape)
        check_memory(BYTES_AN_INPUT * dim, f"the noise of n_steps={process.n_steps:,}")
        self.goal = process.goal
        self.inputs = standard_normals(dim)
        self.vectorized = process.vectorized
        self.compiled = process.compiled
        self.cost = self.n_blocks = process.n_steps
        self.shows_paths = shows_paths
        self.is_own = is_own
        self.process: Process = process
        self.n_first = replay.n_first
        self._noise_shape = noise_shape
        self._driven = replay

    def scores(self, x: Array) -> Array:
        best = np.full(len(x), -np.inf)
        for t, states in enumerate(self._replay(x)):
            if self.goal.at_any_time or t == self.process.n_steps:
                best = np.maximum(best, self.process.observe(states, states, t)[0])
        return best

    def decoder(self) -> Function:
        return self._states_of

    def _states_of(self, noise: Array) -> Array:
        if not len(noise):
            return np.empty(0)
        visited = (as_plain_array(states).copy() for states in self._replay(noise))
        return np.stack(list(visited), axis=1) if self.shows_paths else deque(visited, 1).pop()

    def _replay(self, noise: Array) -> Iterator[Array]:
        process = self.process
        steps = noise[:, self.n_first :].reshape(len(noise), process.n_steps, *self._noise_shape)
        x = self._driven.starts(noise[:, : self.n_first])
        yield x
        for t in range(1, process.n_steps + 1):
            x = self._driven.step.move(x, t, steps[:, t - 1].copy())
            yield x


class Score:
    """The task of scoring latent points, or physical ones."""

    divisible = True

    def __init__(self, latent: Latent, physical: bool = False) -> None:
        self.latent = latent
        self.physical = physical
        self.cost = latent.cost
        self.vectorized = latent.vectorized
        self.compiled = latent.compiled

    def draw(self, stream: Stream, n: int) -> None:
        return None

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return (self.latent.scores(x if self.physical else self.latent.inputs.physical(x)),)

    def fused(self, stream: Stream, x: Array, t: int, rows: Array | None) -> None:
        return None
