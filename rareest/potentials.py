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
from rareest._validation import check_count, check_number

__all__ = ["IncrementPotential", "LearnedPotential", "ValuePotential"]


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

    def _check(self, model: Any) -> None:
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

    def _check(self, model: Any) -> None:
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

    def _check(self, model: Any) -> None:
        check_number("alpha", self.alpha)

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        return now.height if now.start is None else now.height - now.start, self.alpha


@storable
class _TunedPotential(_Potential):
    """What ``potential="auto"`` settles on: increments of alpha * profile[t] * score ** power.

    With ``rest``, the slope grows from 0 there to alpha at ``top``. With ``top`` alone, nothing
    is gained above it. Scores of an extreme size are first divided by ``unit``.
    """

    unit = 1.0  # for one that was stored without

    def __init__(
        self,
        alpha: float = 0.0,
        power: float = 1.0,
        profile: Any = None,
        rest: float | None = None,
        top: float | None = None,
        unit: float = 1.0,
    ) -> None:
        self.alpha = alpha
        self.power = power
        self.profile = profile
        self.rest = rest
        self.top = top
        self.unit = unit

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        alpha = self.alpha if self.profile is None else self.alpha * self.profile[now.t]
        height = self._rescale(now.height)
        if self.top is None:
            return height, alpha
        if self.rest is None:
            return np.minimum(height, self.top), alpha
        return np.square(np.maximum(height - self.rest, 0)), alpha / (2 * (self.top - self.rest))

    def _rescale(self, score: Any) -> Any:
        """A rising function of the score: itself, its signed root, or its log (power 0 or -0)."""
        if self.unit != 1:
            score = score / self.unit
        if self.power == 1:
            return score
        if self.power:
            return np.sign(score) * np.abs(score) ** self.power
        sign = np.copysign(1.0, self.power)
        return sign * np.log(np.maximum(sign * score, 1e-300))


@storable
class LearnedPotential(_Potential):
    """A potential fitted, on pilot runs, to the chance of the event given the state and the time.

    It looks at the whole state, so it helps where the score is a poor guide. It is frozen before
    the final run, which therefore stays unbiased however poor the fit.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        Cloned for each step, and fitted to predict from the state how close the chain will come
        to the event. By default a ridge regression on the state, its products, and the score.
    n_pilot : int, optional
        Particles in each pilot run. By default a tenth of the final run's, from 500 to 5,000.
    n_rounds : int
        Pilot runs, each guided by the fit from those before.
    """

    def __init__(
        self, regressor: Any = None, *, n_pilot: int | None = None, n_rounds: int = 3
    ) -> None:
        self.regressor = regressor
        self.n_pilot = n_pilot
        self.n_rounds = n_rounds

    def _check(self, model: Any) -> None:
        check_count("n_rounds", self.n_rounds)
        if self.n_pilot is not None:
            check_count("n_pilot", self.n_pilot, 20)
        if self.regressor is not None and not all(
            hasattr(self.regressor, name) for name in ("fit", "predict", "get_params")
        ):
            raise TypeError(f"regressor must be a scikit-learn regressor, got {self.regressor!r}")
        if model.threshold is None:
            raise ValueError(
                "LearnedPotential learns the chance of the event, so it needs a threshold"
            )
