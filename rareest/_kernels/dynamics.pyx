"""One step of a wholly compiled model: noise, step and observers, a cache-sized block at a time.

This is only a faster route to what the Python route gives. On a failure or a NaN it reports
nothing but the fact; the caller rewinds the stream and lets the Python route deal with it.
"""

import numpy as np

from libc.stdint cimport int64_t

from .rows cimport Row, address, aligned, copy_row
from .vector cimport loops

cdef Py_ssize_t BLOCK_DOUBLES = 128  # so short that the processor fetches the next one meanwhile
cdef Py_ssize_t BLOCK_BYTES = 16384  # of large states, which then stay in the nearest cache


cdef object doubles(Py_ssize_t n):
    return aligned(np.empty(n + 8), n)


cdef inline bint ask(
    Block observer, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t t, const double* x, double* out
) noexcept nogil:
    return not observer.function(n, dim, 0, t, x, NULL, out, observer.data)


cdef class Dynamics:
    """A step, and up to four functions of the new state: a score, conditions, an importance.

    A ``guide`` comes after those, and is given the scores in the place of noise. States of another
    ``dtype`` than double are large, so a loop that ``may_work_in_place`` does not copy them. A
    failure then leaves them spoiled.
    """

    def __init__(
        self, Block step, observers, Py_ssize_t dim, Py_ssize_t noise_dim, Block guide=None, *,
        dtype=np.float64, bint draws_uniforms=False, bint may_work_in_place=False,
    ):
        self.step = step
        self.guide = guide
        self.n_observers = len(observers)
        self.n_outputs = len(observers) + (guide is not None)
        self.dim = dim
        self.noise_dim = noise_dim
        self.draws_uniforms = draws_uniforms
        self.dtype = np.dtype(dtype)
        self.is_double = self.dtype == np.float64
        self.works_in_place = may_work_in_place and not self.is_double
        self.row_bytes = dim * self.dtype.itemsize
        self.first, self.second, self.third, self.fourth = [*observers, None, None, None][:4]
        self.block = max(BLOCK_DOUBLES // max(dim, noise_dim), 32)
        self.block = max(min(self.block, BLOCK_BYTES // self.row_bytes), 1)
        self.noise = doubles(self.block * noise_dim)
        self.gathered = doubles(self.block * dim)

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const double* x, const int32_t* rows,
        double* moved, double** seen,
    ) noexcept nogil:
        # moved = step(x[rows]), or step(x) if rows is NULL.
        cdef Py_ssize_t i = 0, checked = 0, j, m, k = self.n_observers
        cdef const double* old = &self.gathered[0]
        cdef double* new
        cdef double* outputs[MAX_OBSERVERS]
        self.is_spoiled = x == moved
        while i < n:
            m = min(self.block, n - i)
            new = <double*>(<char*>moved + i * self.row_bytes)
            for j in range(self.n_outputs):
                outputs[j] = seen[j] + i
            if rows == NULL:
                old = <double*>(<char*>x + i * self.row_bytes)
            elif self.row_bytes == 8:
                loops().gather8(<int64_t*>x, rows + i, <int64_t*>old, m)
            else:
                for j in range(m):
                    copy_row(Row(self.row_bytes, False), <char*>old, j, <char*>x, rows[i + j])
            if self.draws_uniforms:
                stream.fill_uniform(&self.noise[0], m * self.noise_dim)
            else:
                stream.fill_normal(&self.noise[0], m * self.noise_dim)
            if not self.advance_block(m, t, old, new, outputs):
                return False
            if self.guide is not None and self.guide.function(
                m, self.dim, 1, t, new, outputs[0], outputs[k], self.guide.data
            ):
                return False
            i += m
            if i == n or i - checked >= 8 * self.block:  # later, when the writes have landed
                if self.has_nan(checked, i, moved, seen):
                    return False
                checked = i
        self.is_spoiled = False
        return True

    cdef bint advance_block(
        self, Py_ssize_t n, Py_ssize_t t, const double* x, double* moved, double** seen
    ) noexcept nogil:
        cdef double* noise = &self.noise[0]
        if self.step.function(n, self.dim, self.noise_dim, t, x, noise, moved, self.step.data):
            return False
        return self.observe(n, self.dim, t, moved, seen)

    cdef bint observe(
        self, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t t, const double* x, double** seen
    ) noexcept nogil:
        cdef Py_ssize_t k = self.n_observers
        return (
            ask(self.first, n, dim, t, x, seen[0])
            and (k < 2 or ask(self.second, n, dim, t, x, seen[1]))
            and (k < 3 or ask(self.third, n, dim, t, x, seen[2]))
            and (k < 4 or ask(self.fourth, n, dim, t, x, seen[3]))
        )

    cdef bint has_nan(
        self, Py_ssize_t first, Py_ssize_t stop, const double* moved, double** seen
    ) noexcept nogil:
        cdef Py_ssize_t j, n = stop - first
        for j in range(self.n_observers):
            if loops().any_nan(seen[j] + first, n, False):
                return True
        return self.is_double and loops().any_nan(moved + first * self.dim, n * self.dim, False)

    def __call__(self, Stream stream, x, Py_ssize_t t, rows):
        """The new states and what the observers make of them, or None if anything went wrong."""
        cdef Py_ssize_t k, n = len(x if rows is None else rows)
        cdef int32_t* chosen = NULL if rows is None else <int32_t*>address(rows)
        room = doubles(n * self.row_bytes // 8 + 1).view(self.dtype)
        outputs = [room[:n * self.dim].reshape(n, *x.shape[1:])]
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
