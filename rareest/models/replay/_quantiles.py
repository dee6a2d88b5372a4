"""NumPy's distributions as rising functions of a standard normal z, exact in both tails.

Each takes z and then the parameters of NumPy's method, under their names and with their defaults.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rareest._typing import Array, Function

BELOW_ONE = np.nextafter(1.0, 0.0)


def random(z: Array) -> Array:
    return np.minimum(special.ndtr(z), BELOW_ONE)


def uniform(z: Array, low: Any = 0.0, high: Any = 1.0) -> Array:
    return low + np.subtract(high, low) * random(z)


def standard_normal(z: Array) -> Array:
    return z.copy()


def normal(z: Array, loc: Any = 0.0, scale: Any = 1.0) -> Array:
    return loc + scale * z


def lognormal(z: Array, mean: Any = 0.0, sigma: Any = 1.0) -> Array:
    return np.exp(mean + sigma * z)


def standard_exponential(z: Array) -> Array:
    return -special.log_ndtr(-z)


def exponential(z: Array, scale: Any = 1.0) -> Array:
    return scale * standard_exponential(z)


def pareto(z: Array, a: Any) -> Array:
    return np.expm1(standard_exponential(z) / a)


def weibull(z: Array, a: Any) -> Array:
    return standard_exponential(z) ** np.divide(1.0, a)


def rayleigh(z: Array, scale: Any = 1.0) -> Array:
    return scale * np.sqrt(2 * standard_exponential(z))


def power(z: Array, a: Any) -> Array:
    return np.exp(special.log_ndtr(z) / a)


def gumbel(z: Array, loc: Any = 0.0, scale: Any = 1.0) -> Array:
    return loc - scale * np.log(standard_exponential(-z))


def laplace(z: Array, loc: Any = 0.0, scale: Any = 1.0) -> Array:
    return loc + scale * np.sign(z) * (standard_exponential(np.abs(z)) - np.log(2))


def logistic(z: Array, loc: Any = 0.0, scale: Any = 1.0) -> Array:
    return loc + scale * (special.log_ndtr(z) - special.log_ndtr(-z))


def standard_cauchy(z: Array) -> Array:
    return np.sign(z) / np.tan(np.pi * special.ndtr(-np.abs(z)))


def standard_t(z: Array, df: Any) -> Array:
    return -np.sign(z) * special.stdtrit(df, special.ndtr(-np.abs(z)))


def triangular(z: Array, left: Any, mode: Any, right: Any) -> Array:
    width = np.subtract(right, left)
    rising = left + np.sqrt(special.ndtr(z) * width * np.subtract(mode, left))
    falling = right - np.sqrt(special.ndtr(-z) * width * np.subtract(right, mode))
    return np.where(special.ndtr(z) * width < np.subtract(mode, left), rising, falling)


def standard_gamma(z: Array, shape: Any) -> Array:
    x = _by_tails(z, special.gammaincinv, special.gammainccinv, shape)
    return np.where(np.equal(shape, 0), 0.0, x)


def gamma(z: Array, shape: Any, scale: Any = 1.0) -> Array:
    return scale * standard_gamma(z, shape)


def chisquare(z: Array, df: Any) -> Array:
    return 2 * standard_gamma(z, np.divide(df, 2))


def beta(z: Array, a: Any, b: Any) -> Array:
    return _by_tails(z, special.betaincinv, special.betainccinv, a, b)


def geometric(z: Array, p: Any) -> Array:
    with np.errstate(divide="ignore"):
        trials = np.ceil(standard_exponential(z) / -np.log1p(-np.asarray(p, float)))
    return np.maximum(trials, 1).astype(np.int64)


def poisson(z: Array, lam: Any = 1.0) -> Array:
    # The Cornish-Fisher expansion, with its skewness term damped where the variance is small.
    guess = lam + np.sqrt(lam) * z + np.minimum(lam, 1) * (z * z - 1) / 6
    return _search(z, guess, np.inf, special.pdtr, special.pdtrc, lam)


def binomial(z: Array, n: Any, p: Any) -> Array:
    n = np.asarray(n).astype(np.int64)
    variance = n * np.multiply(p, np.subtract(1, p))
    skew = np.minimum(variance, 1) * (1 - np.multiply(2, p)) * (z * z - 1) / 6
    guess = n * p + np.sqrt(variance) * z + skew  # Cornish-Fisher, as for the Poisson law
    return _search(z, guess, n, _binomial_cdf, _binomial_sf, n, p)


def _binomial_cdf(k: Array, n: Array, p: Array) -> Array:
    return np.where(k < n, special.betaincc(k + 1, np.maximum(n - k, 1), p), 1.0)


def _binomial_sf(k: Array, n: Array, p: Array) -> Array:
    return np.where(k < n, special.betainc(k + 1, np.maximum(n - k, 1), p), 0.0)


def _by_tails(z: Array, below: Function, above: Function, *parameters: Any) -> Array:
    """The quantile at Φ(z), by the inverse cdf ``below`` or the inverse tail function ``above``."""
    z, *arrays = np.broadcast_arrays(z, *parameters)
    x = np.empty(z.shape)
    for half, function in ((z < 0, below), (z >= 0, above)):
        x[half] = function(*(array[half] for array in arrays), special.ndtr(-np.abs(z[half])))
    return x


def _search(z: Array, guess: Array, most: Any, cdf: Function, sf: Function, *rest: Any) -> Array:
    """The least whole k with cdf(k) >= Φ(z), by single steps from a good guess."""
    shape = np.broadcast_shapes(z.shape, np.shape(guess))
    k = np.broadcast_to(np.clip(np.round(guess), 0, most), shape).flatten()
    z, *parameters = (np.broadcast_to(array, shape).ravel() for array in (z, *rest))
    tail = special.ndtr(-np.abs(z))

    def is_enough(rows: Array, back: int) -> Array:
        own = [k[rows] - back, *(parameter[rows] for parameter in parameters)]
        return np.where(z[rows] < 0, cdf(*own) >= tail[rows], ~(sf(*own) > tail[rows]))

    rows = np.arange(len(k))
    while len(rows := rows[~is_enough(rows, 0) & np.isfinite(k[rows])]):
        k[rows] += 1
    rows = np.flatnonzero(k > 0)
    while len(rows := rows[is_enough(rows, 1)]):
        k[rows] -= 1
        rows = rows[k[rows] > 0]
    return k.astype(np.int64).reshape(shape)


QUANTILES: dict[str, Callable[..., Array]] = {
    function.__name__: function
    for function in (
        *(beta, binomial, chisquare, exponential, gamma, geometric, gumbel, laplace, logistic),
        *(lognormal, normal, pareto, poisson, power, random, rayleigh, standard_cauchy),
        *(standard_exponential, standard_gamma, standard_normal, standard_t, triangular),
        *(uniform, weibull),
    )
}
