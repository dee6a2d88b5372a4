"""The weighted sample: what every algorithm ends in, and what every question is asked of."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.results._states import States


@storable
@dataclass(frozen=True)
class WeightedSample:
    """Entries such that the sum of weight * f(entry) estimates E[f] under the model's own law.

    Entries stand in the order in which they left the population.
    """

    scores: Array | None  # None for a normalising constant, which is the sum of all weights
    log_weights: Array
    families: Array  # the initial particle that each entry descends from
    n_families: int
    excess: Array  # n/(n-1) / prod(f_t) - 1 over the selections so far; one, or one an entry
    states: States

    threshold: float | None = None
    hits: Array | None = None  # the event, where it is a target set and not a threshold
    ceiling: float = np.inf  # paths were stopped at this score, so nothing is known beyond it
    n_calls: int = 0

    # How the error bar is made, where family sums are not the whole story.
    n_trials: int | None = None  # independent unweighted draws, for an exact binomial interval
    exact_above: float = -np.inf  # ... at the threshold, and wherever no draw was thinned out
    poisson_rate: int | None = None  # particles of a last-particle run, for the Poisson interval
    tilted: bool = False  # weights are likelihood ratios, which may be heavy-tailed
    run_ends: Array | None = None  # where each of several pooled runs stops

    # Why it may not hold.
    doubts: tuple[tuple[float, str], ...] = ()  # each concerns events at or above its score
    log_unresolved: float = -np.inf  # the weight of paths whose outcome is unknown
    extinction: str | None = None  # why the population died out, if it did
    advice: str = "raise n_particles"

    columns: dict[str, Array] = field(default_factory=dict)  # durations and the like, by entry
    notes: dict[str, Any] = field(default_factory=dict)  # facts about the run as a whole

    @classmethod
    def empty(cls, has_scores: bool = True, **details: Any) -> "WeightedSample":
        """The sample of a run that ended with nothing."""
        none = np.empty(0)
        scores = none if has_scores else None
        return cls(scores, none, np.empty(0, np.int32), 2, np.zeros(1), States(none), **details)

    def event(self, threshold: float | None) -> tuple[Array, float]:
        """The entries in the event, and the score at which it begins (inf for a target set)."""
        if self.scores is None:
            if threshold is not None:
                raise ValueError("this model has no score, so a threshold has no meaning for it")
            return np.flatnonzero(self.log_weights > -np.inf), np.inf
        if threshold is None and self.hits is not None:
            return np.flatnonzero(self.hits), np.inf
        level = self.threshold if threshold is None else threshold
        if level is None:
            raise ValueError(
                "the model has no threshold: give one, as in estimate(threshold=...), or ask for "
                "tail() or tail_quantile(p)"
            )
        return self.between(level, np.inf), level

    def between(self, low: float, high: float) -> Array:
        """The entries with low <= score < high. An infinite ``high`` includes infinite scores."""
        scores = self.need_scores()
        if low > self.ceiling or self.ceiling < high < np.inf:
            raise ValueError(
                f"paths stop when they reach the threshold {self.ceiling:g}, so this run says "
                "nothing about higher scores: refit with a higher threshold"
            )
        inside = scores >= low
        return np.flatnonzero(inside if high == np.inf else inside & (scores < high))

    @property
    def has_event(self) -> bool:
        return self.threshold is not None or self.hits is not None

    def need_scores(self) -> Array:
        if self.scores is None:
            raise ValueError("this model has no score, and so no tail, density or quantile")
        return self.scores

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


def excess_of(n_families: int, log_factors: Any = 0.0) -> Array:
    """``WeightedSample.excess``, from the sum of log f_t over the selections so far."""
    log_pairs = np.log1p(-1 / max(n_families, 2)) + np.atleast_1d(log_factors)
    return np.expm1(np.minimum(-log_pairs, 100.0))
