from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array

class Fate(IntEnum):
    RUNNING = 0
    MISSED = 1
    HIT = 2
    PAUSED = 3
    CAPPED = 4

class Need(IntEnum):
    NOTHING = 0
    STEP = 1
    ROOM = 2

PATH: np.dtype[Any]
RECORD: np.dtype[Any]
DEATH: np.dtype[Any]
STATUS: np.dtype[Any]

class PathSplitter:
    def __init__(
        self,
        stream: Stream,
        *,
        order: Array,
        deaths: Array,
        death_states: Array,
        status: Array,
        paths: Array,
        ends: Array,
        heap: Array,
        queues: Array,
        x: Array,
        live: Array,
        slots: Array,
        records: Array,
        free: Array,
        record_states: Array,
        record_nodes: Array,
        node_parents: Array | None,
        node_states: Array | None,
    ) -> None: ...
    @property
    def n_live(self) -> int: ...
    @property
    def t(self) -> int: ...
    def start(self) -> None: ...
    def prepare(self) -> Need: ...
    def observe(self, outputs: Sequence[Array]) -> None: ...
    def run_compiled(
        self, dynamics: Dynamics, quota: int, moved: Array, work: Array
    ) -> tuple[int, int]: ...
    def run_numpy(
        self,
        caller: Callable[[Array, int], Sequence[Array]],
        x: Array,
        quota: int,
        seconds: float,
        most: int,
    ) -> tuple[int, int, list[Array] | None]: ...
