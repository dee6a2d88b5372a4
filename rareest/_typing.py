"""Type aliases shared by the package."""

from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function: TypeAlias = Callable[..., Any]
FilePath: TypeAlias = str | PathLike[str]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
Outputs: TypeAlias = tuple[Array, ...]
Slices = Iterator[tuple[slice, int]]  # of a batch, each with the rows that repay a thread
