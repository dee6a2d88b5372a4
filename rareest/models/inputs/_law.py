"""One view of SciPy's classic and new-style distributions, with location and scale taken out.

Near the end of its support a law has digits that ``loc + scale * x`` would round away, so tables
are made for the standard law.
"""

from typing import Any

import numpy as np
from scipy import stats

from rareest._typing import Array, Function


class Law:
    """The law of (X - loc) / scale. A ``direction`` is 1 for the upper tail, -1 for the lower."""

    def __init__(self, given: Any) -> None:
        self.loc = 0.0
        self.scale = 1.0
        self.shapes: tuple[Any, ...] = ()
        self.family: Any = getattr(given, "dist", None)  # None for a new-style distribution
        self._given = given
        if self.family is None:
            bases = type(given).__mro__
            self.is_discrete = any(base.__name__ == "DiscreteDistribution" for base in bases)
            return
        self.is_discrete = isinstance(self.family, stats.rv_discrete)
        names = (self.family.shapes or "").replace(",", " ").split()
        values = dict(zip([*names, "loc", "scale"], given.args, strict=False)) | given.kwds
        self.loc = values.get("loc", 0.0)
        self.scale = values.get("scale", 1.0)
        self.shapes = tuple(values[name] for name in names)

    def is_of(self, name: str) -> bool:
        """Whether this is SciPy's own family of that name, and no subclass."""
        return type(self.family) is type(getattr(stats, name))

    def defines(self, *hooks: str) -> bool:
        """Whether the family overrides one of these methods, whose defaults in SciPy are slow.

        A new-style distribution is taken to have them all.
        """
        return self.family is None or any(
            getattr(type(self.family), hook) is not getattr(stats.rv_continuous, hook)
            for hook in hooks
        )

    def support(self) -> tuple[float, float]:
        if self.is_of("vonmises"):  # SciPy repeats its density along the whole line
            return -np.pi, np.pi
        low, high = self.ends()
        return float(low), float(high)

    def ends(self) -> tuple[Array, Array]:
        """The support, also where the parameters are arrays."""
        return self._method("support", "support")()

    def log_density(self, x: Array) -> Array:
        try:
            return self._method("logpdf", "logpdf")(x)
        except RecursionError:  # SciPy's defaults for the density and the cdf call each other
            raise ValueError(
                f"the distribution {self.family.name} has no density: give it a _pdf or a _cdf"
            ) from None
        except (TypeError, ValueError):
            if self.family is None:
                raise
        # SciPy's own quadrature accepts a subclass whose _pdf takes one number at a time.
        return np.log([self.family._pdf(value, *self.shapes) for value in x.tolist()])

    def mass(self, k: Array) -> Array:
        return self._method("pmf", "pmf")(k)

    def tail(self, x: Array, direction: int) -> Array:
        return (self._method("sf", "ccdf") if direction > 0 else self._method("cdf", "cdf"))(x)

    def quantile(self, tail: Any, direction: int) -> Array:
        names = ("isf", "iccdf") if direction > 0 else ("ppf", "icdf")
        return self._method(*names)(tail)

    def mean(self) -> float:
        return float(self._method("mean", "mean")())

    def _method(self, classic: str, new_style: str) -> Function:
        if self.family is None:
            return getattr(self._given, new_style)
        return lambda *x: getattr(self.family, classic)(*x, *self.shapes)
