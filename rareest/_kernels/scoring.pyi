from rareest._kernels.blocks import Block
from rareest._kernels.marginals import Transform
from rareest._typing import Array

class CompiledScore:
    grain: int
    def __init__(
        self, function: Block, transform: Transform | None, sign: float, dim: int
    ) -> None: ...
    def __call__(self, u: Array, out: Array) -> bool: ...
