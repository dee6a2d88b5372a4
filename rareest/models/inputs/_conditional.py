"""An input whose law depends on those before it: a step of Rosenblatt's transform (1952)."""

import copy
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from rareest._errors import ModelError
from rareest._typing import Array, Function
from rareest.models._calls import particle, size_of
from rareest.models.inputs._joint import Part
from rareest.models.inputs._law import Law
from rareest.models.inputs._marginals import Marginal, as_marginal, is_distribution, transform_of

PROMISED_SCORE = 11.5  # the normal score of a tail of 1e-30
BEYOND_CDF = 9.0  # a normal score at which 1 - cdf has already rounded to 0
TOLERANCE = 1e-5  # relative, in a tail probability
SIGN = np.int64(-(2**63))  # the sign bit of a float


class ConditionalPart(Part):
    """One input, whose law ``function`` returns from the inputs before it."""

    n_normals = 1

    def __init__(self, name: str, function: Function, earlier: Any) -> None:
        """Try the function on ``earlier``, a few draws of the inputs before this one."""
        self._name = name
        self._function = function
        self._is_vectorized = True
        try:
            law = self._law_at(earlier)
        except KeyError as error:
            raise ValueError(f"{name} reads {error}, and must come after that input") from error
        except (TypeError, ValueError):
            self._is_vectorized = False
            earlier = particle(earlier, 0)
            law = self._law_at(earlier)
        self.is_smooth = not law.is_discrete
        self.marginals = [Marginal(name, "table" if law.is_discrete else "unknown")]
        self._check_tails(law, size_of(earlier) if self._is_vectorized else 1)

    def physical(self, u: Array, earlier: Any) -> Array:
        """The conditional quantiles at Φ(u); NaN where the law's parameters are not valid."""
        return self._each(self._quantiles, u[:, 0], earlier)[:, None]

    def log_density(self, x: Array, earlier: Any) -> Array:
        def of(law: Law, values: Array) -> Array:
            standard = (values - law.loc) / law.scale
            if law.is_discrete:
                return np.log(law.mass(standard))
            return law.log_density(standard) - np.log(law.scale)

        return self._each(of, x[:, 0], earlier)

    def describe(self) -> str:
        return "a law that depends on those before"

    def _each(self, function: Function, values: Array, earlier: Any) -> Array:
        with np.errstate(all="ignore"):
            if self._is_vectorized:
                return function(self._law_at(earlier), values)
            laws = (self._law_at(particle(earlier, i)) for i in range(len(values)))
            return np.array([function(law, values[[i]])[0] for i, law in enumerate(laws)])

    def _law_at(self, earlier: Any) -> Law:
        given = self._function(copy.deepcopy(earlier))
        if not is_distribution(given):
            raise ModelError(
                f"{self._name} must return a SciPy distribution, and returned {given!r:.80}. A "
                "plain function of other inputs belongs in the score"
            )
        return Law(given)

    def _quantiles(self, law: Law, z: Array) -> Array:
        has_one_shape = law.family is not None and not any(map(np.ndim, law.shapes))
        if has_one_shape and self._is_vectorized:  # only loc and scale vary, so one table serves
            standard = transform_of([_tabulated(_Key(law))])(z[:, None])[:, 0]
        else:
            standard = _standard_quantiles(law, z)
        return np.where(np.greater(law.scale, 0), law.loc + law.scale * standard, np.nan)

    def _check_tails(self, law: Law, n: int) -> None:
        """Refuse a law whose upper tail is SciPy's default, 1 - cdf, which ends at 1e-16."""
        with np.errstate(all="ignore"):
            if np.isnan(self._quantiles(law, np.zeros(n))).all():
                raise ValueError(
                    f"{self._name} returns a distribution whose parameters are not valid"
                )
            near, far = (self._quantiles(law, np.full(n, z)) for z in (BEYOND_CDF, PROMISED_SCORE))
            is_unbounded = np.isinf(law.ends()[1])
        if not law.is_discrete and (is_unbounded & ((near == far) | np.isinf(far))).any():
            raise ValueError(
                f"{self._name} has a law whose upper tail SciPy cannot compute out to 1e-30: let "
                "only its loc and scale depend on the other inputs, or choose another family"
            )


class _Key:
    """A law that is compared by its family and shapes.

    Freezing a law makes a new family, from the class and the arguments of the old one. So those
    identify a family, and its address does not.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        arguments = list(law.family._updated_ctor_param().items())
        self._identity = type(law.family), _hashable(arguments), _hashable(law.shapes)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: Any) -> bool:
        return self._identity == other._identity


def _hashable(value: Any) -> Hashable:
    """Arrays and lists by their contents, and other mutable objects by their addresses."""
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return array.shape, array.dtype.str, array.tobytes()
    return value if isinstance(value, Hashable) else id(value)


@lru_cache(maxsize=64)
def _tabulated(key: _Key) -> Marginal:
    return as_marginal("the conditional law", key.law.family(*key.law.shapes))


def _standard_quantiles(law: Law, z: Array) -> Array:
    """SciPy's own quantiles at Φ(z), from the nearer tail, and by bisection where those are off."""
    tails = special.ndtr(-np.abs(z))

    def tail_at(x: Array) -> Array:
        return np.where(z > 0, law.tail(x, 1), law.tail(x, -1))

    x = np.full(len(z), np.nan)
    if not law.is_discrete and law.defines("_ppf"):
        x = np.where(z > 0, law.quantile(tails, 1), law.quantile(tails, -1))
    is_off = ~(np.abs(tail_at(x) / tails - 1) < TOLERANCE)
    is_off &= ~np.isnan(tail_at(np.zeros(len(z))))  # or the parameters are not valid
    if not is_off.any():
        return x

    # Floats are in the order of their bits, so 64 halvings find the least that is far enough up.
    low, high = (np.full(len(z), _ordered(np.array(end).view(np.int64))) for end in (-1e300, 1e300))
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)  # (low + high) // 2 would overflow
        found = tail_at(_ordered(middle).view(np.float64))
        is_enough = np.where(z > 0, found <= tails, found >= tails)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    found = _ordered(high).view(np.float64)
    return np.where(is_off, np.round(found) if law.is_discrete else found, x)


def _ordered(bits: Array) -> Array:
    """Map the bits of floats to integers that sort as the floats do. It is its own inverse."""
    return np.where(bits < 0, SIGN - bits, bits)
