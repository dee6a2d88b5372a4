"""The ``rng`` that a user's step receives."""

import math
import threading
from typing import Any

import numpy as np

from rareest._kernels.random import Stream
from rareest._typing import Array

LARGE = 512  # from here on, the vectorised normals repay the cost of seeding them
_local = threading.local()


class _Offspring(np.random.SeedSequence):
    """The generator's seed sequence, from which SciPy's QMC engines and others spawn.

    The generator is restarted for every call, so what is spawned must come from its own draws.
    """

    source: np.random.BitGenerator | None = None

    def spawn(self, n_children: int) -> list[Any]:
        assert self.source is not None
        return [np.random.SeedSequence(self.source.random_raw(4)) for _ in range(n_children)]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        seed = np.random.SeedSequence(0) if self.source is None else self.spawn(1)[0]
        return seed.generate_state(n_words, dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.random.SeedSequence, (0,)


class Generator(np.random.Generator):
    """NumPy's generator, but for large arrays of normals, which it draws eight times faster.

    Each such array is seeded from the bit generator, which therefore remains the only state.
    """

    def __init__(self) -> None:
        seed = _Offspring(0)
        super().__init__(np.random.SFC64(seed))
        seed.source = self.bit_generator
        self._stream = fixed_stream()
        self._start = 0

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None or dtype is not np.float64 or _size(size) < LARGE:
            return super().standard_normal(size, dtype, out)
        self._start -= _size(size)  # as if each normal had taken a word
        self._stream.restore(self.bit_generator.random_raw(64))
        return self._stream.normal(size)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        plain = isinstance(loc, int | float) and isinstance(scale, int | float) and scale >= 0
        if not (plain and _size(size) >= LARGE):
            return super().normal(loc, scale, size)
        draws = self.standard_normal(size)
        draws *= scale
        draws += loc
        return draws

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        # NumPy's own would call this class with arguments.
        return [np.random.default_rng(self.bit_generator.random_raw(4)) for _ in range(n_children)]

    def words_used(self) -> int:
        """How many words it has drawn since the last restart. SFC64 counts them in its state."""
        return (int(self.bit_generator.state["state"]["state"][3]) - self._start) % 2**64


def fixed_stream(seed: int = 0) -> Stream:
    """A stream for checks, which must not touch a run's own random numbers.

    Its numbers must never change, since checkpoints store what was drawn from it.
    """
    return Stream(np.random.SeedSequence(seed), is_paged=False)


def current() -> Generator:
    """This thread's generator."""
    if not hasattr(_local, "rng"):
        _local.rng = Generator()
    return _local.rng


def restarted(seed: Array, rng: Generator | None = None) -> Generator:
    """This thread's generator, set to four words of ``seed``: far cheaper than a new one."""
    rng = rng or current()
    rng._start = int(seed[3])
    rng.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": seed},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return rng


def _size(size: Any) -> int:
    """How many numbers ``size`` asks for; 0 for a form that is left to NumPy."""
    if type(size) is tuple:
        return math.prod(size)
    return size if type(size) is int else 0
