"""The potential that ``potential="auto"`` settles on."""

import math
from typing import Any

import numpy as np

from rareest._storage.schemas import Fields, stored
from rareest._typing import Array
from rareest.guides._potentials import Moment, Potential, Twist


def _upgrade(old: Fields, version: int) -> Fields:
    """Version 1 kept the scores' sign as that of a power of zero."""
    return {**old, "power": abs(old["power"]), "sign": math.copysign(1, old["power"]), "unit": 1.0}


@stored(
    "tuned potential",
    "alpha power profile rest top unit sign",
    version=2,
    upgrade=_upgrade,
    formerly="_TunedPotential",
)
class TunedPotential(Potential):
    """Increments of alpha * profile[t] * (score / unit) ** power.

    A power of 0 stands for the logarithm, of scores that all have the given ``sign``. With
    ``rest``, the slope grows from 0 there to alpha at ``top``. With ``top`` alone, nothing is
    gained above it.
    """

    def __init__(
        self,
        alpha: float = 0.0,
        power: float = 1.0,
        profile: Array | None = None,
        rest: float | None = None,
        top: float | None = None,
        unit: float = 1.0,
        sign: float = 1.0,
    ) -> None:
        self.alpha = alpha
        self.power = power
        self.profile = profile
        self.rest = rest
        self.top = top
        self.unit = unit
        self.sign = sign

    def rescaled(self, score: Any) -> Any:
        """A rising function of the score, on which its noise is even."""
        if self.unit != 1:
            score = score / self.unit
        if self.power == 1:
            return score
        if self.power:
            return np.sign(score) * np.abs(score) ** self.power
        return self.sign * np.log(np.maximum(self.sign * score, 1e-300))

    def _twist(self, now: Moment) -> Twist:
        alpha = self.alpha if self.profile is None else self.alpha * self.profile[now.t]
        score = self.rescaled(now.score)
        if self.top is None:
            return Twist(score, alpha)
        if self.rest is None:
            return Twist(np.minimum(score, self.top), alpha)
        above_rest = np.maximum(score - self.rest, 0)
        return Twist(np.square(above_rest), alpha / (2 * (self.top - self.rest)))
