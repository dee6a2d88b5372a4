cimport cython
from libc.stdint cimport int64_t, uint64_t

from .team cimport Job, Team

cdef enum:
    BATCH = 256  # numbers that are made together; fewer would leave the processor idle

ctypedef struct Tape:  # all the normals of a stream, or all its uniforms
    uint64_t lanes[64]
    double spare[BATCH]  # the batch that ``position`` is in
    uint64_t key[4]
    int64_t position  # that the lanes and the spares are at
    int64_t goal  # where the next draw begins
    int64_t is_uniform
    int64_t is_paged

ctypedef struct State:
    uint64_t lanes[64]  # for seeds, and for both tapes unless they are paged
    Tape normals, uniforms

ctypedef struct StateOfVersion1:
    uint64_t lanes[64]
    double normals[32]  # the last batch of each kind, whose end is unused
    double uniforms[16]
    uint64_t normals_left
    uint64_t uniforms_left


cdef void draw(Tape* tape, double* out, Py_ssize_t n) noexcept nogil


@cython.final
cdef class Stream:
    cdef readonly object state
    cdef State* s

    cdef void fill(self, Tape* tape, double* out, Py_ssize_t n) noexcept nogil
    cdef void fill_normal(self, double* out, Py_ssize_t n) noexcept nogil
    cdef void fill_uniform(self, double* out, Py_ssize_t n) noexcept nogil
    cdef void fill_exponential(self, double* out, Py_ssize_t n) noexcept nogil
    cdef Py_ssize_t below(self, Py_ssize_t n) noexcept nogil
    cdef object drawn(self, shape, bint is_uniform)


cdef class RandomJob(Job):
    cdef Team team
    cdef Py_ssize_t noise_dim
    cdef bint draws_uniforms, rewinds
    cdef Tape* tape
    cdef int64_t first_position

    cdef bint share(self, Stream stream, Py_ssize_t n, Py_ssize_t grain) noexcept nogil
    cdef Tape* tape_at(self, Py_ssize_t row, Py_ssize_t member, Tape* own) noexcept nogil
