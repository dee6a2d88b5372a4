"""One answer, with its error bar."""

import math
import sys
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from rareest._errors import ReliabilityWarning
from rareest._names import Names, places_of
from rareest._validation import check_number
from rareest.results._doubts import Doubts
from rareest.results._intervals import Interval, LogInterval, Part, float_if_scalar, part_of

NUMBERS = ("value", "log_value", "standard_error", "relative_error")
LOG_LARGEST = 709.78  # the exponential of anything larger overflows
LOG_PRINTABLE = 700  # within this, an exponential neither overflows nor loses digits
MOST_DIGITS = 12  # that are printed; further ones would show round-off


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate and its uncertainty, as a fitted estimator's questions return it.

    For a vector-valued expectation the numbers are arrays, or dicts by name, and
    ``estimate[key]`` is one part. ``float(estimate)`` is the value, and ``print`` gives one line
    with the interval.

    Attributes
    ----------
    value : float
        The estimate. It is 0.0 for a probability below 1e-308; ``log_value`` still holds it.
    log_value : float
        Its natural logarithm; NaN where the value is negative.
    standard_error, relative_error : float
        One standard deviation of the estimate, and the same divided by its size.
    n_calls : int
        Score evaluations of a static model or particle-steps of a dynamic one, pilots included.
    reliable : bool
        False if the error bar cannot be trusted.
    warnings : tuple of str
        Why not, and what to change.
    reliability_index : float
        -Φ⁻¹(value), for a probability.
    failed_share : float or None
        For ``estimate()`` on a model with ``on_error``. With "hit", the share of the value that
        rests on failed calls. With "miss", the share of the calls near the event that failed; the
        value may be too low by about that share. A call that gives an infinite score, or NaN under
        the same ``on_nan``, counts as failed too.

    Examples
    --------
    >>> import rareest
    >>> estimate = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear()).estimate()
    >>> low, high = estimate.confidence_interval()
    >>> estimate.reliable and low < estimate.value < high
    True
    """

    value: Any
    log_value: Any
    standard_error: Any
    relative_error: Any
    n_calls: int
    reliable: bool
    warnings: tuple[str, ...]
    _interval: Interval = field(repr=False)
    failed_share: float | None = field(default=None, repr=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Give an interval that covers the truth with the stated probability.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        low, high : float
            For a probability the interval is built on the log scale, so it reaches further up
            than down.
        """
        return self._interval(check_number("confidence_level", confidence_level, 0, 1))

    @property
    def reliability_index(self) -> float:
        return _index_of(self._log_probabilities(0.95)[0])

    def reliability_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Give the interval of the reliability index, which is that of the probability.

        Parameters
        ----------
        confidence_level : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        low, high : float
            The low index belongs to the high probability.
        """
        level = check_number("confidence_level", confidence_level, 0, 1)
        _, low, high = self._log_probabilities(level)
        return _index_of(high), _index_of(low)

    def _log_probabilities(self, level: float) -> tuple[float, float, float]:
        """The logarithms of the value and of its interval's ends."""
        if not isinstance(self._interval, LogInterval):
            raise AttributeError("only a probability has a reliability index")
        return self.log_value, *self._interval.log_limits(level)

    def __getitem__(self, key: Any) -> "Estimate":
        if isinstance(self.value, float):
            raise TypeError(
                "this estimate is one number: take its value, or its confidence_interval()"
            )
        return self._part(key)

    def _part(self, place: Any) -> "Estimate":
        numbers = {name: part_of(getattr(self, name), place) for name in NUMBERS}
        return replace(self, **numbers, _interval=Part(self._interval, place))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        """The numbers as text, so that arrays compare whole and NaN equals itself."""
        if isinstance(self.value, dict):
            return tuple((name, self[name]) for name in self.value)
        numbers = [getattr(self, name) for name in NUMBERS]
        return repr(np.array(numbers, float).tolist()), self.n_calls, self.reliable, self.warnings

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        if isinstance(self.value, dict):
            return "\n".join(f"{name}: {self[name]}" for name in self.value)
        value, interval = as_text(self)
        parts = [value, f"95% interval {interval}", f"{self.n_calls:,} calls"]
        if self.failed_share:
            parts.append(f"{_rounded(100 * self.failed_share, 2, '%')} rests on failed calls")
        if not self.reliable:
            parts.append("NOT RELIABLE")
        return ", ".join(parts)


def as_text(estimate: Estimate) -> tuple[str, str]:
    """The value with its relative error, and the 95% interval, as they are printed."""
    if isinstance(estimate._interval, LogInterval):
        value, low, high = map(number_from_log, estimate._log_probabilities(0.95))
    else:
        digits = _digits(estimate.relative_error)
        numbers = (estimate.value, *estimate.confidence_interval())
        value, low, high = (_rounded(number, digits) for number in numbers)
    if np.isfinite(estimate.relative_error).any():
        value += f" ± {_rounded(100 * estimate.relative_error, 2, '%')}"
    return value, f"[{low}, {high}]"


def from_log(
    log_value: float,
    relative_variance: float,
    interval: LogInterval,
    n_calls: int,
    doubts: Doubts,
) -> Estimate:
    """The estimate of a positive number, which may be too small or too large for a float."""
    value = math.exp(log_value) if log_value < LOG_LARGEST else math.inf
    relative = math.sqrt(relative_variance)
    error = value * relative if math.isfinite(relative) else math.inf
    messages = tuple(doubt.message for doubt in doubts)
    return Estimate(value, log_value, error, relative, n_calls, not doubts, messages, interval)


def from_value(
    value: Any, error: Any, interval: Interval, n_calls: int, doubts: Doubts
) -> Estimate:
    """The estimate of a number of either sign, or of an array, with its standard error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_value = np.log(value)
        relative = np.where(error == 0, 0, error / np.abs(value))
    value, log_value, error, relative = map(float_if_scalar, (value, log_value, error, relative))
    messages = tuple(doubt.message for doubt in doubts)
    return Estimate(value, log_value, error, relative, n_calls, not doubts, messages, interval)


def named(estimate: Estimate, names: Names | None) -> Estimate:
    """Turn the arrays in a vector's estimate into dicts by name, if there are names."""
    return estimate if names is None else estimate._part(places_of(names))


def _index_of(log_probability: float) -> float:
    return -float(special.ndtri_exp(min(log_probability, 0.0)))


def warn(*messages: str) -> None:
    """Raise a ``ReliabilityWarning`` at the line of the user's code that asked the question."""
    if not messages:
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rareest."):
        frame = frame.f_back
        level += 1
    warnings.warn("; ".join(messages), ReliabilityWarning, stacklevel=level)


def with_warning(estimate: Estimate) -> Estimate:
    warn(*estimate.warnings)
    return estimate


def number_from_log(log_value: float) -> str:
    """Write exp(log_value) to four digits, even where no float can hold it."""
    if not math.isfinite(log_value):
        return "0" if log_value < 0 else "inf"
    if abs(log_value) < LOG_PRINTABLE:
        return f"{math.exp(log_value):.4g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.3e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+.0f}"


def _digits(relative_error: Any) -> int:
    """Enough significant digits to show the smallest error, and at least four."""
    errors = np.asarray(relative_error)
    smallest = errors[errors > 0].min(initial=0.01)
    return min(2 - math.floor(math.log10(smallest)), MOST_DIGITS)


def _rounded(x: Any, digits: int, unit: str = "") -> str:
    """Write a number or an array on one line, to so many significant digits."""

    def show(number: Any) -> str:
        rounded = float(f"{number:.{digits}g}")
        return f"{rounded:.{MOST_DIGITS}g}{unit}"  # 1200, where the first format has 1.2e+03

    if np.ndim(x) == 0:
        return show(x)
    return " ".join(np.array2string(x, formatter={"all": show}, threshold=12).split())
