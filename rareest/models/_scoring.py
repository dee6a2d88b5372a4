"""The jobs that estimators hand to ``Run.evaluate`` for latent points."""

import numpy as np

from rareest._kernels.random import Stream
from rareest._typing import Array, Outputs, Slices
from rareest.models._latent import Latent


class Score:
    """The scores of latent points, or of physical ones."""

    divisible = True
    is_repeatable = True  # as the model's plain score, so that a checkpoint may know it by that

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
        return self.of(x if self.physical else self.latent.inputs.physical(x))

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

    def of(self, x: Array) -> Outputs:
        return (self.latent.scores(x),)


class Guided(Score):
    """The scores, and for a system in measured units then the guide. Steer by the last output."""

    def of(self, x: Array) -> Outputs:
        outputs = self.latent.outputs(x)
        return (
            outputs[:1] if self.latent.units is None else (outputs[0], self.latent.guide(outputs))
        )


class WithMargins(Score):
    """The scores, and then a system's margins."""

    def of(self, x: Array) -> Outputs:
        return self.latent.outputs(x)


class FarOut(Score):
    """As ``WithMargins``, at points that the library chose for being extreme."""

    is_repeatable = False

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self.failed_score = None  # failures here say nothing about those by the event

    def of(self, x: Array) -> Outputs:
        with np.errstate(all="ignore"):
            return self.latent.outputs_far_out(x)


class Gradient(Score):
    """The user's gradient, with respect to the physical inputs."""

    is_repeatable = False

    def __init__(self, latent: Latent) -> None:
        super().__init__(latent)
        self.compiled = False
        self.failed_score = None

    def of(self, x: Array) -> Outputs:
        return (self.latent.gradients(x),)
