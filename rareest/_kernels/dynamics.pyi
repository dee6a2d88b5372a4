from rareest._kernels.blocks import Block
from rareest._kernels.random import Stream
from rareest._typing import Array

class Dynamics:
    def __init__(
        self,
        step: Block,
        observers: list[Block],
        dim: int,
        noise_dim: int,
        guide: Block | None = None,
    ) -> None: ...
    def __call__(
        self, stream: Stream, x: Array, t: int, rows: Array | None
    ) -> tuple[Array, ...] | None: ...
