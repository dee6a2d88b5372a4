"""The choice of instruction set, and the array operations that depend on it."""

from .rows cimport address

cdef extern from "vector.h" nogil:
    const Loops* loops_for(int level)

NAMES = ("portable", "avx2", "avx512")
cdef int level = 0
cdef const Loops* current = loops_for(0)


cdef const Loops* loops() noexcept nogil:
    return current


def instruction_sets():
    """The instruction sets that this processor can run, fastest last."""
    return [NAMES[i] for i in range(len(NAMES)) if loops_for(i) != NULL]


def instruction_set():
    """The instruction set in use: "avx512", "avx2" or "portable"."""
    return NAMES[level]


def use_instruction_set(name):
    global level, current
    if name not in instruction_sets():
        raise ValueError(f"this processor runs {instruction_sets()}, not {name!r}")
    level = NAMES.index(name)
    current = loops_for(level)


def any_nan(x):
    """Whether a C-contiguous float64 array holds a NaN."""
    return current.any_nan(<double*>address(x), x.size, False) != 0


def all_finite(x):
    """Whether a C-contiguous float64 array holds neither NaN nor infinity."""
    return current.any_nan(<double*>address(x), x.size, True) == 0


use_instruction_set(instruction_sets().pop())
