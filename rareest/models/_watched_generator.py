"""Generators for checks on a model: they note what is drawn, and can give rare values at will."""

import math
from functools import partial
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models._generator import Generator

DISTRIBUTIONS = {name for name in vars(np.random.Generator) if not name.startswith("_")} - {
    "bit_generator",
    "shuffle",
    "spawn",
}
JOINT = ("bytes", "dirichlet", "multi", "permut")  # whose numbers cannot be picked one by one
N_RANKS = 4096  # draws from which a rare value is picked
MAX_STEERED = 8  # draws of one call; a loop that draws until it is lucky must still end


class Watching:
    """With ``ranks``, row i of a small draw is the ranks[i]-th lowest of N_RANKS such draws."""

    fewest = math.inf  # numbers in one draw: a handful suits no population
    n_draws = 0
    ranks: Array | None = None
    small = 0  # numbers, at most
    _n_steered = 0
    _is_drawing = False  # NumPy's methods call each other

    def steered(self, ranks: Any, small: int) -> Any:
        self.ranks = None if ranks is None else np.atleast_1d(ranks)
        self.small = small
        return self

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name not in DISTRIBUTIONS or self._is_drawing:
            return found
        return partial(self._draw, name, found)

    def _draw(self, name: str, method: Function, *arguments: Any, **options: Any) -> Any:
        self._is_drawing = True
        try:
            drawn = method(*arguments, **options)
            self.n_draws += 1
            self.fewest = min(self.fewest, np.size(drawn) or math.inf)
            is_joint = name.startswith(JOINT) or bool({"replace", "out"} & options.keys())
            is_joint |= name == "choice" and (len(arguments) > 2 or np.ndim(arguments[:1]) > 2)
            if self.ranks is None or is_joint or not self._may_steer(drawn):
                return drawn
            self._n_steered += 1
            ordered = np.sort([method(*arguments, **options) for _ in range(N_RANKS)], axis=0)
        finally:
            self._is_drawing = False
        if not np.ndim(drawn):
            return ordered[self.ranks[0]].item()
        return ordered[np.resize(self.ranks, len(drawn)), np.arange(len(drawn))]

    def _may_steer(self, drawn: Any) -> bool:
        is_number = np.asarray(drawn).dtype.kind in "biuf"
        return is_number and np.size(drawn) <= self.small and self._n_steered < MAX_STEERED


class WatchedStepGenerator(Watching, Generator):
    pass


class WatchedGenerator(Watching, np.random.Generator):
    pass


def watched(rng: np.random.Generator) -> WatchedGenerator:
    return WatchedGenerator(rng.bit_generator)
