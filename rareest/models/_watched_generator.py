"""Generators for checks on a model: they note what is drawn, and can give rare values at will."""

import math
from functools import partial
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models._generator import Generator

_PUBLIC_NAMES = {name for name in vars(np.random.Generator) if not name.startswith("_")}
DISTRIBUTIONS = _PUBLIC_NAMES - {"bit_generator", "shuffle", "spawn"}
JOINT_PREFIXES = ("bytes", "dirichlet", "multi", "permut")
N_RANKS = 4096  # draws from which a rare value is picked
MAX_STEERED = 8  # draws of one call; a loop that draws until it is lucky must still end


class Watching:
    """A mixin for generators that counts their draws, and can steer small draws to rare values.

    A draw is one call of a method such as ``normal``. Once ``steered``, a draw of at most ``small``
    numbers is made ``N_RANKS`` times, and its row i is the ``ranks[i]``-th lowest of those.
    """

    fewest = math.inf  # the size of the smallest draw; a handful cannot serve a population
    n_draws = 0
    ranks: Array | None = None
    small = 0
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
            is_joint = _is_joint(name, arguments, options)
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


def _is_joint(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Whether the numbers of a draw belong together, so that they cannot be picked one by one."""
    if name.startswith(JOINT_PREFIXES) or "replace" in options or "out" in options:
        return True
    if name != "choice":
        return False
    is_replace_given = len(arguments) > 2
    return is_replace_given or (bool(arguments) and np.ndim(arguments[0]) > 1)


class WatchedStepGenerator(Watching, Generator):
    """The generator of a step, watched."""


class WatchedGenerator(Watching, np.random.Generator):
    """NumPy's plain generator, watched."""


def watched(rng: np.random.Generator) -> WatchedGenerator:
    return WatchedGenerator(rng.bit_generator)
