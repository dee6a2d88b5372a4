"""One step of a wholly compiled model: noise, step and observers, a cache-sized block at a time.

This is only a faster route to what the Python route gives. On a failure or a NaN it reports
nothing but the fact, and leaves the stream as it was, so the Python route can deal with it.
"""

import numpy as np

from .random cimport Tape, draw
from .rows cimport Row, address
from .team cimport current_team
from .vector cimport gather, loops

cdef Py_ssize_t BLOCK_DOUBLES = 256  # so short that the processor fetches the next one meanwhile
cdef Py_ssize_t BLOCK_BYTES = 16384  # of large states, which then stay in the nearest cache
cdef Py_ssize_t BLOCKS_A_CHECK = 4  # for NaN; by then the writes have landed


cdef inline bint ask(
    Block observer, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t t, const double* x, double* out
) noexcept nogil:
    return not observer.function(n, dim, 0, t, x, NULL, out, observer.data)


cdef class Dynamics(RandomJob):
    """A step, and up to four functions of the new state: a score, conditions, an importance.

    A ``guide`` comes after those, and is given the scores in the place of noise. States of another
    ``dtype`` than double are large, so a loop that ``may_work_in_place`` does not copy them. A
    failure then leaves them spoiled. ``grain`` is the number of rows that repay a thread.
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
        self.team = current_team()
        self.grain = 2**62
        self.rewinds = True
        self.noise = self.team.work_space(self.block * noise_dim)
        self.gathered = self.team.work_space(self.block * dim)

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const char* x, char* moved, double** seen
    ) noexcept nogil:
        # moved = step(x), or step(x[rows]) if there are rows.
        self.t = t
        self.x = x
        self.moved = moved
        self.seen = seen
        cdef bint is_sound = self.share(stream, n, self.grain)
        self.is_spoiled = not is_sound and x == moved
        return is_sound

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Py_ssize_t k, n, checked = first
        cdef double* noise = &self.noise[member, 0]
        cdef double* old = &self.gathered[member, 0]
        cdef double* new
        cdef double* seen[MAX_OBSERVERS]
        cdef Row row = Row(self.row_bytes, False)
        cdef Tape own
        cdef Tape* tape = self.tape_at(first, member, &own)
        while first < stop:
            n = min(self.block, stop - first)
            new = <double*>(self.moved + first * row.size)
            for k in range(self.n_outputs):
                seen[k] = self.seen[k] + first
            if self.rows == NULL:
                old = <double*>(self.x + first * row.size)
            else:
                gather(row, self.x, self.n_sources, self.rows + first, <char*>old, n)
            draw(tape, noise, n * self.noise_dim)
            if not self.advance_block(n, old, noise, new, seen, member):
                return False
            if self.guide is not None and self.guide.function(
                n, self.dim, 1, self.t, new, seen[0], seen[self.n_observers], self.guide.data
            ):
                return False
            first += n
            if first == stop or first - checked >= BLOCKS_A_CHECK * self.block:
                if self.has_nan(checked, first):
                    return False
                checked = first
        return True

    cdef bint advance_block(
        self, Py_ssize_t n, const double* x, const double* noise, double* moved, double** seen,
        Py_ssize_t member,
    ) noexcept nogil:
        if self.step.function(n, self.dim, self.noise_dim, self.t, x, noise, moved, self.step.data):
            return False
        return self.observe(n, self.dim, moved, seen)

    cdef bint observe(
        self, Py_ssize_t n, Py_ssize_t dim, const double* x, double** seen
    ) noexcept nogil:
        cdef Py_ssize_t k = self.n_observers
        return (
            ask(self.first, n, dim, self.t, x, seen[0])
            and (k < 2 or ask(self.second, n, dim, self.t, x, seen[1]))
            and (k < 3 or ask(self.third, n, dim, self.t, x, seen[2]))
            and (k < 4 or ask(self.fourth, n, dim, self.t, x, seen[3]))
        )

    cdef bint has_nan(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t k, n = stop - first
        cdef double* states = <double*>(self.moved + first * self.row_bytes)
        for k in range(self.n_observers):
            if loops().any_nan(self.seen[k] + first, n, False):
                return True
        return self.is_double and loops().any_nan(states, n * self.dim, False)

    def empty_outputs(self, Py_ssize_t n, shape):
        """Room for n new states, and for what the observers make of them."""
        return [np.empty((n, *shape), self.dtype), *[np.empty(n) for _ in range(self.n_outputs)]]

    def __call__(self, Stream stream, x, Py_ssize_t t, rows, outputs):
        """Fill ``outputs`` from ``x``, or from ``x[rows]``. False if anything went wrong."""
        cdef Py_ssize_t k, n = len(outputs[0])
        cdef double* seen[MAX_OBSERVERS]
        for k in range(self.n_outputs):
            seen[k] = <double*>address(outputs[k + 1])
        cdef char* states = address(x)
        cdef char* moved = address(outputs[0])
        cdef bint is_sound
        self.n_sources = len(x)
        self.rows = NULL if rows is None else <int32_t*>address(rows)
        with nogil:
            is_sound = self.advance(stream, n, t, states, moved, seen)
        self.rows = NULL
        return is_sound
