"""Confidence intervals. Each is called with the confidence level and returns (low, high)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from rareest._typing import Array


class Interval(Protocol):
    def __call__(self, level: float) -> tuple[Any, Any]: ...


class LogInterval:
    """An interval for a positive quantity, worked out on the log scale."""

    def log_limits(self, level: float) -> tuple[float, float]:
        raise NotImplementedError

    def __call__(self, level: float) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            low, high = np.exp(self.log_limits(level))
        return float(low), float(high)


def t_quantile(level: float, dof: float) -> float:
    """The standard errors on each side of Student's interval at this confidence level."""
    return float(special.stdtrit(max(dof, 1.0), (1 + level) / 2))


@dataclass(frozen=True)
class LogStudent(LogInterval):
    """Student's interval for an unbiased estimate that is close to lognormal.

    If the logarithm has the variance s², its mean is s²/2 too low. The centre is raised by that.
    """

    log_value: float
    relative_variance: float
    dof: float
    log_most: float = np.inf  # 0 for a probability

    def log_limits(self, level: float) -> tuple[float, float]:
        variance = np.log1p(self.relative_variance)
        half = t_quantile(level, self.dof) * np.sqrt(variance)
        centre = self.log_value + min(variance / 2, half)
        most = max(self.log_most, self.log_value)
        return min(centre - half, self.log_most), min(centre + half, most)


@dataclass(frozen=True)
class Binomial(LogInterval):
    """Clopper and Pearson's interval, which never covers less often than it claims."""

    hits: int
    trials: int

    def log_limits(self, level: float) -> tuple[float, float]:
        k = self.hits
        n = self.trials
        tail = (1 - level) / 2
        low = np.log(special.betaincinv(k, n - k + 1, tail)) if k else -np.inf
        high = np.log(special.betainccinv(k + 1, n - k, tail)) if k < n else 0.0
        return low, high


@dataclass(frozen=True)
class Widened(LogInterval):
    """Another interval, opened downwards to zero, or upwards by mass of unknown fate."""

    inner: LogInterval
    from_zero: bool = False
    log_unresolved: float = -np.inf

    def log_limits(self, level: float) -> tuple[float, float]:
        low, high = self.inner.log_limits(level)
        if self.from_zero:
            low = -np.inf
        raised = float(np.logaddexp(high, self.log_unresolved))
        return low, min(raised, max(high, 0.0))  # the added mass lifts no probability above 1


@dataclass(frozen=True)
class Unknown(LogInterval):
    """From zero to an upper bound, at any confidence level."""

    log_most: float

    def log_limits(self, level: float) -> tuple[float, float]:
        return -np.inf, self.log_most


@dataclass(frozen=True)
class Reciprocal(LogInterval):
    """The interval of 1 / x, from that of x."""

    inner: LogInterval

    def log_limits(self, level: float) -> tuple[float, float]:
        low, high = self.inner.log_limits(level)
        return -high, -low


@dataclass(frozen=True)
class Product(LogInterval):
    """Another interval, times an independent factor that is close to normal."""

    inner: LogInterval
    log_value: float  # that ``inner`` surrounds
    log_factor: float
    relative_error: float  # of the factor

    def log_limits(self, level: float) -> tuple[float, float]:
        if self.log_factor == -np.inf:
            return -np.inf, np.inf
        low, high = self.inner.log_limits(level)
        own = t_quantile(level, np.inf) * self.relative_error
        if self.log_value == -np.inf:
            return low, high + self.log_factor + own
        centre = self.log_value + self.log_factor
        below = self.log_value - low
        above = high - self.log_value
        return centre - np.hypot(below, own), centre + np.hypot(above, own)


@dataclass(frozen=True)
class Student:
    """The symmetric interval about a number, or about each number of an array."""

    value: Any
    standard_error: Any
    dof: float

    def __call__(self, level: float) -> tuple[Any, Any]:
        half = t_quantile(level, self.dof) * self.standard_error
        return self.value - half, self.value + half


@dataclass(frozen=True, eq=False)
class Wilson:
    """Wilson's interval where a mean ``is_share``, of values that are all 0 or 1; else Student's.

    The number of trials is that which would give the standard error, but at most the effective
    number of families: a few light entries, or none, make the standard error far too small.
    """

    student: Student
    is_share: Any

    def __call__(self, level: float) -> tuple[Any, Any]:
        student = self.student
        share = np.clip(student.value, 0, 1)
        variance = share * (1 - share)
        with np.errstate(all="ignore"):
            n = np.fmin(variance / student.standard_error**2, student.dof + 1)
            prior = t_quantile(level, student.dof) ** 2  # imagined trials, half of them true
            centre = (n * share + prior / 2) / (n + prior)
            half = np.sqrt(prior * (n * variance + prior / 4)) / (n + prior)
        is_used = self.is_share & np.isfinite(half)
        low, high = student(level)
        low = np.where(is_used, np.clip(centre - half, 0, share), low)
        high = np.where(is_used, np.clip(centre + half, share, 1), high)
        return float_if_scalar(low), float_if_scalar(high)


@dataclass(frozen=True, eq=False)
class Quantile:
    """Woodruff's interval: the tail's own error, read across to the score axis."""

    scores: Array  # falling
    log_tail: Array  # rising
    log_p: float
    log_estimate: float  # of the tail probability near the quantile, which ``tail`` surrounds
    tail: LogInterval
    open_above: bool
    open_below: bool

    def __call__(self, level: float) -> tuple[float, float]:
        low, high = np.subtract(self.tail.log_limits(level), self.log_estimate)
        lower, upper = np.searchsorted(self.log_tail, [self.log_p - low, self.log_p - high])
        has_bottom = not self.open_below and lower < len(self.scores)
        has_top = not self.open_above and upper > 0
        bottom = float(self.scores[lower]) if has_bottom else -np.inf
        top = float(self.scores[upper - 1]) if has_top else np.inf
        return bottom, top


@dataclass(frozen=True)
class Shifted:
    """The interval of x + offset, from that of x."""

    inner: Callable[[float], tuple[float, float]]
    offset: float

    def __call__(self, level: float) -> tuple[float, float]:
        low, high = self.inner(level)
        return low + self.offset, high + self.offset


@dataclass(frozen=True)
class Part:
    """A part of a vector's interval. ``place`` is an index, or a dict of indices by name."""

    whole: Interval
    place: Any

    def __call__(self, level: float) -> tuple[Any, Any]:
        low, high = self.whole(level)
        return part_of(low, self.place), part_of(high, self.place)


def part_of(values: Any, place: Any) -> Any:
    if isinstance(place, dict):
        return {name: part_of(values, each) for name, each in place.items()}
    return float_if_scalar(values[place])


def float_if_scalar(x: Any) -> Any:
    return x if np.ndim(x) else float(x)
