"""The ``rng`` of a compiled step, and the global generators that it must not use.

Each step of each particle gets a SplitMix64 sequence (Steele, Lea and Flood, 2014), seeded by one
uniform of the run's stream. So a step may draw any number of values, and no other step notices.
"""

import dis
import math
import random
import types
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
METHODS = "random, uniform, standard_normal, normal, standard_exponential, exponential and integers"


@cache
def generator_class() -> Any:
    """The numba class of ``rng``, whose methods take their arguments as NumPy's do."""
    import numba

    def drawing(one: Any) -> Any:
        """From a function that draws one number, one that takes a ``size``."""
        one = numba.njit(one, inline="always")

        def draw(rng: Any, size: Any) -> Any:
            if size is None:
                return one(rng)
            values = np.empty(size)
            for j in range(values.size):
                values.flat[j] = one(rng)
            return values

        return numba.njit(draw)

    @numba.njit(inline="always")
    def unit(rng: Any) -> float:
        """A uniform in the open interval (0, 1), from the next word of SplitMix64."""
        rng.state += GAMMA
        word = rng.state
        word = (word ^ (word >> np.uint64(30))) * MULTIPLIERS[0]
        word = (word ^ (word >> np.uint64(27))) * MULTIPLIERS[1]
        word ^= word >> np.uint64(31)
        return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52

    def polar(rng: Any) -> float:
        """A standard normal, by Marsaglia's polar method."""
        while True:
            a = 2 * unit(rng) - 1
            b = 2 * unit(rng) - 1
            square = a * a + b * b
            if square < 1:
                return a * math.sqrt(-2 * math.log(square) / square)

    uniforms = drawing(lambda rng: unit(rng))
    normals = drawing(polar)
    exponentials = drawing(lambda rng: -math.log(unit(rng)))

    @numba.njit
    def between(rng: Any, low: int, high: int, size: Any) -> Any:
        if high <= low:
            raise ValueError("rng.integers needs low < high")
        if size is None:
            return low + int(unit(rng) * (high - low))
        return low + (uniforms(rng, size) * (high - low)).astype(np.int64)

    @numba.experimental.jitclass([("state", numba.uint64)])
    class Generator:
        def __init__(self) -> None:
            self.state = 0

        def seed(self, uniform: float) -> None:
            self.state = np.int64(uniform * 2.0**53)  # type: ignore[assignment]

        def random(self, size: Any = None) -> Any:
            return uniforms(self, size)

        def uniform(self, low: float = 0.0, high: float = 1.0, size: Any = None) -> Any:
            return low + (high - low) * uniforms(self, size)

        def standard_normal(self, size: Any = None) -> Any:
            return normals(self, size)

        def normal(self, loc: float = 0.0, scale: float = 1.0, size: Any = None) -> Any:
            return loc + scale * normals(self, size)

        def standard_exponential(self, size: Any = None) -> Any:
            return exponentials(self, size)

        def exponential(self, scale: float = 1.0, size: Any = None) -> Any:
            return scale * exponentials(self, size)

        def integers(self, low: int, high: Any = None, size: Any = None) -> Any:
            if high is None:
                return between(self, 0, int(low), size)
            return between(self, int(low), int(high), size)

    return Generator


def global_draw_in(function: Any, seen: frozenset[int] = frozenset()) -> str | None:
    """The name of a draw from a global generator in the function or its jitted helpers, if any."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType) or id(function) in seen:
        return None
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    names = function.__globals__ | dict(zip(function.__code__.co_freevars, cells, strict=True))
    for value in _values_read(function.__code__, names):
        owner = getattr(value, "__self__", None)
        if isinstance(owner, random.Random):
            return f"random.{value.__name__}"
        is_numpys = getattr(value, "__module__", None) in ("numpy.random", "numpy.random.mtrand")
        if is_numpys or isinstance(owner, np.random.RandomState):
            return f"np.random.{value.__name__}"
        if hasattr(value, "py_func") and (found := global_draw_in(value, seen | {id(function)})):
            return found
    return None


def _values_read(code: types.CodeType, names: dict[str, Any]) -> Iterator[Any]:
    """The values of the outer names that the code reads, and of attributes of modules."""
    value = None
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            value = names.get(instruction.argval)
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            is_module = isinstance(value, types.ModuleType)
            value = getattr(value, instruction.argval, None) if is_module else None
        elif isinstance(instruction.argval, types.CodeType):
            yield from _values_read(instruction.argval, names)
        yield value
