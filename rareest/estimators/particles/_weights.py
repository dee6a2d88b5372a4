"""The weights and families of a population under repeated selection."""

import math

import numpy as np

from rareest._kernels.random import Stream
from rareest._kernels.resampling import take
from rareest._kernels.vector import weigh
from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest.estimators.particles._selection import SCHEMES
from rareest.results._checks import is_degenerate
from rareest.results._parts import Families, excess_of

ROUND_OFF = 1e-6  # of the effective share, so that equal weights are left alone even at 1
LEAST_FACTOR = 0.5  # f of two particles; a measured one can fall lower only by chance


@stored(
    "weights",
    "twist scale resampled resampled_scale families log_normaliser log_factors n_selections "
    "any_degenerate log_mass ess",
    version=2,
    upgrade=changing(
        unit="scale", paid="resampled", paid_unit="resampled_scale", log_scale="log_normaliser"
    ),
    formerly="Weights",
)
class Weights:
    """Bookkeeping for n particles that are selected in proportion to exp(twist - resampled).

    The *twist* is the log of the product of the potentials along each particle's line, and
    ``resampled`` what it was at the last selection, which turned that part into offspring. Each is
    kept as an array times a scale, which spares a pass when it is a multiple of the score.
    """

    def __init__(self, n: int) -> None:
        self.twist = self.resampled = np.zeros(n)
        self.scale = self.resampled_scale = 1.0
        self.families = np.arange(n, dtype=np.int32)
        self.log_normaliser = -math.log(n)  # the product of the mean weights selected on, over n
        self.log_factors = 0.0
        self.n_selections = 0
        self.any_degenerate = False
        self.log_mass = 0.0  # the estimate of E[exp(twist)] at the last look
        self.ess = 1.0  # the effective share of the particles, at the last look

    def select(
        self, scheme: str, ess_threshold: float, stream: Stream, is_start_random: bool = False
    ) -> Array | None:
        """Resample if the weights are uneven enough, and then return the ancestors."""
        weights, log_top, total, squares = weigh(
            self.twist, self.scale, self.resampled, self.resampled_scale
        )
        if log_top == -np.inf:
            self.log_mass = -np.inf
            self.ess = 0.0
            return None
        n = len(weights)
        self.log_mass = self.log_normaliser + log_top + math.log(total)
        self.ess = total**2 / squares / n
        if self.ess >= ess_threshold - ROUND_OFF:
            return None

        is_of_starts = is_start_random and not self.n_selections
        self.any_degenerate |= bool(is_degenerate(weights, self.ess * n, is_of_starts))
        ancestors, factor = SCHEMES[scheme](weights, total, self.families, stream)
        del weights  # so that the next array can have its memory
        self.twist = self.resampled = take(self.twist, ancestors)
        self.resampled_scale = self.scale
        self.families = take(self.families, ancestors)
        self.log_normaliser = self.log_mass - math.log(n)
        self.log_factors += math.log(max(factor, LEAST_FACTOR))
        self.n_selections += 1
        return ancestors

    def untwisted(self) -> Array:
        """Log weights under which the particles follow the model's own law."""
        log_weights = self.resampled * -self.resampled_scale
        log_weights += self.log_normaliser
        return log_weights

    def twisted(self) -> Array:
        """Log weights that include the potentials; their sum is the Feynman-Kac constant."""
        since_selection = self.scale * self.twist - self.resampled_scale * self.resampled
        return self.log_normaliser + since_selection

    def as_families(self) -> Families:
        n = len(self.families)
        return Families(self.families, n, excess_of(n, self.log_factors))
