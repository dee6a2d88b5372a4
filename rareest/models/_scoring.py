"""The tasks that estimators hand to ``Run.evaluate`` for a latent view. See ``Task``."""

import numpy as np

from rareest._kernels.random import Stream
from rareest._typing import Array, Outputs, Slices
from rareest.models._latent import Latent


class Score:
    """The scores of latent points, or of physical ones."""

    divisible = True
    is_repeatable = True  # a checkpoint may recognise the model by repeating these calls

    def __init__(self, latent: Latent, physical: bool = False) -> None:
        self.latent = latent
        self.physical = physical
        self.cost = latent.cost
        self.vectorized = latent.vectorized
        self.compiled = latent.compiled
        self.failed_score = latent.failed_score

    def draw(self, stream: Stream, n: int) -> None:
        return None

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return self.outputs_at(x if self.physical else self.latent.inputs.physical(x))

    def fused(
        self, stream: Stream, x: Array, t: int, rows: Array | None, slices: Slices
    ) -> Outputs | None:
        is_plain = not self.physical and rows is None and self.latent.goal.has_score
        score = self.latent.compiled_score() if is_plain else None
        if score is None:
            return None
        u = np.ascontiguousarray(x, float)
        scores = np.empty(len(u))
        for part, grain in slices:
            score.grain = grain
            if not score(u[part], scores[part]):
                return None
        return (scores,)

    def outputs_at(self, x: Array) -> Outputs:
        """The task's outputs at physical points."""
        return (self.latent.scores(x),)


class Guided(Score):
    """The scores, and then a system's guide if its units are known. Steer by the last output."""

    def outputs_at(self, x: Array) -> Outputs:
        outputs = self.latent.outputs(x)
        if self.latent.units is None:
            return outputs[:1]
        return outputs[0], self.latent.guide(outputs)


class WithMargins(Score):
    """The scores, and then a system's margins."""

    def outputs_at(self, x: Array) -> Outputs:
        return self.latent.outputs(x)


class FarOut(Score):
    """As ``WithMargins``, at points that the library chose for being extreme."""

    is_repeatable = False

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self.failed_score = None  # not counted: failures out here say nothing about the event

    def outputs_at(self, x: Array) -> Outputs:
        with np.errstate(all="ignore"):
            return self.latent.outputs_far_out(x)


class Gradient(Score):
    """The user's gradient, with respect to the physical inputs."""

    is_repeatable = False

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self.compiled = False
        self.failed_score = None

    def outputs_at(self, x: Array) -> Outputs:
        return (self.latent.gradients(x),)
