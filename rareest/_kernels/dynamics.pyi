import numpy as np

from rareest._kernels.blocks import Block
from rareest._kernels.random import Stream
from rareest._typing import Array

class Dynamics:
    dtype: np.dtype
    works_in_place: bool
    is_spoiled: bool
    grain: int
    def __init__(
        self,
        step: Block,
        observers: list[Block],
        dim: int,
        noise_dim: int,
        guide: Block | None = None,
        *,
        dtype: np.dtype = ...,
        draws_uniforms: bool = False,
        may_work_in_place: bool = False,
    ) -> None: ...
    def empty_outputs(self, n: int, shape: tuple[int, ...]) -> list[Array]: ...
    def __call__(
        self, stream: Stream, x: Array, t: int, rows: Array | None, outputs: list[Array]
    ) -> bool: ...
