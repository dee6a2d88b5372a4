"""The fast generator: sixteen interleaved xoshiro256++ streams.

Numbers are made a round at a time and leftovers are kept, so what is drawn does not depend on
how it is cut into requests. That is what makes a result independent of ``n_jobs``.
"""

import numpy as np

from libc.string cimport memcpy

from .rows cimport address, aligned
from .vector cimport LANES, loops

ctypedef void (*Rounds)(uint64_t*, double*, Py_ssize_t) noexcept nogil


cdef inline void fill(
    Rounds make, Py_ssize_t width, uint64_t* lanes, double* spare, uint64_t* left,
    double* out, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t old = min(n, <Py_ssize_t>left[0])
    cdef Py_ssize_t rounds = (n - old) // width, rest = (n - old) % width
    memcpy(out, spare + width - left[0], 8 * old)
    left[0] -= old
    make(lanes, out + old, rounds)
    if rest:
        make(lanes, spare, 1)
        memcpy(out + n - rest, spare, 8 * rest)
        left[0] = width - rest


cdef class Stream:
    """A source of random numbers, seeded by a ``SeedSequence``. All of it is in ``state``."""

    def __init__(self, seed):
        self.state = aligned(np.zeros(sizeof(State) // 8 + 8, np.uint64), sizeof(State) // 8)
        self.state[:4 * LANES] = seed.generate_state(4 * LANES, np.uint64)
        self.s = <State*>address(self.state)

    cdef void fill_normal(self, double* out, Py_ssize_t n) noexcept nogil:
        fill(<Rounds>loops().normals, 2 * LANES, self.s.lanes, self.s.normals,
             &self.s.normals_left, out, n)

    cdef void fill_uniform(self, double* out, Py_ssize_t n) noexcept nogil:
        fill(<Rounds>loops().uniforms, LANES, self.s.lanes, self.s.uniforms,
             &self.s.uniforms_left, out, n)

    cdef void fill_exponential(self, double* out, Py_ssize_t n) noexcept nogil:
        self.fill_uniform(out, n)
        loops().negative_log(out, n)

    cdef Py_ssize_t below(self, Py_ssize_t n) noexcept nogil:
        cdef double u
        self.fill_uniform(&u, 1)
        return min(<Py_ssize_t>(u * n), n - 1)

    def normal(self, shape):
        out = np.empty(shape)
        cdef double* start = <double*>address(out)
        cdef Py_ssize_t n = out.size
        with nogil:
            self.fill_normal(start, n)
        return out

    def uniform(self, Py_ssize_t n):
        """Uniforms in the open interval (0, 1)."""
        out = np.empty(n)
        cdef double* start = <double*>address(out)
        with nogil:
            self.fill_uniform(start, n)
        return out

    def exponential(self, Py_ssize_t n):
        out = np.empty(n)
        cdef double* start = <double*>address(out)
        with nogil:
            self.fill_exponential(start, n)
        return out

    def seeds(self, Py_ssize_t n):
        """Four raw 64-bit words for each of n other generators."""
        cdef Py_ssize_t rounds = (4 * n + LANES - 1) // LANES
        out = np.empty((rounds * LANES // 4, 4), np.uint64)
        loops().words(self.s.lanes, <uint64_t*>address(out), rounds)
        return out[:n]

    def generator(self):
        """A NumPy generator seeded from this stream."""
        return np.random.Generator(np.random.SFC64(self.seeds(1)[0]))
