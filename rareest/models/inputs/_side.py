"""One side of a law, from its centre outwards, in a coordinate that straightens its tail."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rareest._typing import Array

EPSILON = float(np.finfo(float).eps)
LOG_LARGEST = 690.0  # x stays between 1e-300 and 1e300


@dataclass(frozen=True)
class Side:
    """y = log |x - origin| if the support has no ``end``, and else log |(x - origin) / (end - x)|.

    The origin lies one ``spread`` behind the centre. So y is linear in x across the bulk, and
    any tail like a power of x, or of the distance to the end, has a logarithm that is linear in y.
    """

    direction: int
    centre: float
    spread: float
    end: float

    @property
    def origin(self) -> float:
        return self.centre - self.direction * self.spread

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.end)

    @property
    def first(self) -> float:
        """y at the centre."""
        room = abs(self.end - self.centre) if self.is_bounded else 1.0
        return math.log(self.spread) - math.log(room)

    @property
    def last(self) -> float:
        """y where floats run out."""
        return self._at_distance(64 * EPSILON * abs(self.end))

    @property
    def last_sharp(self) -> float:
        """y where the distance to the end has half of its digits left."""
        return self._at_distance(math.sqrt(EPSILON * abs(self.end * (self.end - self.centre))))

    def x(self, y: Array) -> Array:
        if not self.is_bounded:
            return self.origin + self.direction * np.exp(y)
        rest = (self.end - self.origin) * special.expit(-np.abs(y))
        return np.where(y < 0, self.origin + rest, self.end - rest)

    def log_jacobian(self, y: Array) -> Array:
        """log |dx/dy|."""
        if not self.is_bounded:
            return y
        width = abs(self.end - self.origin)
        return math.log(width) + special.log_expit(y) + special.log_expit(-y)

    def resolution(self, y: Array) -> Array:
        """The change in y that rounding x to a float makes."""
        anchor = np.where((y > 0) & self.is_bounded, self.end, self.origin)
        size = np.maximum(np.abs(self.x(y)), np.abs(anchor))
        return EPSILON * size * np.exp(-self.log_jacobian(y))

    def y(self, x: Array) -> Array:
        y = np.log(np.abs(x - self.origin))
        return y - np.log(np.abs(self.end - x)) if self.is_bounded else y

    def _at_distance(self, distance: float) -> float:
        """y at this distance from the end, or as far out as floats go if there is no end."""
        if not self.is_bounded:
            return LOG_LARGEST
        log_distance = math.log(distance) if distance else -LOG_LARGEST
        return math.log(abs(self.end - self.origin)) - log_distance
