"""A continuous law's quantile, as polynomials in the normal score z, right far into both tails.

SciPy's default ``isf(q)`` is ``ppf(1 - q)``: infinite or wrong below 1e-16, and a root search for
each value. The table is made once instead, from the first of three sources that reaches 1e-30 on
both sides: the density, integrated from the outside in; the tail function; the law's own
quantiles. It is the polynomial inversion of Derflinger, Hörmann and Leydold (2010), with the error
measured in z and not in the probability, which is what keeps the tails.
"""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from rareest._typing import Array
from rareest.models.inputs._law import Law
from rareest.models.inputs._profile import LOG_FLOOR, LogFunction, Profile, profile_of
from rareest.models.inputs._refinement import TOLERABLE_NOISE, refine
from rareest.models.inputs._side import Side

LOG_PROMISED = math.log(1e-30)  # the tail probability down to which a table must be right
LOG_MARGIN = math.log(1e4)  # what lies beyond a profile is guessed, so it must count for little
PATIENCE = 20.0  # seconds for one source; a closed form takes a thousandth of that
BATCH = 512  # values between two looks at the clock
N_COEFFICIENTS = 6  # of a piece's polynomial, as in marginals.pyx
LEAST_SPREAD = 1e-250  # with less, no room is left below the bulk for the lower tail
Z_OF_QUANTILES = 20.0  # a law's own quantiles are used out to 1e-88
LOG_ZERO = -800.0  # whose exponential is 0
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)  # exact for a rise by e ** 2


class Density(Protocol):
    def support(self) -> tuple[float, float]: ...

    def log_density(self, x: Array) -> Array: ...


@dataclass(frozen=True)
class QuantileTable:
    """Piece k serves z up to ``cuts[k]``. marginals.pyx explains its row of ``pieces``."""

    cuts: Array
    pieces: Array
    reach: tuple[float, float]  # of z; beyond it, the quantile stays as it is there


def table_of(law: Law) -> QuantileTable:
    """Tabulate the law from the first source that will do.

    Raises ``ArithmeticError`` with each source's fault if none will, or ``TimeoutError``.
    """
    low, median, high = _guarded(lambda q: law.quantile(q, -1))(np.array([0.25, 0.5, 0.75]))
    spread = min(high - median, median - low)
    sources: dict[str, Callable[[], QuantileTable]] = {}
    if LEAST_SPREAD < spread < np.inf:  # else a quarter of the law lies in one float
        sides = sides_of(law, median, spread)
        if law.defines("_pdf", "_logpdf"):
            sources["density"] = partial(from_density, law, sides, np.empty(0))
        if law.defines("_cdf", "_sf"):
            sources["tail function"] = partial(_from_tail, law.tail, sides)
    if law.defines("_ppf", "_isf"):
        sources["quantile function"] = partial(_from_quantiles, law)
    faults = []
    for name, source in sources.items():
        try:
            return source()
        except ArithmeticError as fault:
            faults.append(f"its {name} {fault}")
    raise ArithmeticError("; ".join(faults) or "SciPy finds no distinct quartiles for it")


def sides_of(law: Density, centre: float, spread: float) -> list[Side]:
    low, high = law.support()
    return [Side(-1, centre, spread, low), Side(1, centre, spread, high)]


@np.errstate(all="ignore")
def from_density(law: Density, sides: list[Side], breaks: Array) -> QuantileTable:
    """The table from the density, which may jump at ``breaks``, integrated from the outside in."""
    log_density = _guarded(law.log_density)
    profiles = [profile_of(log_density, side, is_density=True, breaks=breaks) for side in sides]
    integrals = [_Integral(profile) for profile in profiles]
    log_total = np.logaddexp(*(integral.log_sums[0] for integral in integrals))
    log_tails: list[LogFunction] = [
        partial(integral, log_total=log_total) for integral in integrals
    ]
    if log_total < TOLERABLE_NOISE:  # a fault on the way out is the likelier cause of a low total
        for profile, log_tail in zip(profiles, log_tails, strict=True):
            _check_depth(profile, log_tail)
    if not abs(log_total) < TOLERABLE_NOISE:
        raise ArithmeticError(f"adds up to {np.exp(log_total):.7g}, not to 1")
    return _joined(profiles, log_tails)


@np.errstate(all="ignore")
def _from_tail(tail: Callable[[Array, int], Array], sides: list[Side]) -> QuantileTable:
    profiles = []
    for side in sides:
        log_tail = _guarded(lambda x, side=side: np.log(tail(x, side.direction)))  # type: ignore[misc]
        profiles.append(profile_of(log_tail, side, is_density=False, breaks=np.empty(0)))
        _check_depth(profiles[-1], profiles[-1])
    return _joined(profiles, list(profiles))


@np.errstate(all="ignore")
def _from_quantiles(law: Law) -> QuantileTable:
    lower, upper = (_guarded(partial(law.quantile, direction=side)) for side in (-1, 1))

    def quantile(z: Array) -> Array:
        x = np.empty(z.shape)
        x[z < 0] = lower(special.ndtr(z[z < 0]))
        x[z >= 0] = upper(special.ndtr(-z[z >= 0]))
        return x

    ends = law.support()
    for side, end in zip((-1, 1), ends, strict=True):
        near, far = quantile(side * np.array([10.0, Z_OF_QUANTILES]))
        if not np.isfinite(far) or (near == far and not math.isfinite(end)):
            raise ArithmeticError("ends at a probability of 1e-16")  # so it is ppf(1 - q)
    edges = np.linspace(-Z_OF_QUANTILES, Z_OF_QUANTILES, 101)
    edges, rows = refine(edges, partial(_interpolate, quantile, ends[0]))
    if edges[-1] < Z_OF_QUANTILES:
        raise ArithmeticError("is too irregular to interpolate")
    return QuantileTable(np.append(edges[1:-1], np.inf), rows, (-Z_OF_QUANTILES, Z_OF_QUANTILES))


def _interpolate(
    quantile: LogFunction, low: float, left: Array, right: Array
) -> tuple[Array, Array, Array]:
    """A ``Fit`` of log(x - origin) as a polynomial in z.

    It goes through every other point of an even grid, and is checked on the rest.
    """
    place = np.linspace(0, 1, 2 * N_COEFFICIENTS - 1)
    width = right - left
    x = quantile(left[:, None] + width[:, None] * place)
    rise = x[:, -1] - x[:, 0]
    origin = np.maximum(x[:, 0] - 100 * rise, low)  # so far off that y is nearly linear in x
    y = np.log(x - origin[:, None]).clip(LOG_ZERO)
    powers = np.linalg.solve(np.vander(place[::2], increasing=True), np.nan_to_num(y[:, ::2].T)).T
    fitted = origin[:, None] + np.exp(powers @ np.vander(place, N_COEFFICIENTS, True).T)
    miss = np.abs(fitted - x).max(axis=1)
    is_rounding = miss <= 1e-13 * np.abs(x).max(axis=1) + LEAST_SPREAD
    error = np.where(is_rounding, 0.0, width * np.minimum(miss / np.abs(rise), 1))
    # Across a kink or a jump, a constant is safer, and never wrong by more than the width.
    is_crude = ~(is_rounding | (miss < np.abs(rise) / 100))
    powers[is_crude] = 0.0
    powers[is_crude, 0] = y[is_crude, 0]
    error = np.where(np.isfinite(x).all(axis=1), np.where(is_crude, width, error), np.inf)
    rows = np.column_stack([left, 1 / width, powers, origin, np.full(len(left), np.inf)])
    return rows, error, np.ones(len(left))


def _guarded(function: LogFunction) -> LogFunction:
    """The function with NaN where it overflows, without its warnings, and for a limited time."""
    deadline = time.monotonic() + PATIENCE

    def guarded(x: Array) -> Array:
        if time.monotonic() > deadline:
            raise TimeoutError(f"SciPy takes more than {PATIENCE:g} seconds to tabulate it")
        if len(x) > BATCH:
            return np.concatenate([guarded(x[k : k + BATCH]) for k in range(0, len(x), BATCH)])
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return np.asarray(function(x), float)
        except (OverflowError, ZeroDivisionError, RuntimeError, ValueError):
            if len(x) == 1:
                return np.full(1, np.nan)
            return np.concatenate([guarded(half) for half in np.array_split(x, 2)])

    return guarded


def _check_depth(profile: Profile, log_tail: LogFunction) -> None:
    """Raise unless the profile reaches the promised tail probability, with a margin."""
    depth = float(log_tail(profile.edges[-1:])[0])
    if not profile.is_complete and not depth + LOG_MARGIN < LOG_PROMISED:
        name = "upper" if profile.side.direction > 0 else "lower"
        raise ArithmeticError(
            f"loses its digits in the {name} tail, at a probability of {math.exp(depth):.1g}"
        )


class _Integral:
    """The logarithm of the integral of exp(profile), from y outwards."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        left, right = profile.edges[:-1], profile.edges[1:]
        degrees = np.arange(profile.coefficients.shape[1])
        steepest = np.abs(profile.coefficients) @ degrees**2  # Markov's bound, for half a piece
        counts = np.ceil(steepest).clip(1, 1000).astype(int)
        parts = map(partial(np.linspace, endpoint=False), left, right, counts)
        self.edges = np.concatenate([*parts, right[-1:]])
        log_masses = self._between(self.edges[:-1], self.edges[1:])
        log_masses = np.append(log_masses, self._beyond(self.edges[-1:]))
        self.log_sums = np.logaddexp.accumulate(log_masses[::-1])[::-1]

    def __call__(self, y: Array, log_total: float) -> Array:
        following = np.searchsorted(self.edges, y).clip(max=len(self.edges) - 1)
        inside = np.logaddexp(self._between(y, self.edges[following]), self.log_sums[following])
        return np.where(y < self.edges[-1], inside, self._beyond(y)) - log_total

    def _between(self, left: Array, right: Array) -> Array:
        half = (right - left) / 2
        values = self.profile((left + half)[..., None] + half[..., None] * GAUSS_NODES)
        top = values.max(axis=-1)
        return top + np.log(half * (np.exp(values - top[..., None]) * GAUSS_WEIGHTS).sum(axis=-1))

    def _beyond(self, y: Array) -> Array:
        return self.profile(y) - math.log(-self.profile.slope)


def _joined(profiles: list[Profile], log_tails: list[LogFunction]) -> QuantileTable:
    """Invert the lower and the upper tail, and join their pieces into one table."""
    lower, upper = map(_pieces, profiles, log_tails)
    # A lower piece starts from its upper end, and an upper piece from its lower end.
    cuts = np.concatenate([lower[::-1, 0], upper[1:, 0], [np.inf]])
    low = -np.inf if profiles[0].is_complete else _last_score(lower)
    high = np.inf if profiles[1].is_complete else _last_score(upper)
    return QuantileTable(cuts, np.concatenate([lower[::-1], upper]), (low, high))


def _last_score(rows: Array) -> float:
    """The normal score at which the last of these pieces ends."""
    start, inverse_width = rows[-1, :2]
    return float(start + 1 / inverse_width)


def _pieces(profile: Profile, log_tail: LogFunction) -> Array:
    """The rows of one side, from the centre outwards."""
    side = profile.side
    edges = profile.edges
    depth = float(log_tail(edges[-1:])[0])
    if profile.is_complete and depth > LOG_FLOOR:
        further = (LOG_FLOOR - depth) / profile.slope
        edges = np.append(edges, edges[-1] + further * np.geomspace(1e-3, 1, 10))
    _, rows = refine(edges, partial(_invert, log_tail))
    rows = rows[np.isfinite(rows).all(axis=1)]  # the others are gaps in the support
    if not len(rows) or special.log_ndtr(-_last_score(rows)) > LOG_PROMISED:
        raise ArithmeticError("is too irregular to invert")
    rows[:, :2] *= side.direction
    return np.column_stack([rows, np.full(len(rows), side.origin), np.full(len(rows), side.end)])


def _invert(log_tail: LogFunction, left: Array, right: Array) -> tuple[Array, Array, Array]:
    """A ``Fit`` of y as a polynomial in z.

    It goes through every other point of an even grid in y, and is checked on the rest.
    """
    y = np.linspace(left, right, 2 * N_COEFFICIENTS - 1, axis=1)
    z = -special.ndtri_exp(log_tail(y))
    width = z[:, -1] - z[:, 0]
    place = (z - z[:, :1]) / width[:, None]
    powers = _newton_interpolation(place[:, ::2], y[:, ::2])

    # Midway in z too, since points that are even in y may leave most of z between two of them.
    fitted = np.polynomial.polynomial.polyval(place.T, powers.T, tensor=False).T
    halfway = np.polynomial.polynomial.polyval(0.5, powers.T).clip(left, right)
    error = np.maximum(
        np.abs(fitted - y).max(axis=1) * np.abs(width) / (right - left),
        np.abs(-special.ndtri_exp(log_tail(halfway)) - z[:, 0] - width / 2),
    )
    # A straight line is never wrong by more than the piece's width in z, or in x by its length.
    is_straight = ~(error < np.abs(width))
    powers[is_straight] = 0.0
    powers[is_straight, 0] = left[is_straight]
    powers[is_straight, 1] = (right - left)[is_straight]
    error = np.where(is_straight, np.abs(width), error)
    error[right - left <= 1e-14 * np.maximum(np.abs(left), 1)] = 0.0  # y cannot be cut any finer
    rows = np.column_stack([z[:, 0], 1 / np.where(width > 0, width, 0.0), powers])
    return rows, error, np.ones(len(left))


def _newton_interpolation(nodes: Array, values: Array) -> Array:
    """For each row, the coefficients of the polynomial through its points, the constant first."""
    differences = values.copy()
    for k in range(1, N_COEFFICIENTS):  # divided differences
        differences[:, k:] = np.diff(differences[:, k - 1 :]) / (nodes[:, k:] - nodes[:, :-k])
    powers = np.zeros_like(differences)
    for k in reversed(range(N_COEFFICIENTS)):  # Horner: times (x - node), plus the next difference
        powers = np.column_stack([differences[:, k], powers[:, :-1]]) - nodes[:, [k]] * powers
    return powers
