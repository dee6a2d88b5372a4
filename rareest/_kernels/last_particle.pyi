from typing import Any

from rareest._kernels.random import Stream
from rareest._typing import Array

def make_heap(scores: Array) -> Array: ...
def plan(
    stream: Stream,
    heap: Array,
    scores: Array,
    next_scores: Array,
    parents: Array,
    window: int,
    ceiling: float,
) -> Array: ...
def commit(
    heap: Array, cloud: Any, successors: Any, log_floor: float
) -> tuple[Array, Array, Array]: ...
