"""One-dimensional laws from outside ``scipy.stats``' families, in a form that can be tabulated."""

import copy
from typing import Any, Self

import numpy as np
from scipy import special, stats

from rareest._typing import Array

OPENTURNS_REACH = 7.0  # the normal score of 1e-12, beyond which its own numerics give out
SHORT_REACH = 5.6  # that of 1e-8


class ForeignLaw:
    """A law with those methods of a new-style SciPy distribution that a table is made from."""

    data_range = (-np.inf, np.inf)
    reach = (-np.inf, np.inf)

    def iccdf(self, tails: Array) -> Array:
        return self.icdf(1 - tails)

    def icdf(self, tails: Array) -> Array:
        raise NotImplementedError


class KernelLaw(ForeignLaw):
    """A one-dimensional ``gaussian_kde``: a mixture of normals of one width."""

    def __init__(self, kde: Any) -> None:
        self._centres = kde.dataset[0]
        self._weights = kde.weights
        self._width = float(kde.covariance[0, 0] ** 0.5)
        self.data_range = self._centres.min(), self._centres.max()

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def logpdf(self, x: Array) -> Array:
        terms = stats.norm.logpdf(x[:, None], self._centres, self._width)
        return special.logsumexp(terms, axis=1, b=self._weights)

    def cdf(self, x: Array) -> Array:
        return special.ndtr((x[:, None] - self._centres) / self._width) @ self._weights

    def ccdf(self, x: Array) -> Array:
        return special.ndtr((self._centres - x[:, None]) / self._width) @ self._weights

    def icdf(self, tails: Array) -> Array:
        """Rough quantiles, which suffice: the table takes only its centre and spread from them."""
        rough = np.quantile(self._centres, tails, weights=self._weights, method="inverted_cdf")
        return rough + self._width * special.ndtri(tails)

    def __str__(self) -> str:
        return f"gaussian_kde of {len(self._centres)} points"


class OpenTurnsLaw(ForeignLaw):
    """A continuous one-dimensional distribution of OpenTURNS."""

    def __init__(self, given: Any) -> None:
        self._given = given
        box = given.getRange()
        ends = [box.getLowerBound()[0], box.getUpperBound()[0]]
        are_finite = box.getFiniteLowerBound()[0], box.getFiniteUpperBound()[0]
        reach = [-np.inf, np.inf]
        nudge = (ends[1] - ends[0]) / 100
        for k, side in enumerate((-1, 1)):
            if are_finite[k]:
                continue
            # Some of its laws have no density beyond the range that it integrates over.
            if self.logpdf(np.array([ends[k] + side * nudge]))[0] > -np.inf:
                ends[k] = side * np.inf
            else:
                reach[k] = side * OPENTURNS_REACH
        self._ends = ends[0], ends[1]
        self.reach = reach[0], reach[1]

    def cut_short(self) -> Self:
        """The law without its tails, for a density from numerical integrals that is noise there."""
        short = copy.copy(self)
        tail = special.ndtr([-SHORT_REACH])
        short._ends = self.icdf(tail)[0], self.iccdf(tail)[0]
        short.reach = 0.5 - SHORT_REACH, SHORT_REACH - 0.5
        return short

    def support(self) -> tuple[float, float]:
        return self._ends

    def logpdf(self, x: Array) -> Array:
        return with_true_zeros(self._of(self._given.computeLogPDF, x))

    def cdf(self, x: Array) -> Array:
        return self._of(self._given.computeCDF, x)

    def ccdf(self, x: Array) -> Array:
        return self._of(self._given.computeComplementaryCDF, x)

    def icdf(self, tails: Array) -> Array:
        return np.ravel(self._given.computeQuantile(np.ravel(tails).tolist()))

    def iccdf(self, tails: Array) -> Array:
        return np.ravel(self._given.computeQuantile(np.ravel(tails).tolist(), True))

    def _of(self, method: Any, x: Array) -> Array:
        return np.ravel(method(np.reshape(x, (-1, 1)).astype(float)))

    def __str__(self) -> str:
        return str(self._given)


def is_of_openturns(given: Any) -> bool:
    return type(given).__module__.startswith("openturns") and hasattr(given, "computeLogPDF")


def class_name(given: Any) -> str:
    """The class of an OpenTURNS law, also where a plain ``Distribution`` wraps it."""
    law = given.getImplementation() if hasattr(given, "getImplementation") else given
    return law.getClassName()


def with_true_zeros(log_densities: Array) -> Array:
    """Put -inf where OpenTURNS gives a huge negative number for log 0."""
    return np.where(log_densities > -1e300, log_densities, -np.inf)


def in_scipy_form(given: Any) -> Any:
    """Give a one-dimensional KDE or OpenTURNS law SciPy's interface. Leave anything else."""
    if isinstance(given, stats.gaussian_kde) and given.d == 1:
        return KernelLaw(given)
    if not (is_of_openturns(given) and given.getDimension() == 1):
        return given
    name = class_name(given)
    if name in _SAME_IN_SCIPY:
        return _SAME_IN_SCIPY[name](*given.getParameter())
    if not given.isDiscrete():
        return OpenTurnsLaw(given)
    values = np.ravel(given.getSupport())
    if len(values) == 1:
        return float(values[0])
    masses = np.array(given.getProbabilities())
    return stats.rv_discrete(values=(values, masses / masses.sum()))()


# From OpenTURNS' parameters to SciPy's law, which has a formula or reaches further into the tails,
# and whose parameters have sensitivities.
_SAME_IN_SCIPY: dict[str, Any] = {
    "Normal": stats.norm,
    "LogNormal": lambda mu, sigma, low: stats.lognorm(sigma, low, np.exp(mu)),
    "Uniform": lambda low, high: stats.uniform(low, high - low),
    "Exponential": lambda rate, low: stats.expon(low, 1 / rate),
    "Gumbel": lambda scale, mode: stats.gumbel_r(mode, scale),
    "WeibullMin": lambda scale, shape, low: stats.weibull_min(shape, low, scale),
    "Gamma": lambda shape, rate, low: stats.gamma(shape, low, 1 / rate),
    "Beta": lambda a, b, low, high: stats.beta(a, b, low, high - low),
    "Poisson": stats.poisson,
    "Binomial": lambda n, p: stats.binom(int(n), p),
    "Geometric": stats.geom,
}
