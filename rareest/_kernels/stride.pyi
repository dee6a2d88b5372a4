from collections.abc import Sequence

from rareest._kernels.dynamics import Dynamics
from rareest._kernels.random import Stream
from rareest._typing import Array

class Stride:
    live: Array
    ends: Array
    score: Array
    best: Array
    steps: Array
    hit: Array
    ended: Array
    n_live: int
    n_taken: int
    def __init__(self, x: Array, first_time: int, length: int, rule: dict[str, float]) -> None: ...
    @property
    def t(self) -> int: ...
    def observe(self, outputs: Sequence[Array]) -> None: ...
    def run_compiled(self, stream: Stream, dynamics: Dynamics, quota: int) -> tuple[int, int]: ...
