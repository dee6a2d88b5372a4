from rareest._kernels.blocks import Block
from rareest._kernels.dynamics import Dynamics
from rareest._typing import Array

def jump(
    x: Array, rates: Array, uniforms: Array, changes: Array, horizon: float
) -> Array | None: ...

class JumpDynamics(Dynamics):
    def __init__(
        self,
        rates: Block,
        changes: Array,
        horizon: float,
        observers: list[Block],
        has_target: bool,
        guide: Block | None = None,
    ) -> None: ...
