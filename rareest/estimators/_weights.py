"""The weights and families of a population under repeated selection."""

import math

import numpy as np

from rareest._kernels.random import Stream
from rareest._kernels.resampling import take
from rareest._kernels.vector import weigh
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.estimators._selection import SCHEMES
from rareest.results._doubts import is_degenerate
from rareest.results._sample import excess_of


@storable
class Weights:
    """Bookkeeping for n particles that are selected in proportion to exp(twist - paid).

    ``twist`` is the log of the product of the potentials along each particle's line, and
    ``paid`` the part of it that earlier selections have already turned into offspring. Each is
    kept as an array times a unit, which spares a pass when the twist is a multiple of the score.
    """

    def __init__(self, n: int) -> None:
        self.twist = self.paid = np.zeros(n)
        self.unit = self.paid_unit = 1.0
        self.families = np.arange(n, dtype=np.int32)
        self.log_scale = -math.log(n)  # the product of the mean weights selected on, over n
        self.log_factors = 0.0
        self.n_selections = 0
        self.any_degenerate = False
        self.log_mass = 0.0  # the estimate of E[exp(twist)] at the last look
        self.ess = 1.0  # the effective share of the particles, at the last look

    def select(self, scheme: str, ess_threshold: float, stream: Stream) -> Array | None:
        """Resample if the weights are uneven enough, and then return the ancestors."""
        weights, top, total, squares = weigh(self.twist, self.unit, self.paid, self.paid_unit)
        if top == -np.inf:
            self.log_mass, self.ess = -np.inf, 0.0
            return None
        n = len(weights)
        self.log_mass, self.ess = self.log_scale + top + math.log(total), total**2 / squares / n
        if self.ess >= ess_threshold - 1e-6:  # so equal weights are left alone even at 1
            return None
        self.any_degenerate = self.any_degenerate or bool(is_degenerate(weights, self.ess * n))
        ancestors, factor = SCHEMES[scheme](weights, total, self.families, stream)
        del weights
        self.twist = self.paid = take(self.twist, ancestors)
        self.paid_unit = self.unit
        self.families = take(self.families, ancestors)
        self.log_scale = self.log_mass - math.log(n)
        self.log_factors += math.log(max(factor, 0.5))
        self.n_selections += 1
        return ancestors

    def untwisted(self) -> Array:
        """Log weights under which the particles follow the model's own law."""
        log_weights = self.paid * -self.paid_unit
        log_weights += self.log_scale
        return log_weights

    def twisted(self) -> Array:
        """Log weights that include the potentials; their sum is the Feynman-Kac constant."""
        return self.log_scale + (self.unit * self.twist - self.paid_unit * self.paid)

    def excess(self) -> Array:
        return excess_of(len(self.families), self.log_factors)
