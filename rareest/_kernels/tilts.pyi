from enum import IntEnum

import numpy as np

from rareest._kernels.random import Stream
from rareest._typing import Array

WALKER: np.dtype

class Kind(IntEnum):
    OPEN = 0
    EXPANDED = 1
    HIT = 2
    MISSED = 3

def look_aheads(totals: Array, times_left: Array) -> Array: ...
def jump_once(
    stream: Stream, walkers: Array, policy: dict[str, float], rates: Array, now: Array, later: Array
) -> Array: ...
def look_up(log_h: Array, rows: Array, shares: Array) -> Array: ...
def walk_in_table(
    stream: Stream,
    walkers: Array,
    policy: dict[str, float],
    max_steps: int,
    quota: int,
    *,
    kinds: Array,
    scores: Array,
    rows: Array,
    offsets: Array,
    rates: Array,
    successors: Array,
    log_h: Array,
) -> None: ...
