"""Build a weighted sample from particles as they leave the population."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rareest._kernels.arrays import copy_into
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.results._parts import Durations, Families, Scores, excess_of
from rareest.results._sample import WeightedSample
from rareest.results._states import States

SPARE_BYTES = 2**23  # for states outside the event, which only ``between=`` can ask for


@stored("collector", "n_families spare_bytes chunks states droppable", formerly="Collector")
class Collector:
    """The particles that have left a population, in chunks.

    Scores, weights and families are all kept. States are kept for the event, and for the latest
    other particles while they fit into ``spare_bytes``, so memory does not grow with levels times
    inputs.
    """

    def __init__(self, n_families: int, spare_bytes: float = SPARE_BYTES) -> None:
        self.n_families = n_families
        self.spare_bytes = spare_bytes
        self.chunks: list[dict[str, Array]] = []
        self.states: list[list[Array] | None] = []  # a population, and the chunk's rows in it
        self.droppable: list[int] = []  # the chunks whose states may go, the oldest first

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
        """Add particles whose states are ``population[rows]``. No array may change afterwards.

        The states of ``essential`` ones are never dropped.
        """
        chunk = {"scores": scores, "families": families, **columns}
        chunk["log_weights"] = np.asarray(log_weights, float)
        chunk["excess"] = excess_of(self.n_families, log_factors)
        self.chunks.append(chunk)
        if population is None:
            self.states.append(None)
            return
        self.states.append([population, np.arange(len(scores)) if rows is None else rows])
        if not essential:
            self.droppable.append(len(self.states) - 1)
            self.spare_bytes -= population.nbytes
        while self.spare_bytes < 0 and self.droppable:
            self._drop_oldest_states()

    def _drop_oldest_states(self) -> None:
        oldest = self.droppable.pop(0)
        kept = self.states[oldest]
        assert kept is not None
        population, _ = kept
        self.spare_bytes += population.nbytes
        self.states[oldest] = None

    def column(self, name: str) -> Array:
        """One of the arrays that ``add`` was given, for all entries."""
        places = _end_to_end([chunk["scores"] for chunk in self.chunks])
        column = np.empty(places[-1].stop, self.chunks[0][name].dtype)
        for chunk, place in zip(self.chunks, places, strict=True):
            copy_into(column[place], chunk[name])  # which may be one number for all
        return column

    def sample(self, dt: float = 1.0) -> WeightedSample:
        """``dt`` is the time of one step, for paths that were added with their ``steps``."""
        if not self.chunks:
            return WeightedSample.empty()
        hits = self.column("hits") if "hits" in self.chunks[0] else None
        labels = self.column("families").astype(np.int32, copy=False)
        return WeightedSample(
            log_weights=self.column("log_weights"),
            scores=Scores(self.column("scores"), hits=hits),
            families=Families(labels, self.n_families, self.column("excess")),
            states=self._kept_states(),
            durations=Durations(self.column("steps"), dt) if "steps" in self.chunks[0] else None,
        )

    def _kept_states(self) -> States:
        places = _end_to_end([chunk["scores"] for chunk in self.chunks])
        rows = np.empty(places[-1].stop, int)
        populations = []
        n_values = 0
        for kept, place in zip(self.states, places, strict=True):
            if kept is None:
                copy_into(rows[place], np.array(-1))
            else:
                population, own_rows = kept
                np.add(own_rows, n_values, out=rows[place])
                populations.append(population)
                n_values += len(population)
        return States(_joined(populations or [np.empty(0)]), rows)


def _end_to_end(parts: list[Array]) -> list[slice]:
    """Where each array lies in their concatenation."""
    bounds = accumulate(map(len, parts), initial=0)
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def _joined(parts: list[Array]) -> Array:
    """As ``np.concatenate``, but a single array is not copied."""
    if len(parts) == 1:
        return parts[0]
    places = _end_to_end(parts)
    dtype = np.result_type(*{part.dtype for part in parts})
    whole = np.empty((places[-1].stop, *parts[0].shape[1:]), dtype)
    for part, place in zip(parts, places, strict=True):
        copy_into(whole[place], part)
    return whole
