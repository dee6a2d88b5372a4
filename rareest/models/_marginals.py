"""One input's distribution, as a function of a standard normal."""

import copy
import copyreg
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from rareest._errors import ModelError
from rareest._kernels.marginals import FAMILIES
from rareest._typing import Array
from rareest._validation import check_number

NEGLIGIBLE = 1e-300
EXACT_REACH = 2.0**16  # from the median; further out, values are rounded to about 1 part in 8,000


def _blank_normal() -> Any:
    return object.__new__(stats.Normal)


# SciPy rebuilds a copied Normal(mu=100, sigma=2) by calling its class with no arguments, which
# silently gives a standard normal. Where that happens, tell copy and pickle how to do it.
if type(copy.copy(stats.Normal(mu=1.0, sigma=2.0))) is not stats.Normal:
    copyreg.pickle(stats.Normal, lambda normal: (_blank_normal, (), vars(normal)))


@dataclass(frozen=True, eq=False)
class Marginal:
    """A family that the compiled transform knows, or else "scipy": ask ``distribution``."""

    distribution: Any
    family: str
    parameters: tuple[float, float, float] = (0.0, 1.0, 1.0)  # loc, scale, shape
    cuts: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty(0))

    def from_normal(self, z: Array) -> Array:
        """The quantile of z, taken from the nearer tail: ppf(Phi(z)) is infinite past z = 8.3."""
        upper, tail, x = z > 0, special.ndtr(-np.abs(z)), np.empty(z.shape)
        x[~upper] = self._method("ppf", "icdf")(tail[~upper])
        x[upper] = self._method("isf", "iccdf")(tail[upper])
        if not np.isfinite(x).all():
            raise ModelError(
                f"SciPy gives no finite quantile of {self} at a tail probability of "
                f"{tail[~np.isfinite(x)].max():.3g}: give that distribution its own ppf and isf"
            )
        return x

    def to_normal(self, x: Array) -> Array:
        if isinstance(self.distribution, Real):
            return np.zeros(len(x))
        lower, upper = self.distribution.cdf(x), self._method("sf", "ccdf")(x)
        z = np.where(lower < 0.5, special.ndtri(lower), -special.ndtri(upper))
        return np.clip(z, -38, 38)

    def log_density(self, x: Array) -> Array:
        if isinstance(self.distribution, Real):
            return np.where(x == self.distribution, 0.0, -np.inf)
        with np.errstate(divide="ignore"):
            return self._method("logpmf" if self.is_discrete else "logpdf")(x)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.distribution, Real) or _is_discrete(self.distribution)

    def support(self) -> tuple[float, float]:
        if isinstance(self.distribution, Real):
            return float(self.distribution), float(self.distribution)
        return tuple(map(float, self.distribution.support()))  # type: ignore[return-value]

    def _method(self, *names: str) -> Any:
        return next(getattr(self.distribution, n) for n in names if hasattr(self.distribution, n))

    def __str__(self) -> str:
        if hasattr(self.distribution, "dist"):
            keywords = [f"{key}={value}" for key, value in self.distribution.kwds.items()]
            arguments = ", ".join([*map(str, self.distribution.args), *keywords])
            return f"{self.distribution.dist.name}({arguments})"
        return str(self.distribution)


def as_marginal(name: str, given: Any) -> Marginal:
    if isinstance(given, Real):
        value = check_number(name, given)
        return Marginal(value, "norm", (value, 0.0, 1.0))
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not given.numargs:
        given = given()
    if not (hasattr(given, "dist") and hasattr(given, "isf")) and not hasattr(given, "iccdf"):
        raise TypeError(
            f"{name} must be a number or a one-dimensional SciPy distribution with its "
            f"parameters, such as scipy.stats.gamma(2); got {given!r}"
        )
    with np.errstate(invalid="ignore"):
        median = given.median()
    if np.ndim(median) or np.isnan(median):
        raise ValueError(f"{name} must have valid parameters, each a single number")
    if _is_discrete(given):
        return _tabulated(given, float(median))
    if type(given) in (stats.Normal, type(stats.Normal())):
        return Marginal(given, "norm", (float(given.mu), float(given.sigma), 1.0))
    if type(given) is stats.Uniform:
        return Marginal(given, "uniform", (float(given.a), float(given.b - given.a), 1.0))
    for family in FAMILIES[:-1]:
        if type(getattr(given, "dist", None)) is type(getattr(stats, family)):
            shape = [given.dist.shapes] if given.dist.shapes else []
            values = dict(zip([*shape, "loc", "scale"], given.args, strict=False)) | given.kwds
            loc, scale = values.get("loc", 0.0), values.get("scale", 1.0)
            return Marginal(given, family, (loc, scale, values[shape[0]] if shape else 1.0))
    return Marginal(given, "scipy")


def _is_discrete(given: Any) -> bool:
    if hasattr(given, "dist"):
        return isinstance(given.dist, stats.rv_discrete)
    return any(base.__name__ == "DiscreteDistribution" for base in type(given).__mro__)


def _tabulated(given: Any, median: float) -> Marginal:
    """The steps of a discrete law as cuts in z: SciPy's own search is far too slow to repeat."""
    low, high = given.support()
    if hasattr(getattr(given, "dist", None), "xk"):
        values, masses = given.dist.xk + (low - given.dist.xk[0]), given.dist.pk
    else:
        for reach in (2.0**6, 2.0**10, EXACT_REACH, 2.0**52):
            values, widths = _cells(median, reach, low, high)
            masses = given.pmf(values) * widths
            closed = [values[0] == low, values[-1] == high]
            if (closed | (masses[[0, -1]] < NEGLIGIBLE)).all():
                break
        if not abs(masses.sum() - 1) < 1e-6:
            raise ValueError(f"{Marginal(given, 'table')} has too heavy a tail to tabulate")
    values, masses = values[masses > 0], masses[masses > 0] / masses.sum()
    below, above = np.cumsum(masses), np.append(np.cumsum(masses[::-1])[-2::-1], 0.0)
    cuts = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    return Marginal(given, "table", cuts=cuts, values=values.astype(float))


def _cells(median: float, reach: float, low: float, high: float) -> tuple[Array, Array]:
    """Values within ``reach`` of the median, and how many of the law's own each stands for."""
    offsets = [np.arange(1, min(reach, EXACT_REACH) + 1)]
    widths = [np.ones(int(min(reach, EXACT_REACH)))]
    while (end := offsets[-1][-1] + widths[-1][-1] // 2) < reach:
        width = 2 * (end // 2**14) + 1  # odd, so that a cell has a middle
        offsets.append(end + (width + 1) / 2 + width * np.arange(2**13))
        widths.append(np.full(2**13, width))
    offset, width = np.concatenate(offsets), np.concatenate(widths)
    values = median + np.concatenate([-offset[::-1], [0], offset])
    inside = (values >= low) & (values <= high)
    return values[inside], np.concatenate([width[::-1], [1], width])[inside]
