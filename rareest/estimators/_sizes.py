"""The size that would have fitted a budget which ran out."""

import math
from collections.abc import Callable

from rareest.results._sample import Result, WeightedSample

USUAL_DECADES = 10  # of an event that the run came nowhere near
DEEPER = 1.5  # times the decades that it did get through
LEAST_SIZE = 50  # below which no error bar holds
SCOUTS = 1.25  # the factor by which the search for other regions adds to a static run's calls
MOST_DECADES = 300.0  # the range of a float
NONE_FITS = "No size of this estimator would do: AutoEstimator plans within max_calls"

Sizes = dict[str, int]  # by parameter


def decades_reached(result: Result) -> float:
    """-log10 of the probability of the deepest level that a run came to."""
    if not isinstance(result, WeightedSample) or not len(result.log_weights):
        return 0.0
    log_reached = result.log_weights.min() + math.log(result.families.count)
    return min(max(-round(log_reached, 6) / math.log(10), 0.0), MOST_DECADES)


def guessed_decades(result: Result) -> float:
    """A cautious guess at -log10 of the event's probability, from a run that ended early."""
    return max(USUAL_DECADES, DEEPER * decades_reached(result))


def largest_within(max_calls: float, calls_of: Callable[[int], float]) -> int:
    """The largest size n with ``calls_of(n)`` within the budget, by bisection."""
    low, high = 0, math.ceil(max_calls) + 1
    while high - low > 1:
        middle = (low + high) // 2
        if calls_of(middle) <= max_calls:
            low = middle
        else:
            high = middle
    return low


def advice_on(sizes: Sizes, decades: float | None) -> str:
    """A sentence for the warning. ``decades`` is None if the sizes do not depend on the depth."""
    if min(sizes.values()) < LEAST_SIZE:
        return NONE_FITS
    settings = " and ".join(f"{name}={_two_digits(n)}" for name, n in sizes.items())
    condition = "" if decades is None else f" for an event down to 1e-{decades:.0f}"
    return f"Or set {settings}, which would fit{condition}"


def _two_digits(n: int) -> int:
    """Rounded down to two significant digits."""
    return n - n % 10 ** (len(str(n)) - 2)
