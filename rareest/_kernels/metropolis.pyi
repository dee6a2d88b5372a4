from collections.abc import Callable

from rareest._kernels.marginals import Transform
from rareest._kernels.random import Stream
from rareest._kernels.scoring import CompiledScore
from rareest._typing import Array, Function

class Target:
    @staticmethod
    def above(levels: Array) -> Target: ...
    @staticmethod
    def tempered(alpha: float, centre: float | None) -> Target: ...

class Scorer:
    def __init__(
        self,
        evaluate: Callable[[Array], Array],
        grant: Callable[[int], tuple[int, int]],
        count: Callable[[int, int, float], None],
        compiled: CompiledScore | None,
    ) -> None: ...

class Proposal:
    step: float
    def tuned_step(self, acceptance: float, n: int) -> float: ...

class GaussianProposal(Proposal):
    def __init__(
        self,
        scorer: Scorer,
        d: int,
        frame: tuple[Array, float] | None,
        shape: tuple[Array, Array] | None,
        tables: Transform | None,
        step: float,
        aim: float,
        adaptation: float,
    ) -> None: ...

class PythonProposal(Proposal):
    def __init__(
        self, function: Function, step: float, most: float, aim: float, adaptation: float
    ) -> None: ...

def run_chains(
    stream: Stream,
    proposal: Proposal,
    target: Target,
    starts: Array,
    start_scores: Array,
    n_active: Array,
    n_moves: int,
    out: Array,
    out_scores: Array,
    out_origins: Array,
) -> tuple[int, int]: ...
