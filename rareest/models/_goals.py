"""What a model asks for."""

import math
from dataclasses import dataclass

import numpy as np

from rareest._typing import Array


@dataclass(frozen=True)
class Goal:
    """The quantity to estimate. The class attributes are defaults that its kinds override."""

    threshold: float | None = None

    has_score = True
    has_target = False
    at_any_time = False

    @property
    def is_stated(self) -> bool:
        """Whether ``estimate()`` means something: there is an event, or else a constant."""
        return self.threshold is not None or self.has_target or not self.has_score

    @property
    def last_level(self) -> float:
        return math.inf if self.threshold is None else self.threshold

    @property
    def ceiling(self) -> float:
        """The score at which a path ends, so that nothing is known beyond it."""
        return math.inf

    @property
    def last_beta(self) -> float:
        """The inverse temperature at which tempering must end."""
        return math.inf

    def log_weights(self, scores: Array) -> Array | float:
        """The log weights of points with these scores, drawn from the inputs' own law."""
        return 0.0


@dataclass(frozen=True)
class Exceedance(Goal):
    """The score of the inputs, or of a chain at its horizon or ``at_any_time``, reaches a level."""

    at_any_time: bool = False


@dataclass(frozen=True)
class Hit(Goal):
    """A process reaches the threshold, or a target set, before it stops."""

    has_target: bool = False

    at_any_time = True

    @property
    def ceiling(self) -> float:
        return math.inf if self.has_target else self.last_level


@dataclass(frozen=True)
class Constant(Goal):
    """The mean of exp(beta * score) over the inputs, or of the potentials along a chain."""

    beta: float = 1.0

    has_score = False

    @property
    def last_beta(self) -> float:
        return self.beta

    def log_weights(self, scores: Array) -> Array:
        return boltzmann(self.beta, scores)


def boltzmann(beta: float, scores: Array) -> Array:
    """beta * score, where the score is minus the energy. A forbidden state stays forbidden."""
    return beta * scores if beta else np.where(scores > -np.inf, 0.0, -np.inf)
