from rareest._kernels.random import Stream
from rareest._typing import Array

def keep_in_windows(
    stream: Stream,
    guide: Array,
    knots: Array,
    targets: Array,
    scale: float,
    width: float,
    weights: Array,
    ended: Array,
) -> tuple[Array, Array]: ...
def add_by_bins(
    values: Array, weights: Array, n_bins: int, floor: float, share: float, chances: Array
) -> tuple[Array, Array]: ...
def resample_by_bins(
    stream: Stream, chances: Array, bins: Array, n_bins: int, weights: Array, size: int
) -> tuple[Array, Array]: ...
