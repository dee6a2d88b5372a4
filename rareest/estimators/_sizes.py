"""The size that would have fitted a budget which ran out."""

import math
from collections.abc import Callable

from rareest.results._sample import Result, WeightedSample

USUAL_DECADES = 10  # of an event that the run came nowhere near
DEEPER = 1.5  # times the decades that it did get through
LEAST_SIZE = 50  # below which no error bar holds
SCOUTS = 1.25  # on the calls of a static run, at most
NONE_FITS = "No size of this estimator would do: AutoEstimator plans within max_calls"

Sizes = dict[str, int]  # by parameter


def decades_reached(result: Result) -> float:
    if not isinstance(result, WeightedSample) or not len(result.log_weights):
        return 0.0
    log_reached = result.log_weights.min() + math.log(result.families.count)
    return min(max(-round(log_reached, 6) / math.log(10), 0.0), 300.0)


def decades_after(result: Result) -> float:
    """Those of the event, at a cautious guess."""
    return max(USUAL_DECADES, DEEPER * decades_reached(result))


def largest_within(max_calls: float, calls_of: Callable[[int], float]) -> int:
    low, high = 0, math.ceil(max_calls) + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if calls_of(middle) <= max_calls else (low, middle)
    return low


def advice_on(sizes: Sizes, decades: float | None) -> str:
    """``decades`` is None if the sizes do not depend on them."""
    if min(sizes.values()) < LEAST_SIZE:
        return NONE_FITS
    rounded = {name: n - n % 10 ** (len(str(n)) - 2) for name, n in sizes.items()}
    settings = " and ".join(f"{name}={n}" for name, n in rounded.items())
    condition = "" if decades is None else f" for an event down to 1e-{decades:.0f}"
    return f"Or set {settings}, which would fit{condition}"
