"""The weights and families of a population under repeated selection."""

import math

import numpy as np

from rareest._kernels.random import Stream
from rareest._kernels.resampling import take, weigh
from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest.estimators.particles._selection import SCHEMES
from rareest.results._checks import is_degenerate
from rareest.results._parts import Families, excess_of

ROUND_OFF = 1e-6  # of the effective share, so that equal weights are left alone even at 1
LEAST_FACTOR = 0.5  # f of two particles; a measured one can fall lower only by chance


@stored(
    "weights",
    "new_twist scale selected_twist selected_scale ancestors families log_normaliser log_factors "
    "n_selections any_degenerate log_mass ess",
    version=2,
    upgrade=changing(
        {"ancestors": None},
        twist="new_twist",
        unit="scale",
        paid="selected_twist",
        paid_unit="selected_scale",
        log_scale="log_normaliser",
    ),
    formerly="Weights",
)
class Weights:
    """Bookkeeping for n particles that are selected in proportion to exp(twist - resampled).

    The *twist* is the log of the product of the potentials along each particle's line, and
    ``resampled`` what it was at the last selection, which turned that part into offspring. Each is
    kept as an array times a scale, which spares a pass when it is a multiple of the score. Another
    pass is spared by not copying the twist to the offspring until somebody asks for it.
    """

    def __init__(self, n: int) -> None:
        self.new_twist: Array | None = None  # since the last selection
        self.selected_twist = np.zeros(n)
        self.scale = self.selected_scale = 1.0
        self.ancestors: Array | None = None  # rows of ``selected_twist`` that are yet to be taken
        self.families = np.arange(n, dtype=np.int32)
        self.log_normaliser = -math.log(n)  # the product of the mean weights selected on, over n
        self.log_factors = 0.0
        self.n_selections = 0
        self.any_degenerate = False
        self.log_mass = 0.0  # the estimate of E[exp(twist)] at the last look
        self.ess = 1.0  # the effective share of the particles, at the last look

    @property
    def resampled(self) -> Array:
        if self.ancestors is not None:
            self.selected_twist = take(self.selected_twist, self.ancestors)
            self.ancestors = None
        return self.selected_twist

    @property
    def twist(self) -> Array:
        return self.resampled if self.new_twist is None else self.new_twist

    @twist.setter
    def twist(self, values: Array) -> None:
        self.new_twist = values

    def select(
        self, scheme: str, ess_threshold: float, stream: Stream, is_start_random: bool = False
    ) -> Array | None:
        """Resample if the weights are uneven enough, and then return the ancestors."""
        twist = self.twist
        weights, log_top, total, squares = weigh(
            twist, self.scale, self.selected_twist, self.selected_scale, self.ancestors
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
        self.selected_twist = twist
        self.new_twist = None
        self.ancestors = ancestors
        self.selected_scale = self.scale
        self.families = take(self.families, ancestors)
        self.log_normaliser = self.log_mass - math.log(n)
        self.log_factors += math.log(max(factor, LEAST_FACTOR))
        self.n_selections += 1
        return ancestors

    def untwisted(self) -> Array:
        """Log weights under which the particles follow the model's own law."""
        log_weights = self.resampled * -self.selected_scale
        log_weights += self.log_normaliser
        return log_weights

    def twisted(self) -> Array:
        """Log weights that include the potentials; their sum is the Feynman-Kac constant."""
        since_selection = self.scale * self.twist - self.selected_scale * self.resampled
        return self.log_normaliser + since_selection

    def as_families(self) -> Families:
        n = len(self.families)
        return Families(self.families, n, excess_of(n, self.log_factors))
