"""One input's distribution, as a function of a standard normal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from rareest._kernels.marginals import CLOSED_FAMILIES, FAMILIES, Transform
from rareest._pickling import faithful, restored
from rareest._typing import Array
from rareest._validation import check_number
from rareest.models.inputs import _discrete
from rareest.models.inputs._foreign import ForeignLaw, OpenTurnsLaw, in_scipy_form
from rareest.models.inputs._law import Law
from rareest.models.inputs._quantile_table import QuantileTable, table_of
from rareest.models.inputs._refusals import remedy_for

MAX_SCORE = 38.0  # the normal score beyond which a tail probability underflows


@dataclass(frozen=True, eq=False)
class Marginal:
    """loc + scale * family(z), for one of the families of marginals.pyx.

    The family "unknown" stands in for an input that is no function of one normal.
    """

    distribution: Any
    family: str
    parameters: tuple[float, float, float] = (0.0, 1.0, 1.0)  # loc, scale, shape
    # A tabulated family has a value, or a polynomial, for each interval of z up to a cut.
    cuts: Array = field(default_factory=lambda: np.empty(0))
    values: Array = field(default_factory=lambda: np.empty(0))
    reach: tuple[float, float] = (-np.inf, np.inf)  # the normal scores within which it is right
    data_range: tuple[float, float] = (-np.inf, np.inf)  # of the measurements behind it

    @property
    def is_constant(self) -> bool:
        return isinstance(self.distribution, Real)

    @property
    def is_standard(self) -> bool:
        return self.family == "norm" and self.parameters[:2] == (0, 1)

    @property
    def is_discrete(self) -> bool:
        return self.is_constant or self.family in ("table", "rounded")

    def to_normal(self, x: Array) -> Array:
        """The normal score of x. A discrete value has a range of them, and gets its median."""
        if self.is_constant:
            return np.zeros(len(x))
        if self.family == "norm":
            loc, scale, _ = self.parameters
            return (x - loc) / scale
        if not self.is_discrete:
            return self._highest_score(x)
        slack = self._slack(x)
        ends = np.array([self._highest_score(x - slack), self._highest_score(x + slack)])
        below = special.ndtr(ends).mean(axis=0)
        above = special.ndtr(-ends).mean(axis=0)
        return _discrete.normal_score(below, above).clip(-MAX_SCORE, MAX_SCORE)

    def log_density(self, x: Array) -> Array:
        if self.is_constant:
            return np.where(x == self.distribution, 0.0, -np.inf)
        law = Law(self.distribution)
        standard = (x - law.loc) / law.scale
        with np.errstate(divide="ignore"):
            if not self.is_discrete:
                low, high = law.support()
                inside = (standard >= low) & (standard <= high)
                return np.where(inside, law.log_density(standard) - np.log(law.scale), -np.inf)
            # A shift by a fraction does not come off again exactly, so take the nearest value.
            if hasattr(law.family, "xk"):
                listed = law.family.xk
                index = np.searchsorted((listed[:-1] + listed[1:]) / 2, standard)
                nearest = listed[index]
                masses = law.family.pk[index]
            else:
                nearest = np.round(standard)
                masses = law.mass(nearest)
            return np.log(np.where(np.abs(standard - nearest) <= self._slack(x), masses, 0.0))

    def support(self) -> tuple[float, float]:
        if self.is_constant:
            return self.distribution, self.distribution
        law = Law(self.distribution)
        low, high = law.support()
        return law.loc + law.scale * low, law.loc + law.scale * high

    def _slack(self, x: Array) -> Array:
        """How far round-off may have moved a discrete value that was shifted by ``loc``."""
        return 4 * np.spacing(np.abs(x) + abs(self.parameters[0]))

    def _highest_score(self, x: Array) -> Array:
        """The highest z whose value is at most x, by bisection."""
        transform = transform_of([self])
        z = np.zeros(len(x))
        step = MAX_SCORE / 2
        for _ in range(45):  # to 1e-12
            z += np.where(transform(z[:, None])[:, 0] <= x, step, -step)
            step /= 2
        return z

    def __str__(self) -> str:
        if hasattr(self.distribution, "dist"):
            keywords = [f"{key}={value}" for key, value in self.distribution.kwds.items()]
            arguments = ", ".join([*map(str, self.distribution.args), *keywords])
            return f"{self.distribution.dist.name}({arguments})"
        return str(self.distribution)

    def __getstate__(self) -> dict[str, Any]:
        return faithful(vars(self))


def transform_of(marginals: Sequence[Marginal], mixing: Array | None = None) -> Transform:
    """The compiled map from normals to these inputs. Inputs of one law share its table."""
    distinct = list({id(m.cuts): m for m in marginals}.values())
    places = {}
    n_cuts = 0
    n_values = 0
    for marginal in distinct:
        places[id(marginal.cuts)] = n_cuts, len(marginal.cuts), n_values
        n_cuts += len(marginal.cuts)
        n_values += marginal.values.size
    return Transform(
        np.array([FAMILIES.index(m.family) for m in marginals], np.int64),
        np.array([m.parameters for m in marginals], float),
        np.array([places[id(m.cuts)] for m in marginals], np.int64),
        np.concatenate([m.cuts for m in distinct]),
        np.concatenate([m.values.ravel() for m in distinct]),
        mixing,
    )


def is_distribution(given: Any) -> bool:
    is_classic = hasattr(given, "dist") and hasattr(given, "isf")
    return is_classic or (hasattr(given, "iccdf") and not isinstance(given, type))


def as_marginal(name: str, given: Any) -> Marginal:
    """Read a number or a one-dimensional distribution, which messages call ``name``."""
    given = in_scipy_form(given)
    try:
        marginal = _marginal_of(name, given)
    except ValueError:
        if not isinstance(given, OpenTurnsLaw):
            raise
        given = given.cut_short()
        marginal = _marginal_of(name, given)
    if isinstance(given, ForeignLaw):
        reach = max(marginal.reach[0], given.reach[0]), min(marginal.reach[1], given.reach[1])
        return replace(marginal, reach=reach, data_range=given.data_range)
    family = getattr(given, "dist", given)
    if hasattr(family, "data_range"):  # it comes from ``from_data``
        loc, scale, _ = marginal.parameters
        return replace(marginal, data_range=tuple(loc + scale * np.array(family.data_range)))
    return marginal


def _marginal_of(name: str, given: Any) -> Marginal:
    if isinstance(given, Real):
        value = check_number(name, given)
        return Marginal(value, "norm", (value, 0.0, 1.0))
    if isinstance(given, stats.rv_continuous | stats.rv_discrete) and not given.numargs:
        given = given()
    if not is_distribution(given):
        raise TypeError(
            f"{name} must be a number or a one-dimensional distribution of SciPy's or OpenTURNS', "
            f"and is {' '.join(repr(given).split()):.60}. {remedy_for(given)}"
        )
    given = restored(given)
    with np.errstate(invalid="ignore"):
        ends = np.array(given.support())
    law = Law(given)
    if ends.shape != (2,) or np.isnan(ends).any() or not np.isfinite([law.loc, law.scale]).all():
        raise ValueError(
            f"{name} must have valid parameters, each a single number. For an input that "
            "does not vary, give a plain number"
        )
    if type(given) in (stats.Normal, type(stats.Normal())):
        return Marginal(given, "norm", (float(given.mu), float(given.sigma), 1.0))
    if type(given) is stats.Uniform:
        return Marginal(given, "uniform", (float(given.a), float(given.b - given.a), 1.0))
    for family in CLOSED_FAMILIES:
        if law.is_of(family):
            shape = law.shapes[0] if law.shapes else 1.0
            return Marginal(given, family, (law.loc, law.scale, shape))
    try:
        return _discrete_marginal(given, law) if law.is_discrete else _smooth_marginal(given, law)
    except (ArithmeticError, TimeoutError) as fault:
        remedy = "pmf" if law.is_discrete else "logpdf, or sf and cdf, or isf and ppf,"
        raise ValueError(
            f"{name} is {Marginal(given, 'table')}, whose quantiles cannot be made right out to "
            f"1e-30: {fault}. Give it a {remedy} that keeps its digits in the tails; or truncate "
            "it; or, where the far tail does not matter, draw it with CustomInputs"
        ) from None


def _smooth_marginal(given: Any, law: Law) -> Marginal:
    name = getattr(law.family, "name", "")
    is_scipys = getattr(stats, name, None) is not None and law.is_of(name)
    if hasattr(law.family, "quantile_table"):
        table = law.family.quantile_table()
    elif is_scipys and law.family.support(*law.shapes) == getattr(stats, name).support(*law.shapes):
        table = _shared_table(name, *map(float, law.shapes))
    else:
        table = table_of(law)
    return Marginal(
        given, "smooth", (law.loc, law.scale, 1.0), table.cuts, table.pieces, table.reach
    )


@lru_cache(maxsize=256)
def _shared_table(name: str, *shapes: float) -> QuantileTable:
    """The table of one of SciPy's own families, kept since many inputs and models share a shape."""
    return table_of(Law(getattr(stats, name)(*shapes)))


def _discrete_marginal(given: Any, law: Law) -> Marginal:
    match _discrete.tabulate(law):
        case QuantileTable() as table, offset, stride:
            parameters = (law.loc + offset, stride, 1.0)
            return Marginal(given, "rounded", parameters, table.cuts, table.pieces, table.reach)
        case values, masses:
            cuts = _discrete.cuts_of(masses[masses > 0])
            return Marginal(given, "table", (law.loc, 1.0, 1.0), cuts, values[masses > 0])
    raise AssertionError
