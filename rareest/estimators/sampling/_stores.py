"""Where independent draws gather, a batch at a time, on their way to a weighted sample."""

from dataclasses import replace

import numpy as np

from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest.estimators._columns import Columns, joined, rows_of
from rareest.results._collector import Collector
from rareest.results._parts import (
    Counting,
    Durations,
    Families,
    FamilySums,
    Report,
    Scores,
    excess_of,
)
from rareest.results._sample import WeightedSample
from rareest.results._states import States

MAX_PARTS = 256  # of the pool, beyond which they are joined
_WITH_COUNTS = changing({"n": 0, "n_capped": 0})  # version 1 left them out while they were 0


class Batch:
    """Draws, with the log of each one's weight: a likelihood ratio, or a product of potentials.

    Paths that stop also have their numbers of ``steps``, and ``hits`` if the model has a target.
    ``n_capped`` of them ran into ``max_steps``.
    """

    def __init__(
        self,
        scores: Array,
        log_weights: Array | float,
        states: Array,
        *,
        steps: Array | None = None,
        hits: Array | None = None,
        n_capped: int = 0,
    ) -> None:
        self.scores = scores
        self.log_weights = np.broadcast_to(log_weights, len(scores))
        self.n_capped = n_capped
        columns = {"scores": scores, "states": states, "steps": steps, "hits": hits}
        self.columns = {name: array for name, array in columns.items() if array is not None}


class Store:
    """Takes in batches, and makes a sample of the ``n`` draws so far."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.n = 0
        self.n_capped = 0

    def add(self, batch: Batch) -> None:
        self._take_in(batch)
        self.n += len(batch.scores)
        self.n_capped += batch.n_capped

    def sample(self, dt: float) -> WeightedSample:
        raise NotImplementedError

    def _take_in(self, batch: Batch) -> None:
        raise NotImplementedError

    def _hits(self, columns: Columns) -> Array:
        return columns["hits"] if "hits" in columns else columns["scores"] >= self.threshold


@stored(
    "weighted store",
    "threshold n n_capped collector",
    version=2,
    upgrade=_WITH_COUNTS,
    formerly="WeightedStore",
)
class WeightedStore(Store):
    """Every draw's score and weight, and the states of those in the event."""

    def __init__(self, threshold: float, spare_bytes: float) -> None:
        super().__init__(threshold)
        self.collector = Collector(2, spare_bytes)  # the families are not counted until the end

    def _take_in(self, batch: Batch) -> None:
        in_event = self._hits(batch.columns)
        for essential in (False, True):
            rows = np.flatnonzero(in_event == essential)
            columns = rows_of(batch.columns, rows)
            self.collector.add(
                scores=columns.pop("scores"),
                log_weights=batch.log_weights[rows],
                families=self.n + rows,
                log_factors=0.0,
                population=columns.pop("states"),
                rows=None,
                essential=essential,
                **columns,
            )

    def sample(self, dt: float) -> WeightedSample:
        sample = self.collector.sample(dt)
        return replace(
            sample,
            log_weights=sample.log_weights - np.log(self.n),
            families=Families(sample.families.labels, self.n, excess_of(self.n)),
            variance=FamilySums(is_tilted=True),
        )


@stored(
    "thinned store",
    "threshold n n_capped capacity cut n_hits pool retired",
    version=2,
    upgrade=_WITH_COUNTS,
    formerly="ThinnedStore",
)
class ThinnedStore(Store):
    """Unweighted draws in bounded memory: all the highest, and a thinned sample of the rest.

    The pool holds every draw above the cut. When it is full the cut rises to its median, and
    the lower half retires, each standing for one in the n drawn so far. So memory grows only
    with log n. Hits are counted apart, which keeps the event's own probability exact.
    """

    def __init__(self, threshold: float, capacity: int) -> None:
        super().__init__(threshold)
        self.capacity = capacity
        self.cut: float | None = None
        self.n_hits = 0
        self.pool: list[Columns] = []
        self.retired: list[Columns] = []

    def _take_in(self, batch: Batch) -> None:
        new = batch.columns
        self.n_hits += int(np.count_nonzero(self._hits(new)))
        self.pool.append(new if self.cut is None else _where(new, _key(new) > self.cut))
        is_full = sum(len(part["scores"]) for part in self.pool) > self.capacity
        if is_full or len(self.pool) > MAX_PARTS:
            self.pool = [joined(self.pool)]
        if is_full:
            self._retire_lower_half(self.n + len(batch.scores))

    def _retire_lower_half(self, n_drawn: int) -> None:
        (pool,) = self.pool
        keys = _key(pool)
        self.cut = float(np.quantile(keys, 0.5, method="lower"))
        low = _where(pool, keys <= self.cut)
        self.retired.append({**low, "weights": np.full(len(low["scores"]), 1 / n_drawn)})
        self.pool = [_where(pool, keys > self.cut)]

    def sample(self, dt: float) -> WeightedSample:
        pool = joined(self.pool)
        n_exact = len(pool["scores"])
        columns = joined([*self.retired, {**pool, "weights": np.full(n_exact, 1 / self.n)}])
        weights = columns["weights"]
        hits = self._hits(columns)
        is_retired = np.arange(len(weights)) < len(weights) - n_exact
        # The retired draws are scaled so that the hits, and the misses, add up to their counts.
        for group, count in ((hits, self.n_hits), (~hits, self.n - self.n_hits)):
            if (thinned := group & is_retired).any():
                missing = count - np.count_nonzero(group & ~is_retired)
                weights[thinned] *= missing / self.n / weights[thinned].sum()
        exact_above = -np.inf if self.cut is None else max(self.cut, -float(np.finfo(float).max))
        return WeightedSample(
            log_weights=np.log(weights),
            scores=Scores(columns["scores"], hits=columns.get("hits")),
            families=Families.of_one_each(len(weights), self.n),
            states=States(columns["states"]),
            variance=Counting(self.n, exact_above),
            durations=Durations(columns["steps"], dt) if "steps" in columns else None,
        )


def of_weighted_points(
    u: Array, scores: Array, log_ratios: Array, threshold: float
) -> WeightedSample:
    """Independent draws from a proposal that covers the event, and little below it.

    However alike n weights are, they say nothing of a feature that one draw in n would meet. So
    the relative error is at least 1 / n.
    """
    return WeightedSample(
        log_weights=log_ratios - np.log(len(u)),
        scores=Scores(scores, threshold, floor=threshold),
        families=Families.of_one_each(len(u), len(u)),
        states=States(u),
        variance=FamilySums(is_tilted=True),
        report=Report(unseen_error=1 / len(u)),
    )


def _key(columns: Columns) -> Array:
    """By which draws are ranked: a hit of a target is above every score."""
    scores = columns["scores"]
    return np.where(columns["hits"], np.inf, scores) if "hits" in columns else scores


def _where(columns: Columns, mask: Array) -> Columns:
    return rows_of(columns, np.flatnonzero(mask))  # quicker than masking each column
