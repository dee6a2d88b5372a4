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
from rareest.results._intervals import Interval, LogInterval, Part, part_of

NUMBERS = ("value", "log_value", "standard_error", "relative_error")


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
        rests on failed calls. With "miss", the share of the calls by the event that failed: by
        about so much the value may be too low. A call that gives an infinite score, or NaN under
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
        if isinstance(self._interval, LogInterval):
            logs = (self.log_value, *self._interval.log_limits(0.95))
            value, low, high = map(number_from_log, logs)
        else:
            digits = _digits(self.relative_error)
            value, low, high = (_plain(x, digits) for x in (self.value, *self._interval(0.95)))
        error = _plain(100 * self.relative_error, 2, "%")
        error = f" ± {error}" if np.isfinite(self.relative_error).any() else ""
        verdict = "" if self.reliable else ", NOT RELIABLE"
        if self.failed_share:
            verdict = f", {_plain(100 * self.failed_share, 2, '%')} rests on failed calls{verdict}"
        return f"{value}{error}, 95% interval [{low}, {high}], {self.n_calls:,} calls{verdict}"


def from_log(
    log_value: float,
    relative_variance: float,
    interval: LogInterval,
    n_calls: int,
    doubts: Doubts,
) -> Estimate:
    value = math.exp(log_value) if log_value < 709.78 else math.inf
    relative = math.sqrt(relative_variance)
    error = value * relative if math.isfinite(relative) else math.inf
    messages = tuple(doubt.message for doubt in doubts)
    return Estimate(value, log_value, error, relative, n_calls, not doubts, messages, interval)


def from_value(
    value: Any, error: Any, interval: Interval, n_calls: int, doubts: Doubts
) -> Estimate:
    with np.errstate(divide="ignore", invalid="ignore"):
        numbers = [value, np.log(value), error, np.where(error == 0, 0, error / np.abs(value))]
    value, log_value, error, relative = (x if np.ndim(x) else float(x) for x in numbers)
    messages = tuple(doubt.message for doubt in doubts)
    return Estimate(value, log_value, error, relative, n_calls, not doubts, messages, interval)


def named(estimate: Estimate, names: Names | None) -> Estimate:
    """That of a vector, with dicts for its numbers if there are names."""
    return estimate if names is None else estimate._part(places_of(names))


def _index_of(log_probability: float) -> float:
    return -float(special.ndtri_exp(min(log_probability, 0.0)))


def warn(*messages: str) -> None:
    """Raise a ``ReliabilityWarning`` at the line of the user's code that asked the question."""
    if messages:
        frame = sys._getframe()
        level = 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("rareest."):
            frame = frame.f_back
            level = level + 1
        warnings.warn("; ".join(messages), ReliabilityWarning, stacklevel=level)


def with_warning(estimate: Estimate) -> Estimate:
    warn(*estimate.warnings)
    return estimate


def number_from_log(log_value: float) -> str:
    if not math.isfinite(log_value):
        return "0" if log_value < 0 else "inf"
    if abs(log_value) < 700:
        return f"{math.exp(log_value):.4g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.3e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+.0f}"


def _digits(relative_error: Any) -> int:
    """Enough significant digits to show the error."""
    known = np.asarray(relative_error)[np.asarray(relative_error) > 0]
    return min(2 - math.floor(math.log10(known.min(initial=0.01))), 12)


def _plain(x: Any, digits: int, unit: str = "") -> str:
    def show(number: Any) -> str:
        return f"{float(f'{number:.{digits}g}'):.12g}{unit}"

    if np.ndim(x) == 0:
        return show(x)
    return " ".join(np.array2string(x, formatter={"all": show}, threshold=12).split())
