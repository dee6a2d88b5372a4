"""Distributions in the terms that reliability engineers use."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from rareest._validation import check_number


def lognormal(mean: float, std: float) -> Any:
    """Make the lognormal distribution with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        The mean and the standard deviation of the variable itself, not of its logarithm.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.lognorm``.

    Examples
    --------
    >>> print(lognormal(300, 30).std().round())
    30.0
    """
    variance = _log_moment_ratio(mean, std)  # of log X
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def gumbel(mean: float, std: float) -> Any:
    """Make the Gumbel distribution of maxima with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        The mean and the standard deviation, in the place of SciPy's ``loc`` and ``scale``.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.gumbel_r``.

    Examples
    --------
    >>> load = gumbel(100, 20)
    >>> print(load.mean().round(), load.std().round())
    100.0 20.0
    """
    scale = check_number("std", std, 0) * math.sqrt(6) / math.pi
    return stats.gumbel_r(check_number("mean", mean) - np.euler_gamma * scale, scale)


def weibull(mean: float, std: float) -> Any:
    """Make the Weibull distribution on (0, inf) with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        The mean and the standard deviation, in the place of SciPy's shape and ``scale``.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.weibull_min``.

    Examples
    --------
    >>> strength = weibull(50, 5)
    >>> print(strength.mean().round(), strength.std().round())
    50.0 5.0
    """
    wanted = _log_moment_ratio(mean, std)
    # For the shape 1 / r, E[X²] / E[X]² is Γ(1 + 2r) / Γ(1 + r)².
    inverse_shape = optimize.brentq(
        lambda r: special.gammaln(1 + 2 * r) - 2 * special.gammaln(1 + r) - wanted, 0, 1000
    )
    return stats.weibull_min(1 / inverse_shape, scale=mean / special.gamma(1 + inverse_shape))


def _log_moment_ratio(mean: float, std: float) -> float:
    """log(E[X²] / E[X]²)."""
    return math.log1p((check_number("std", std, 0) / check_number("mean", mean, 0)) ** 2)
