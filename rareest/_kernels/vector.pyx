"""The choice of instruction set, and the array operations that depend on it."""

import numpy as np

from libc.math cimport INFINITY

from .rows cimport address, aligned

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


def weigh(const double[::1] a, double a_scale, const double[::1] b, double b_scale):
    """For x = a * a_scale - b * b_scale: w = exp(x - offset), offset, sum w and sum w².

    The offset is -inf if every x is. The largest of the first few x usually serves, and saves a
    pass; if any weight then comes out huge, the true maximum is used.
    """
    cdef Py_ssize_t i, n = a.shape[0], seen
    cdef double offset = -INFINITY
    cdef double sums[2]
    weights = aligned(np.empty(n + 16, np.float32), n)
    cdef float* out = <float*>address(weights)
    for seen in (min(n, 64), n):
        with nogil:
            for i in range(seen):
                offset = max(offset, a[i] * a_scale - b[i] * b_scale)
            current.weigh(&a[0], a_scale, &b[0], b_scale, offset, out, n, sums)
        if offset > -INFINITY and sums[0] < 1e12:
            break
    return weights, offset, sums[0], sums[1]


def any_nan(x):
    """Whether a C-contiguous float64 array holds a NaN."""
    return current.any_nan(<double*>address(x), x.size, False) != 0


def all_finite(x):
    """Whether a C-contiguous float64 array holds neither NaN nor infinity."""
    return current.any_nan(<double*>address(x), x.size, True) == 0


use_instruction_set(instruction_sets().pop())
