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
    heap: Array,
    *,
    points: Array,
    scores: Array,
    families: Array,
    next_points: Array,
    next_scores: Array,
    next_families: Array,
    log_weight: float,
    log_factors: float,
    log_floor: float,
) -> tuple[Array, Array, Array]: ...
