"""A discrete law as steps in the normal score z: SciPy's own search is far too slow to repeat."""

import math
import warnings

import numpy as np
from scipy import special

from rareest._typing import Array
from rareest.models.inputs._law import Law
from rareest.models.inputs._quantile_table import QuantileTable, from_density, sides_of
from rareest.models.inputs._refinement import TOLERABLE_NOISE

NEGLIGIBLE = 1e-300  # a mass that counts as none
ROUND_OFF = 1e-10  # of a sum of masses; SciPy's own reach 1e-11 on a wide Poisson law
SHORT_REACH = 2**16  # values on either side of the centre that are always looked at
LONG_REACH = 2**22  # the most that are listed; that takes 130 MB
EXACT_ENDS = 2**10  # further from its ends, a wide law's masses are smooth to about 1e-7


def tabulate(law: Law) -> tuple[Array, Array] | tuple[QuantileTable, float, float]:
    """The values and their masses; or for a wide law, a table to round, its offset and stride."""
    if hasattr(law.family, "xk"):
        return law.family.xk.astype(float), law.family.pk
    low, high = law.support()
    centre = _centre(law)
    values, masses, is_whole = _listed(law, centre, SHORT_REACH)
    if is_whole and 1 - masses.sum() > ROUND_OFF:  # the rest may lie beyond a wide gap
        more_values, more_masses, are_all = _listed(law, centre, LONG_REACH)
        if are_all:
            return more_values, more_masses
    if is_whole:
        return values, masses
    fault = "its masses are too irregular"
    if high - low > LONG_REACH and len(values) > 1:
        stride = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
        offset = float(values[0] % stride)
        try:
            table = _smoothed(_Spread(law, offset, stride), (centre - offset) / stride)
            return table, offset, stride
        except ArithmeticError as error:
            fault = f"its mass function {error}"
    values, masses, is_whole = _listed(law, centre, LONG_REACH)
    if is_whole:
        return values, masses
    raise ArithmeticError(
        f"{fault}, and its values within {LONG_REACH:,} of {centre:g} add up to "
        f"{masses.sum():.7g} and are not all"
    )


def cuts_of(masses: Array) -> Array:
    """The normal scores at which the value changes, each from the sum on its own side."""
    below = np.cumsum(masses) / masses.sum()
    above = np.append(np.cumsum(masses[::-1])[-2::-1], 0.0) / masses.sum()
    return normal_score(below, above)


def normal_score(below: Array, above: Array) -> Array:
    """The z with these probabilities on its two sides, from the smaller, which has the digits."""
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def _masses(law: Law, values: Array) -> Array:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return np.asarray(law.mass(values), float)


def _centre(law: Law) -> float:
    """A value in the bulk. SciPy finds a median by summing, which a heavy tail makes endless."""
    low, high = law.support()
    if math.isfinite(low):
        values = np.arange(low, min(low + EXACT_ENDS, high + 1))
        sums = np.nancumsum(_masses(law, values))
        if sums[-1] > 1e-3:
            return float(values[np.searchsorted(sums, sums[-1] / 2)])
    median = float(law.quantile(0.5, -1))
    return median if math.isfinite(median) else float(np.round(law.mean()))


def _listed(law: Law, centre: float, reach: int) -> tuple[Array, Array, bool]:
    """The values near the centre, their masses, and whether those are all."""
    low, high = law.support()
    values = np.arange(max(centre - reach, low), min(centre + reach, high) + 1)
    masses = _masses(law, values)
    is_lost = ~np.isfinite(masses)
    if is_lost.any():  # a formula may overflow far out, once the masses no longer matter
        by_the_loss = ~is_lost & (np.roll(is_lost, 1) | np.roll(is_lost, -1))
        if masses[1:-1][by_the_loss[1:-1]].max(initial=0) > 1e-40:
            raise ArithmeticError(f"its mass function is not finite at {values[is_lost][0]:g}")
        masses[is_lost] = 0.0
    # A single zero may be a gap, so the whole outer half of an open side must be empty.
    is_outer = (values < centre - reach / 2) & (values[0] > low)
    is_outer |= (values > centre + reach / 2) & (values[-1] < high)
    is_whole = (masses[is_outer] < NEGLIGIBLE).all() and abs(masses.sum() - 1) < TOLERABLE_NOISE
    return values[masses > 0], masses[masses > 0], bool(is_whole)


def _smoothed(spread: "_Spread", centre: float) -> QuantileTable:
    """The table of the density that stands for a wide law."""
    low, high = spread.support()
    near_ends = [end + sign * np.arange(1, EXACT_ENDS + 1) for end, sign in ((low, 1), (high, -1))]
    breaks = np.concatenate(near_ends)
    width = math.exp(min(-spread.log_density(np.array([centre]))[0], 40))  # about 1 / density
    sides = sides_of(spread, centre, min(width, centre - low, high - centre))
    return from_density(spread, sides, breaks[np.isfinite(breaks)])


class _Spread:
    """A discrete law spread out into a density: round a draw to k, and take offset + stride * k.

    The density is a staircase near the ends, and log-linear between the whole numbers elsewhere.
    """

    def __init__(self, law: Law, offset: float, stride: float) -> None:
        self.law = law
        self.offset = offset
        self.stride = stride

    def support(self) -> tuple[float, float]:
        low, high = (np.array(self.law.support()) - self.offset) / self.stride
        return float(np.ceil(low)) - 0.5, float(np.floor(high)) + 0.5

    def log_density(self, x: Array) -> Array:
        low, high = self.support()
        x = np.where(np.minimum(x - low, high - x) < EXACT_ENDS, np.round(x), x)
        below = np.floor(x)
        first, second = (
            np.log(_masses(self.law, self.offset + self.stride * k)) for k in (below, np.ceil(x))
        )
        between = (1 - (x - below)) * first + (x - below) * second
        return np.where(x == below, first, between)
