"""What an algorithm ends in, and what every question is asked of."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.results._doubts import Doubt
from rareest.results._parts import (
    AdditiveSums,
    Durations,
    Families,
    FamilySums,
    Influence,
    Report,
    Scores,
    VarianceModel,
)
from rareest.results._states import States
from rareest.results._version_1 import upgrade_sample


class Event(NamedTuple):
    """The entries of a sample that lie in some set."""

    entries: Array
    level: float  # the score at which it begins; inf for a target set or a constant


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run ends in: a ``WeightedSample`` or a ``BareValue``."""

    report: Report = field(default_factory=Report)

    def with_report(self, **changes: Any) -> Self:
        return replace(self, report=replace(self.report, **changes))

    def with_doubts(self, *doubts: Doubt) -> Self:
        return self.with_report(doubts=self.report.doubts + doubts)


@stored("value", "report log_value relative_error")
@dataclass(frozen=True)
class BareValue(Result):
    """The answer of a method that has no sample, such as a formula."""

    log_value: float
    relative_error: float


@stored(
    "sample",
    "report log_weights scores families states variance durations influence additive",
    version=2,
    upgrade=upgrade_sample,
    formerly="WeightedSample",
)
@dataclass(frozen=True)
class WeightedSample(Result):
    """Entries such that the sum of weight * f(entry) estimates E[f] under the model's own law.

    Entries stand in the order in which they left the population.
    """

    log_weights: Array
    scores: Scores | None  # None for a normalising constant, which is the sum of all weights
    families: Families
    states: States
    variance: VarianceModel = field(default_factory=FamilySums)
    durations: Durations | None = None
    influence: Influence | None = None
    additive: AdditiveSums | None = None

    @classmethod
    def empty(cls, has_scores: bool = True) -> "WeightedSample":
        """The sample of a run that ended with nothing."""
        nothing = np.empty(0)
        families = Families(np.empty(0, np.int32), 2, np.zeros(1))
        return cls(nothing, Scores(nothing) if has_scores else None, families, States(nothing))

    def with_scores(self, **changes: Any) -> "WeightedSample":
        if self.scores is None:
            return self
        if all(getattr(self.scores, name) is value for name, value in changes.items()):
            return self  # and so keep the cached ``at_threshold``
        return replace(self, scores=replace(self.scores, **changes))

    def need_scores(self) -> Scores:
        if self.scores is None:
            raise ValueError("this model has no score, and so no tail, density or quantile")
        return self.scores

    @property
    def has_event(self) -> bool:
        scores = self.scores
        return scores is not None and (scores.threshold is not None or scores.hits is not None)

    def event(self, threshold: float | None = None) -> Event:
        """The model's own event, or that of another threshold."""
        if self.scores is None:
            if threshold is not None:
                raise ValueError("this model has no score, so a threshold has no meaning for it")
            return Event(np.flatnonzero(self.log_weights > -np.inf), np.inf)
        if threshold is None and self.scores.hits is not None:
            return Event(np.flatnonzero(self.scores.hits), np.inf)
        level = self.scores.threshold if threshold is None else threshold
        if level is None:
            raise ValueError(
                "the model has no threshold: give one, as in estimate(threshold=...), or ask for "
                "tail() or tail_quantile(p)"
            )
        return self.between(level, np.inf)

    def between(self, low: float, high: float) -> Event:
        """The event low <= score < high. An infinite ``high`` includes infinite scores."""
        scores = self.need_scores()
        if low > scores.ceiling or scores.ceiling < high < np.inf:
            raise ValueError(
                f"paths stop when they reach the threshold {scores.ceiling:g}, so this run says "
                "nothing about higher scores: refit with a higher threshold"
            )
        if low == scores.threshold and high == np.inf:
            return Event(scores.at_threshold, low)
        inside = scores.values >= low
        if high < np.inf:
            inside &= scores.values < high
        return Event(np.flatnonzero(inside), low)

    def usable(self, event: Event) -> Event:
        """The entries that have some weight, and still have their states."""
        entries = event.entries
        if self.states.n_usable is not None:
            entries = entries[entries < self.states.n_usable]
        return Event(entries[self.log_weights[entries] > -np.inf], event.level)

    def shares(self, entries: Array) -> tuple[Array, float]:
        """The entries' weights divided by their sum, and the logarithm of that sum."""
        log_weights = self.log_weights[entries]
        top = log_weights.max(initial=-np.inf)
        if top == -np.inf:
            return np.zeros(len(entries)), -np.inf
        weights = np.exp(log_weights - top)
        total = weights.sum()
        weights /= total
        return weights, float(top + np.log(total))

    def node_times(self) -> Array:
        """The time at which each node of the tree of states was entered."""
        if self.states.times is not None:
            return self.states.times
        return (self.states.depths() - 1) * self.time_step()

    def time_step(self) -> float:
        return 1 if self.durations is None else self.durations.dt

    def stretch(self) -> Array | None:
        """For each input's normal score z, E[z² given the event] - 1, if the run measured it."""
        return None if self.influence is None else self.influence.stretch

    def log_value(self) -> float:
        """The logarithm of the estimate of the model's own event or constant."""
        return self.shares(self.event().entries)[1]
