"""Potentials: which particles ``InteractingParticles`` favours on the way to the event.

A potential G_t changes the variance and never the mean, because the final weights undo every
selection. Each class gives the *twist* log(G_1 ... G_t) along a particle's line, which for
increments telescopes to a function of the present score.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rareest._storage.codec import storable
from rareest._typing import Array
from rareest._validation import check_number

__all__ = ["IncrementPotential", "ValuePotential"]


@dataclass(frozen=True)
class _Moment:
    """The population just after step t, as a potential sees it."""

    t: int
    x_prev: Array | None  # if the potential asked for it
    x: Array
    height: Array  # the score, made finite; held at the threshold once a maximum has reached it
    start: Array | None  # the score at time 0, if the potential asked for it and it is random
    twist: Array  # the array that the potential gave at step t - 1, carried through selection


class _Potential(BaseEstimator):
    _needs_start = _needs_previous = False

    def _check(self) -> None:
        """Refuse bad parameters."""

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        """An array, and a number to multiply it by."""
        raise NotImplementedError


@storable
class ValuePotential(_Potential):
    """G_t = exp(beta * score(x_t)): algorithm 1 of Del Moral and Garnier (2005).

    It rewards being high at every step, so it favours paths that rise early. Increments
    usually do better.
    """

    def __init__(self, beta: float = 1.0) -> None:
        self.beta = beta

    def _check(self) -> None:
        check_number("beta", self.beta)

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        return now.twist + self.beta * now.height, 1.0


@storable
class IncrementPotential(_Potential):
    """G_t = exp(alpha * (score(x_t) - score(x_{t-1}))): algorithm 2 of Del Moral and Garnier.

    A good ``alpha`` makes the selected paths end near the threshold.
    """

    _needs_start = True

    def __init__(self, alpha: float = 1.0) -> None:
        self.alpha = alpha

    def _check(self) -> None:
        check_number("alpha", self.alpha)

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        return now.height if now.start is None else now.height - now.start, self.alpha


@storable
class _TunedPotential(_Potential):
    """What ``potential="auto"`` settles on: increments of alpha * profile[t] * score ** power."""

    def __init__(self, alpha: float = 0.0, power: float = 1.0, profile: Any = None) -> None:
        self.alpha = alpha
        self.power = power
        self.profile = profile

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        alpha = self.alpha if self.profile is None else self.alpha * self.profile[now.t]
        return self._rescale(now.height), alpha

    def _rescale(self, score: Any) -> Any:
        """A rising function of the score: itself, its signed root, or its log (power 0 or -0)."""
        if self.power == 1:
            return score
        if self.power:
            return np.sign(score) * np.abs(score) ** self.power
        sign = np.copysign(1.0, self.power)
        return sign * np.log(np.maximum(sign * score, 1e-300))
