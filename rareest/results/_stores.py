"""Where independent draws gather, a batch at a time, on their way to a weighted sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.results._collector import Collector
from rareest.results._sample import WeightedSample, excess_of
from rareest.results._states import States


class Batch:
    """Draws, with the log of each one's weight: a likelihood ratio, or a product of potentials."""

    def __init__(self, scores: Array, log_weights: Any, states: Array, **columns: Array) -> None:
        self.arrays = {"scores": scores, "states": states, **columns}
        self.log_weights = np.broadcast_to(log_weights, len(scores))
        self.n_capped = 0


class Store:
    n = 0
    n_capped = 0

    def add(self, batch: Batch) -> None:
        raise NotImplementedError

    def sample(self) -> WeightedSample:
        raise NotImplementedError


@storable
class WeightedStore(Store):
    """Every draw's score and weight, and the states of those in the event."""

    def __init__(self, threshold: float, spare_bytes: float) -> None:
        self.threshold = threshold
        self.collector = Collector(2, spare_bytes)

    def add(self, batch: Batch) -> None:
        in_event = batch.arrays.get("hits", batch.arrays["scores"] >= self.threshold)
        for essential in (False, True):
            rows = np.flatnonzero(in_event == essential)
            columns = {name: array[rows] for name, array in batch.arrays.items()}
            self.collector.add(
                columns.pop("scores"), batch.log_weights[rows], self.n + rows, 0.0,
                columns.pop("states"), None, essential, **columns,
            )  # fmt: skip

    def sample(self) -> WeightedSample:
        sample = self.collector.sample(tilted=True)
        log_weights = sample.log_weights - np.log(self.n)
        return replace(sample, log_weights=log_weights, n_families=self.n, excess=excess_of(self.n))


@storable
class ThinnedStore(Store):
    """Unweighted draws in bounded memory: all the highest, and a thinned sample of the rest.

    The pool holds every draw above the cut. When it is full the cut rises to its median, and
    the lower half retires, each standing for one in the n drawn so far. So memory grows only
    with log n. Hits are counted apart, which keeps the event's own probability exact.
    """

    def __init__(self, threshold: float, capacity: int) -> None:
        self.threshold, self.capacity = threshold, capacity
        self.cut: float | None = None
        self.n_hits = 0
        self.pool: list[dict[str, Array]] = []
        self.retired: list[dict[str, Array]] = []

    def add(self, batch: Batch) -> None:
        arrays = batch.arrays
        self.n_hits += int(np.count_nonzero(self._hits(arrays)))
        self.pool.append(arrays if self.cut is None else _rows(arrays, _key(arrays) > self.cut))
        if sum(len(part["scores"]) for part in self.pool) > self.capacity or len(self.pool) > 256:
            pool = _joined(self.pool)
            self.pool = [pool]
            if len(pool["scores"]) > self.capacity:
                self.cut = float(np.quantile(_key(pool), 0.5, method="lower"))
                low = _rows(pool, _key(pool) <= self.cut)
                low["weights"] = np.full(len(low["scores"]), 1 / (self.n + len(arrays["scores"])))
                self.retired.append(low)
                self.pool = [_rows(pool, _key(pool) > self.cut)]

    def sample(self) -> WeightedSample:
        pool = _joined(self.pool)
        n_exact = len(pool["scores"])
        arrays = _joined([*self.retired, {**pool, "weights": np.full(n_exact, 1 / self.n)}])
        weights, hits = arrays.pop("weights"), self._hits(arrays)
        is_retired = np.arange(len(weights)) < len(weights) - n_exact
        for group, count in ((hits, self.n_hits), (~hits, self.n - self.n_hits)):
            if (thinned := group & is_retired).any():
                missing = count - np.count_nonzero(group & ~is_retired)
                weights[thinned] *= missing / self.n / weights[thinned].sum()
        return WeightedSample(
            scores=arrays.pop("scores"),
            log_weights=np.log(weights),
            families=np.arange(len(weights), dtype=np.int32),
            n_families=len(weights),
            excess=excess_of(self.n),
            states=States(arrays.pop("states")),
            hits=arrays.pop("hits", None),
            n_trials=self.n,
            exact_above=-np.inf if self.cut is None else max(self.cut, -np.finfo(float).max),
            columns=arrays,
        )

    def _hits(self, arrays: dict[str, Array]) -> Array:
        return arrays["hits"] if "hits" in arrays else arrays["scores"] >= self.threshold


def _key(arrays: dict[str, Array]) -> Array:
    return (
        np.where(arrays["hits"], np.inf, arrays["scores"]) if "hits" in arrays else arrays["scores"]
    )


def _rows(arrays: dict[str, Array], mask: Array) -> dict[str, Array]:
    rows = np.flatnonzero(mask)
    return {name: array[rows] for name, array in arrays.items()}


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
