"""What the two runs of ``rareest.extend`` share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._running import BudgetSpent, Run
from rareest._typing import Array
from rareest._validation import check_number
from rareest.models._goals import Goal
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import total_of
from rareest.results._estimate import LOG_PRINTABLE
from rareest.results._parts import Families, FamilySums, Report, Scores, excess_of
from rareest.results._sample import BareValue, Event, Result, WeightedSample
from rareest.results._states import States

SIGNIFICANT = 5.0  # standard errors, by which the sum of all weights must miss 1 to count
ROUND_OFF = 1e-6  # in the logarithm of that sum
LOG_ABSURD = math.log(1000)  # an unbiased estimate is this far too high once in as many runs


class PublicRun:
    """The part of a ``Run`` that a user's ``simulate`` may see."""

    def __init__(self, goal: Goal, run: Run) -> None:
        self.threshold = goal.threshold
        self._last_level = goal.last_level
        self.rng = run.stream.generator()
        self._run = run
        self._doubts: list[Doubt] = []
        run.report("its simulate")

    def doubt(self, message: str) -> None:
        """Mark the result as not reliable.

        Parameters
        ----------
        message : str
            The cause, and what to change.
        """
        self._doubts.append(Doubt(Code.OTHER, str(message)))

    def value(self, log_value: float, relative_error: float = math.inf) -> Result:
        """Make the result of a method that has no sample. It answers ``estimate()`` alone.

        Parameters
        ----------
        log_value : float
            The natural logarithm of the probability.
        relative_error : float, optional
            One standard deviation over the value. Without one, the result is not reliable.

        Returns
        -------
        object
            For ``simulate`` to return.
        """
        log_value = check_number("log_value", log_value, high=0, ends="[]")
        relative_error = check_number("relative_error", relative_error, 0, ends="[]")
        has_error_bar = relative_error < math.inf and log_value > -math.inf
        if not has_error_bar and not self._doubts:
            self.doubt("the method gives no error bar: check its value with AutoEstimator")
        return BareValue(log_value, relative_error)

    def _conclude(self, result: object) -> Result:
        """Check what ``simulate`` returned, and add the doubts that it raised."""
        if not isinstance(result, Result):
            raise TypeError(
                "simulate must return run.sample(...) or run.value(...), and returned "
                f"{result!r:.80}"
            )
        return result.with_doubts(*self._doubts)

    @contextmanager
    def _noting_the_budget(self) -> Iterator[None]:
        try:
            yield
        except BudgetSpent as spent:
            self._run.shortfall = str(spent)  # whether or not the estimator catches it
            raise

    def _sample(
        self, states: Array, scores: Scores, log_weights: Any, labels: Array, n_families: int
    ) -> WeightedSample:
        log_weights = column("log_weights", log_weights, len(states), float)
        if not (log_weights < np.inf).all():
            raise ValueError("log_weights must not be NaN or +inf")
        sample = WeightedSample(
            log_weights=log_weights,
            scores=replace(scores, threshold=self.threshold),
            families=Families(labels.astype(np.int32), n_families, excess_of(n_families)),
            states=States(states),
            variance=FamilySums(is_tilted=True),
            report=Report(advice="enlarge the run"),
        )
        return self._judged_by_its_sum(sample)

    def _judged_by_its_sum(self, sample: WeightedSample) -> WeightedSample:
        """All the weights together estimate 1. More is a mistake, and less lacks the low scores."""
        whole = total_of(sample, Event(np.arange(len(sample.log_weights)), -np.inf))
        margin = SIGNIFICANT * math.sqrt(whole.relative_variance) + ROUND_OFF
        if whole.log_value > min(margin, LOG_ABSURD):
            total = math.exp(min(whole.log_value, LOG_PRINTABLE))
            message = (
                f"the weights add up to {total:.3g}, and those of a probability add up to 1: "
                "log_weights must be logarithms, and include -log(n)"
            )
            return sample.with_doubts(Doubt(Code.OTHER, message))
        if whole.log_value < -margin:
            lowest = sample.need_scores().values.min(initial=math.inf)
            return sample.with_scores(floor=float(min(lowest, self._last_level)))
        return sample


def column(name: str, values: Any, n: int, dtype: type | None) -> Array:
    """A copy with an item for each entry."""
    if np.shape(values) not in ((), (n,)):
        raise ValueError(f"{name} must have shape {(n,)}, and has {np.shape(values)}")
    return np.array(np.broadcast_to(values, n), dtype)
