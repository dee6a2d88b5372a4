"""One step of a wholly compiled model: noise, step and observers, a cache-sized block at a time.

This is only a faster route to what the Python route gives. On a failure or a NaN it reports
nothing but the fact; the caller rewinds the stream and lets the Python route deal with it.
"""

import numpy as np

from libc.stdint cimport int64_t

from .rows cimport Row, address, aligned, copy_row
from .vector cimport loops

cdef Py_ssize_t BLOCK_DOUBLES = 128  # so short that the processor fetches the next one meanwhile


cdef object doubles(Py_ssize_t n):
    return aligned(np.empty(n + 8), n)


cdef inline bint observe(
    Block observer, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t t, const double* x, double* out
) noexcept nogil:
    return not observer.function(n, dim, 0, t, x, NULL, out, observer.data)


cdef class Dynamics:
    """A step, and up to four functions of the new state: a score, conditions, an importance.

    A ``guide`` comes after those, and is given the scores in the place of noise.
    """

    def __init__(
        self, Block step, observers, Py_ssize_t dim, Py_ssize_t noise_dim, Block guide=None
    ):
        self.step = step
        self.guide = guide
        self.n_observers = len(observers)
        self.n_outputs = len(observers) + (guide is not None)
        self.dim = dim
        self.noise_dim = noise_dim
        self.first, self.second, self.third, self.fourth = [*observers, None, None, None][:4]
        self.block = max(BLOCK_DOUBLES // max(dim, noise_dim), 32)
        self.noise = doubles(self.block * noise_dim)
        self.gathered = doubles(self.block * dim)

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const double* x, const int32_t* rows,
        double* moved, double** seen,
    ) noexcept nogil:
        # moved = step(x[rows]), or step(x) if rows is NULL.
        cdef Py_ssize_t i = 0, checked = 0, j, m, dim = self.dim, k = self.n_observers
        cdef const double* old = &self.gathered[0]
        cdef double* new
        while i < n:
            m, new = min(self.block, n - i), moved + i * dim
            if rows == NULL:
                old = x + i * dim
            elif dim == 1:
                loops().gather8(<int64_t*>x, rows + i, <int64_t*>old, m)
            else:
                for j in range(m):
                    copy_row(Row(8 * dim, False), <char*>old, j, <char*>x, rows[i + j])
            stream.fill_normal(&self.noise[0], m * self.noise_dim)
            if self.step.function(
                m, dim, self.noise_dim, t, old, &self.noise[0], new, self.step.data
            ):
                return False
            if not (
                observe(self.first, m, dim, t, new, seen[0] + i)
                and (k < 2 or observe(self.second, m, dim, t, new, seen[1] + i))
                and (k < 3 or observe(self.third, m, dim, t, new, seen[2] + i))
                and (k < 4 or observe(self.fourth, m, dim, t, new, seen[3] + i))
            ):
                return False
            if self.guide is not None and self.guide.function(
                m, dim, 1, t, new, seen[0] + i, seen[k] + i, self.guide.data
            ):
                return False
            i += m
            if i == n or i - checked >= 8 * self.block:  # later, when the writes have landed
                if loops().any_nan(moved + checked * dim, (i - checked) * dim, False):
                    return False
                for j in range(k):
                    if loops().any_nan(seen[j] + checked, i - checked, False):
                        return False
                checked = i
        return True

    def __call__(self, Stream stream, x, Py_ssize_t t, rows):
        """The new states and what the observers make of them, or None if anything went wrong."""
        cdef Py_ssize_t k, n = len(x if rows is None else rows)
        cdef int32_t* chosen = NULL if rows is None else <int32_t*>address(rows)
        outputs = [doubles(n * self.dim).reshape(n, *x.shape[1:])]
        outputs += [doubles(n) for _ in range(self.n_outputs)]
        cdef double* seen[MAX_OBSERVERS]
        for k in range(self.n_outputs):
            seen[k] = <double*>address(outputs[k + 1])
        cdef double* states = <double*>address(x)
        cdef double* moved = <double*>address(outputs[0])
        cdef bint sound
        with nogil:
            sound = self.advance(stream, n, t, states, chosen, moved, seen)
        return tuple(outputs) if sound else None
