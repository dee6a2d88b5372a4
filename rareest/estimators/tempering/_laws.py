"""The tempered laws: the inputs' own, times a factor g of the score that steepens with alpha.

For an event, g = 1 / (1 + exp(-alpha (score - threshold))). For a Gibbs model, which has no
threshold, g = exp(alpha score), and alpha is the inverse temperature.
"""

import math

import numpy as np
from scipy import optimize, special

from rareest._typing import Array
from rareest.models._goals import boltzmann

N_PROBED = 2000  # particles that choose the next alpha
LOG_STEEPEST = 705.0  # the exponential of much more than this overflows
LOG_SHARP = 60.0  # a logistic this much steeper than the scores' range is a step for any float


def log_factor(alpha: float | None, threshold: float | None, scores: Array) -> Array:
    """log g. Before the first stage there is no alpha, and g is 1."""
    if alpha is None:
        return np.zeros(len(scores))
    if threshold is None:
        return boltzmann(alpha, scores)
    with np.errstate(over="ignore"):
        return special.log_expit(alpha * (scores - threshold))


def furthest_alpha(
    alpha: float | None,
    last: float,
    threshold: float | None,
    scores: Array,
    shares: Array,
    step_ess: float,
) -> float | None:
    """The largest next alpha whose new weights keep the effective share ``step_ess``.

    None if every alpha up to ``last`` would. ``shares`` are the present normalised weights.
    """
    probed = np.flatnonzero((shares > 0) & np.isfinite(scores))
    probed = probed[:: max(len(probed) // N_PROBED, 1)]
    if not len(probed) or np.ptp(scores[probed]) == 0:
        return None
    scores = scores[probed]
    shares = shares[probed] / shares[probed].sum()
    now = alpha or 0.0
    before = log_factor(alpha, threshold, scores)

    def surplus(log_rise: float) -> float:
        """The conditional effective sample size of this step, as a share, less ``step_ess``."""
        change = log_factor(now + math.exp(log_rise), threshold, scores) - before
        ratios = np.exp(change - change.max())
        return float((shares @ ratios) ** 2 / (shares @ ratios**2)) - step_ess

    # From a rise that changes no weight by more than a tenth, upwards until it is too much.
    low = high = min(math.log(0.1) - math.log(np.ptp(scores)), LOG_STEEPEST)
    while surplus(high) > 0:
        if now + math.exp(high) >= last or high > LOG_STEEPEST:
            return None
        if threshold is not None and high > low + LOG_SHARP:
            return None
        high += 1.0
    log_rise = high if high == low else optimize.brentq(surplus, high - 1, high, xtol=0.02)
    following = min(now + math.exp(log_rise), last)
    return following if following > now else None


def log_constant_derivatives(
    alpha: float, threshold: float | None, scores: Array, shares: Array, unit: float
) -> list[float]:
    """The first two derivatives of log Z with respect to alpha * unit.

    With ' for that derivative, they are E[(log g)'] and Var[(log g)'] + E[(log g)''], under the
    present law.
    """
    if not np.isfinite(scores).all():
        return [math.nan, math.nan]
    with np.errstate(over="ignore", invalid="ignore"):
        if threshold is None:
            first = scores / unit
            second = np.zeros(1)
        else:
            excess = (scores - threshold) / unit
            first = excess * special.expit(-alpha * unit * excess)
            second = -first * (excess - first)
        mean = (shares * first).sum()
        return [float(mean), float((shares * (np.square(first - mean) + second)).sum())]


def path_integral(widths: Array, derivatives: list[list[float]], threshold: float | None) -> float:
    """log Z as the integral of its derivative, by the trapezoid rule with end corrections."""
    first, second = np.transpose(derivatives)
    pieces = widths * (first[1:] + first[:-1]) / 2 - widths**2 * np.diff(second) / 12
    at_zero = 0.0 if threshold is None else math.log(0.5)  # the logistic g starts at 1/2
    return at_zero + float(pieces.sum())
