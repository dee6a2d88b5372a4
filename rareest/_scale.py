"""Bring numbers of any size to where their squares neither overflow nor vanish."""

from typing import Any

import numpy as np

from rareest._typing import Array

SAFE_EXPONENT = 100  # of two; the fourth power of such a number is still a float


def safe_scale(values: Array, axis: int | None = None) -> Any:
    """1 for ordinary sizes, and else a power of two, which divides without rounding."""
    largest = np.abs(values).max(axis=axis, initial=0.0, where=np.isfinite(values))
    exponent = np.frexp(largest)[1] - 1
    return np.ldexp(1.0, np.where(np.abs(exponent) > SAFE_EXPONENT, exponent, 0))
