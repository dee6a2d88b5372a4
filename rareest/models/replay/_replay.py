"""Find, by a short trial, how many normals a chain's start and steps need, and drive them so."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models._calls import as_objects, describe
from rareest.models._contents import folded_table
from rareest.models._outside_randomness import global_generators_kept
from rareest.models._process import Process
from rareest.models._shared_draws import Watch
from rareest.models._step import StepFunction
from rareest.models.compiled._functions import Compiled
from rareest.models.replay._generator import (
    UNSTEADY,
    CannotReplay,
    Normals,
    Pattern,
    ReplayGenerator,
    Tracing,
)

N_TRACED = 13  # paths of the trial; a prime, so that the particles' axis stands out in a shape
N_REPEATED = 3  # of those paths, run again as a check
N_TRACED_SINGLY = 3  # paths, if the model takes one particle at a time; then one is run again
TOLERANCE = 1e-9  # vector code may round a row differently in another place

_local = threading.local()


def _generator_on(normals: Normals) -> ReplayGenerator:
    if not hasattr(_local, "rng"):
        _local.rng = ReplayGenerator()
    _local.rng.normals = normals
    return _local.rng


@dataclass(frozen=True, eq=False)
class ReplayedStep:
    """A step that takes ``rng``, as one that takes normals."""

    function: Function
    patterns: set[Pattern] | None
    counts: list[int]  # of the normals that it takes at each time

    def __call__(self, x: Any, t: int, noise: Array) -> Any:
        normals = Normals(np.atleast_2d(noise), self.patterns)
        moved = self.function(x, t, _generator_on(normals))
        if self.patterns is not None and normals.n_used != self.counts[t - 1]:
            raise CannotReplay(UNSTEADY)
        return moved

    def __repr__(self) -> str:
        return describe("step", self.function)


@dataclass(frozen=True, eq=False)
class Replay:
    """A path's normals are ``n_start_normals`` for its start, and then those of each step."""

    process: Process
    step: StepFunction  # which takes normals
    n_start_normals: int
    patterns: set[Pattern] | None  # of the start's draws

    def starts(self, normals: Array) -> Array:
        start = self.process.start
        if not start.is_random:
            return start.copies(len(normals))
        if self.patterns is not None:
            return start.drawn(len(normals), _generator_on(Normals(normals, self.patterns)))
        drawn = [start.drawn(1, _generator_on(Normals(row[None], None)))[0] for row in normals]
        return as_objects(drawn)


def replay_of(process: Process, count: Callable[[int], None] = lambda n_calls: None) -> Replay:
    """The process as a function of normals.

    A step that takes ``rng`` is tried on a few whole paths, whose calls are reported to ``count``.
    """
    if process.step.noise_shape is not None and not process.start.is_random:
        return Replay(process, process.step, 0, None)
    if process.step.noise_shape is None and isinstance(process.step.function, Compiled):
        raise CannotReplay(
            "the rng of a compiled step cannot be written in terms of normals: let the step take "
            "those, with a noise_shape"
        )
    with global_generators_kept():
        return _Trial(process, count).replay()


class _Trial:
    """Traces the draws of a few paths, builds the ``Replay`` for them, and checks it."""

    def __init__(self, process: Process, count: Callable[[int], None]) -> None:
        self.process = process
        self.count = count
        self.rng = np.random.default_rng(0)
        self.patterns: set[Pattern] | None = set() if process.vectorized else None
        self.n_repeated = N_REPEATED if process.vectorized else 1

    def replay(self) -> Replay:
        process = self.process
        n_paths = 1 if process.vectorized else N_TRACED_SINGLY
        paths = [self._traced_path() for _ in range(n_paths)]
        widths = np.array([[table.shape[1] for table in tables] for _, tables in paths])
        n_start_normals = self._room_for(widths[:, :1]) if process.start.is_random else 0
        step = process.step
        if step.noise_shape is None:
            function = ReplayedStep(step.function, self.patterns, widths[0, 1:].tolist())
            width = max(self._room_for(widths[:, 1:]), 1)
            step = replace(step, function=function, noise_shape=(width,), watch=Watch())
        replay = Replay(process, step, n_start_normals, self.patterns)
        self._check(replay, *paths[0])
        return replay

    def _room_for(self, widths: Array) -> int:
        """The normals to set aside, given how many each traced path took at each time."""
        most = int(widths.max())
        if self.patterns is not None:
            return most
        # Single particles may draw unequally often. One more column seeds any draws beyond these.
        paths_differ = np.ptp(widths, axis=0).any()
        return (2 * most if paths_differ else most) + 1

    def _traced_path(self) -> tuple[Array, list[Array]]:
        """Run the chain once: its last states, and the normals that its start and steps drew."""
        process = self.process
        n = N_TRACED if process.vectorized else 1
        tracings = [Tracing(n, self.patterns, self.rng)]
        if process.start.is_random:
            x = process.start.drawn(n, _generator_on(tracings[0]))
        else:
            x = process.start.copies(n)

        def traced(state: Any, t: int, unused: Array) -> Any:
            return process.step.function(state, t, _generator_on(tracings[-1]))

        step = replace(process.step, function=traced, noise_shape=(0,), watch=Watch(is_off=True))
        n_traced_steps = process.n_steps if process.step.noise_shape is None else 0
        for t in range(1, n_traced_steps + 1):
            tracings.append(Tracing(n, self.patterns, self.rng))
            self.count(n)
            x = step.move(x, t, np.empty((n, 0)))
        return x, [tracing.table for tracing in tracings]

    def _check(self, replay: Replay, ends: Array, tables: list[Array]) -> None:
        """A few of the paths, on their own and in another order, must end where they did."""
        rows = np.arange(self.n_repeated)[::-1]

        def padded(table: Array, width: int) -> Array:
            return np.pad(table[rows], [(0, 0), (0, width - table.shape[1])])

        x = replay.starts(padded(tables[0], replay.n_start_normals))
        for t, table in enumerate(tables[1:], 1):
            assert replay.step.noise_shape is not None
            self.count(len(rows))
            x = replay.step.move(x, t, padded(table, replay.step.noise_shape[0]))
        expected = folded_table(ends[rows])
        atol = TOLERANCE * np.abs(expected).max(initial=0, where=np.isfinite(expected))
        if not np.allclose(folded_table(x), expected, rtol=TOLERANCE, atol=atol, equal_nan=True):
            raise CannotReplay(
                "the same draws do not give the same path again. It has another source of random "
                "numbers than rng, or its particles depend on each other"
            )
