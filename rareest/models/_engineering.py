"""Distributions and systems in the terms that reliability engineers use."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from rareest._typing import Array, Function
from rareest._validation import check_number
from rareest.models._calls import as_array, as_function, private, refuse_verdicts, wrong_shape


def lognormal(mean: float, std: float) -> Any:
    """Make the lognormal distribution with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        Those of the variable itself.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.lognorm``.

    Examples
    --------
    >>> print(lognormal(300, 30).std().round())
    30.0
    """
    variance = _log_spread(mean, std)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def gumbel(mean: float, std: float) -> Any:
    """Make the Gumbel distribution of maxima with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        Those of the variable itself.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.gumbel_r``.
    """
    scale = check_number("std", std, 0) * math.sqrt(6) / math.pi
    return stats.gumbel_r(check_number("mean", mean) - np.euler_gamma * scale, scale)


def weibull(mean: float, std: float) -> Any:
    """Make the Weibull distribution on (0, inf) with a given mean and standard deviation.

    Parameters
    ----------
    mean, std : float
        Those of the variable itself.

    Returns
    -------
    frozen SciPy distribution
        A ``scipy.stats.weibull_min``.
    """
    wanted = _log_spread(mean, std)
    inverse_shape = optimize.brentq(
        lambda r: special.gammaln(1 + 2 * r) - 2 * special.gammaln(1 + r) - wanted, 0, 1000
    )
    return stats.weibull_min(1 / inverse_shape, scale=mean / special.gamma(1 + inverse_shape))


def _log_spread(mean: float, std: float) -> float:
    return math.log1p((check_number("std", std, 0) / check_number("mean", mean, 0)) ** 2)


def series_system(*limit_states: Function) -> Function:
    """Combine the limit states of a system that fails when any part does.

    Parameters
    ----------
    *limit_states : callable
        Each returns a margin, which is at most 0 in failure.

    Returns
    -------
    callable
        The least of the parts' margins, for ``StaticModel.from_limit_state``.
    """
    return _System(np.minimum, limit_states)


def parallel_system(*limit_states: Function) -> Function:
    """Combine the limit states of a system that fails when all parts do.

    Parameters
    ----------
    *limit_states : callable
        Each returns a margin, which is at most 0 in failure.

    Returns
    -------
    callable
        The greatest of the parts' margins, for ``StaticModel.from_limit_state``.
    """
    return _System(np.maximum, limit_states)


class _System:
    def __init__(self, combine: np.ufunc, parts: Any) -> None:
        if len(parts) == 1 and isinstance(parts[0], list | tuple):
            parts = parts[0]
        if not parts:
            raise ValueError("a system needs at least one limit state")
        self.combine = combine
        self.parts = [as_function("limit state", part) for part in parts]

    def __call__(self, x: Any) -> Array:
        columns = []
        for part in self.parts:
            values = as_array("limit state", part, part(private(x)), ())
            refuse_verdicts(part, values)
            columns.append((values[:, 0] if values.shape[1:] == (1,) else values).astype(float))
        widest = max((column.shape for column in columns), key=len)
        for part, column in zip(self.parts, columns, strict=True):
            if column.shape != widest:
                wrong_shape("limit state", part, widest, column.shape)
        return self.combine.reduce(columns)

    def __repr__(self) -> str:
        return "series system" if self.combine is np.minimum else "parallel system"
