"""What the two runs of ``rareest.extend`` share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._running import BudgetSpent, Run
from rareest._running.task import Task
from rareest._typing import Array, Outputs
from rareest._validation import check_count, check_number
from rareest.models._goals import Goal
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import Families, FamilySums, Report, Scores, excess_of
from rareest.results._sample import BareValue, Result, WeightedSample
from rareest.results._states import States


class PublicRun:
    def __init__(self, goal: Goal, run: Run) -> None:
        self.threshold = goal.threshold
        self.rng = run.stream.generator()
        self._run = run
        self._doubts: list[Doubt] = []

    def doubt(self, message: str) -> None:
        """Mark the result as not reliable. Call it before ``sample`` or ``value``.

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
        log_value = check_number("log_value", log_value, ends="[)")
        relative_error = check_number("relative_error", relative_error, 0, ends="[]")
        if not self._doubts and math.inf in (relative_error, -log_value):
            self.doubt("the method gives no error bar: check its value with AutoEstimator")
        return BareValue(log_value, relative_error, report=Report(doubts=tuple(self._doubts)))

    def _evaluate(self, task: Task, x: Array, t: int = 0) -> Outputs:
        try:
            return self._run.evaluate(task, x, t)
        except BudgetSpent as spent:
            self._run.shortfall = str(spent)  # whether or not the estimator catches it
            raise

    def _sample(
        self, states: Array, scores: Scores, log_weights: Any, families: Any, n_families: int | None
    ) -> WeightedSample:
        n = len(states)
        log_weights = column("log_weights", log_weights, n, float)
        if not (log_weights < np.inf).all():
            raise ValueError("log_weights must not be NaN or +inf")
        labels = np.arange(n) if families is None else column("families", families, n, None)
        if labels.dtype.kind not in "iu" or labels.min(initial=0) < 0:
            raise ValueError("families must be whole numbers from 0 on")
        n_seen = int(labels.max(initial=1)) + 1
        count = n_seen if n_families is None else check_count("n_families", n_families, n_seen)
        sample = WeightedSample(
            log_weights=log_weights,
            scores=replace(scores, threshold=self.threshold),
            families=Families(labels.astype(np.int32), count, excess_of(count)),
            states=States(states),
            variance=FamilySums(is_tilted=True),
        )
        return sample.with_report(doubts=tuple(self._doubts), advice="enlarge the run")


def column(name: str, values: Any, n: int, dtype: type | None) -> Array:
    """A copy with an item for each entry."""
    if np.shape(values) not in ((), (n,)):
        raise ValueError(f"{name} must have shape {(n,)}, and has {np.shape(values)}")
    return np.array(np.broadcast_to(values, n), dtype)
