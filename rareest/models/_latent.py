"""The latent view: a score of independent normals, or of custom inputs.

Estimators work on *latent* points and push the score upwards. Users see only *physical* ones.
"""

import copy
import math
from collections import deque
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from rareest._kernels.scoring import CompiledScore
from rareest._typing import Array, Function, Outputs
from rareest._validation import check_memory
from rareest.models._calls import as_plain_array
from rareest.models._failures import surviving
from rareest.models._goals import Goal
from rareest.models._process import Process
from rareest.models.inputs._custom import SampledInputs
from rareest.models.inputs._normal import BYTES_AN_INPUT, NormalInputs, standard_normals
from rareest.models.inputs._reading import Inputs
from rareest.models.replay._replay import Replay


class Latent:
    """A score of random inputs. ``InputScores`` and ``NoiseScores`` are its two kinds."""

    goal: Goal
    inputs: Inputs
    vectorized: bool
    compiled: bool  # it runs without the GIL
    cost = 1  # model calls for each point
    dt = 1.0  # no time elapses, so there is none to scale
    n_blocks = 0  # for the noise of a chain, its steps: each has an equal block of the normals
    n_start_normals = 0  # normals before those blocks, which make a random start
    shows_paths = False  # what the user sees of a point is a whole path
    process: Process | None = None  # the chain whose noise the normals are
    is_margin = False  # the user's function is a limit state, and the score its negative
    is_static = True  # the user's model is static, and not a chain that an estimator sees this way
    is_system = False  # the score is made of several margins, each in its own units
    units: list[Array] | None = None  # the spreads of those margins, once they have been measured
    failed_score: float | None = None  # the score of a call that raises; None if that ends the fit
    has_gradient = False
    needs_scouts = True  # no other method checks this run for a region that the score hides

    def scores(self, x: Array) -> Array:
        """The scores of physical points."""
        raise NotImplementedError

    def outputs(self, x: Array) -> Outputs:
        """The scores, and then a system's margins."""
        return (self.scores(x),)

    def outputs_far_out(self, x: Array) -> Outputs:
        """``outputs`` at points where the model was never meant to go: a failed call is a miss."""
        return surviving(self.outputs, x, self.vectorized, (np.array([-np.inf]),))

    def guide(self, outputs: Outputs) -> Array:
        """What to steer by: the score, or a system's score with its margins in ``units``."""
        return outputs[0]

    def gradients(self, x: Array) -> Array:
        """The score's gradients at physical points."""
        raise NotImplementedError

    def decoder(self) -> Function | None:
        """What turns latent points into those that the user sees, unless they are the same."""
        raise NotImplementedError

    def compiled_score(self) -> CompiledScore | None:
        """A kernel that computes the scores of latent points without Python, if there is one."""
        return None

    def changed(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)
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


class NoiseScores(Latent):
    """A chain as a function of all its noise. Each point replays the whole chain."""

    def __init__(self, replay: Replay, shows_paths: bool, is_static: bool) -> None:
        process = replay.process
        noise_shape = replay.step.noise_shape
        assert noise_shape is not None
        dim = replay.n_start_normals + process.n_steps * math.prod(noise_shape)
        check_memory(BYTES_AN_INPUT * dim, f"the noise of n_steps={process.n_steps:,}")
        self.goal = process.goal
        self.inputs = standard_normals(dim)
        self.vectorized = process.vectorized
        self.compiled = process.compiled
        self.cost = self.n_blocks = process.n_steps
        self.shows_paths = shows_paths
        self.is_static = is_static
        self.process: Process = process
        self.n_start_normals = replay.n_start_normals
        self._noise_shape = noise_shape
        self._replay = replay

    def scores(self, x: Array) -> Array:
        best = np.full(len(x), -np.inf)
        for t, states in enumerate(self._populations(x)):
            if self.goal.at_any_time or t == self.process.n_steps:
                best = np.maximum(best, self.process.observe(states, states, t)[0])
        return best

    def decoder(self) -> Function:
        return self._states_of

    def _states_of(self, noise: Array) -> Array:
        if not len(noise):
            return np.empty(0)
        visited = (as_plain_array(states).copy() for states in self._populations(noise))
        if self.shows_paths:
            return np.stack(list(visited), axis=1)
        return deque(visited, maxlen=1).pop()  # the last, without holding the others

    def _populations(self, noise: Array) -> Iterator[Array]:
        """The states at each time from 0 to ``n_steps``, when this noise drives the chain."""
        process = self.process
        steps = noise[:, self.n_start_normals :].reshape(
            len(noise), process.n_steps, *self._noise_shape
        )
        x = self._replay.starts(noise[:, : self.n_start_normals])
        yield x
        for t in range(1, process.n_steps + 1):
            x = self._replay.step.move(x, t, steps[:, t - 1].copy())
            yield x
