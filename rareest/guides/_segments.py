"""Stretches of a pilot's paths, from which the chance of the event is learned.

A segment begins at one weighted state. It is split and merged like any path, so it has any number
of *ends*, whose weights add up to its own on average.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from rareest._storage.schemas import stored
from rareest._typing import Array


@stored("segments", "features weights is_start owners end_features end_weights hit ended")
@dataclass(frozen=True)
class Segments:
    # For each segment.
    features: Array
    weights: Array
    is_start: Array  # whether it begins at time 0

    # For each end.
    owners: Array  # the number of its segment
    end_features: Array
    end_weights: Array
    hit: Array
    ended: Array  # whether the path itself ends there, and not only the segment

    def __len__(self) -> int:
        return len(self.weights)

    def joined(self, later: "Segments") -> "Segments":
        names = [field.name for field in fields(self)]
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in names
        }
        arrays["owners"][len(self.owners) :] += len(self)
        return Segments(**arrays)

    def only(self, is_kept: Array) -> Self:
        ends = is_kept[self.owners]
        return type(self)(
            self.features[is_kept],
            self.weights[is_kept],
            self.is_start[is_kept],
            (np.cumsum(is_kept) - 1)[self.owners[ends]],
            self.end_features[ends],
            self.end_weights[ends],
            self.hit[ends],
            self.ended[ends],
        )


class SegmentLog:
    """Collects the beginnings and the ends of segments while a pilot runs."""

    def __init__(self) -> None:
        self._beginnings: list[tuple[Array, ...]] = []
        self._ends: list[tuple[Array, ...]] = []
        self._count = 0

    def begin(self, features: Array, weights: Array) -> Array:
        """Returns the new segments' numbers. The first that are begun are the starts."""
        self._beginnings.append((features, weights, np.full(len(weights), not self._count)))
        self._count += len(weights)
        return np.arange(self._count - len(weights), self._count)

    def end(self, owners: Array, features: Array, weights: Array, hit: Array, ended: Array) -> None:
        self._ends.append((owners, features, weights, hit, ended))

    def segments(self) -> Segments:
        columns = [*zip(*self._beginnings, strict=True), *zip(*self._ends, strict=True)]
        return Segments(*map(np.concatenate, columns))
