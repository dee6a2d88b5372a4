"""Small computations on points, a row for each, and on their weights."""

import numpy as np

from rareest._typing import Array


def squared_lengths(x: Array) -> Array:
    return np.einsum("ij,ij->i", x, x)


def effective_number(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


def evenly_by_weight(shares: Array, n: int) -> Array:
    """n rows by systematic resampling, with the offset 1/2 in place of a random one."""
    return np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n).clip(max=len(shares) - 1)


def direction_of(vectors: Array) -> Array:
    """The unit vector along a vector, or along each row. That of zero is zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)
