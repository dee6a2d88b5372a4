"""Build a weighted sample from particles as they leave the population."""

from typing import Any

import numpy as np

from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.results._sample import WeightedSample, excess_of
from rareest.results._states import States

SPARE_BYTES = 2**23  # for states outside the event, which only ``between=`` can ask for


@storable
class Collector:
    """Scores, weights and families are all kept. States are kept for the event, and for the
    latest other particles while they are few, so memory does not grow with levels times inputs.
    """

    def __init__(self, n_families: int, spare_bytes: float = SPARE_BYTES) -> None:
        self.n_families, self.spare_bytes = n_families, spare_bytes
        self.chunks: list[dict[str, Array]] = []
        self.states: list[list[Array] | None] = []  # a population, and the chunk's rows in it
        self.droppable: list[int] = []

    def add(
        self,
        scores: Array,
        log_weights: Any,
        families: Array,
        log_factors: Any,
        population: Array | None,
        rows: Array | None = None,
        essential: bool = False,
        **columns: Array,
    ) -> None:
        """Add particles whose states are ``population[rows]``. No array may change afterwards."""
        n = len(scores)
        chunk = {"scores": scores, "families": families, **columns}
        chunk["log_weights"] = np.asarray(log_weights, float)
        chunk["excess"] = excess_of(self.n_families, log_factors)
        self.chunks.append(chunk)
        if population is None:
            self.states.append(None)
            return
        self.states.append([population, np.arange(n) if rows is None else rows])
        if not essential:
            self.droppable.append(len(self.states) - 1)
            self.spare_bytes -= population.nbytes
        while self.spare_bytes < 0 and self.droppable:
            oldest = self.droppable.pop(0)
            self.spare_bytes += (self.states[oldest] or [population])[0].nbytes
            self.states[oldest] = None

    def sample(self, **details: Any) -> WeightedSample:
        if not self.chunks:
            return WeightedSample.empty(**details)
        ends = np.cumsum([len(chunk["scores"]) for chunk in self.chunks])
        joined = {}
        for key in self.chunks[0]:  # a chunk's weights may be one number for all
            column = joined[key] = np.empty(ends[-1], self.chunks[0][key].dtype)
            for chunk, end in zip(self.chunks, ends, strict=True):
                column[end - len(chunk["scores"]) : end] = chunk[key]
        rows, start = [], 0
        for chunk, kept in zip(self.chunks, self.states, strict=True):
            rows.append(np.full(len(chunk["scores"]), -1) if kept is None else kept[1] + start)
            start += 0 if kept is None else len(kept[0])
        values = [kept[0] for kept in self.states if kept is not None] or [np.empty(0)]
        states = States(
            values[0] if len(values) == 1 else np.concatenate(values), np.concatenate(rows)
        )
        return WeightedSample(
            scores=joined.pop("scores"),
            log_weights=joined.pop("log_weights"),
            families=joined.pop("families").astype(np.int32, copy=False),
            n_families=self.n_families,
            excess=joined.pop("excess"),
            states=states,
            hits=joined.pop("hits", None),
            columns=joined,
            **details,
        )
