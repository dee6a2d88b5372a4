from libc.stdint cimport int32_t

from .blocks cimport Block
from .random cimport RandomJob, Stream

cdef enum:
    MAX_OBSERVERS = 4


cdef class Dynamics(RandomJob):
    cdef readonly object dtype
    cdef readonly bint works_in_place, is_spoiled
    cdef public Py_ssize_t grain
    cdef Block step, first, second, third, fourth, guide
    cdef Py_ssize_t n_observers, n_outputs, dim, block, row_bytes
    cdef bint is_double
    cdef double[:, ::1] noise, gathered

    # The step in hand.
    cdef Py_ssize_t n_sources, t
    cdef const char* x
    cdef const int32_t* rows
    cdef char* moved
    cdef double** seen

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const char* x, char* moved, double** seen
    ) noexcept nogil
    cdef bint advance_block(
        self, Py_ssize_t n, const double* x, const double* noise, double* moved, double** seen,
        Py_ssize_t member,
    ) noexcept nogil
    cdef bint observe(
        self, Py_ssize_t n, Py_ssize_t dim, const double* x, double** seen
    ) noexcept nogil
    cdef bint has_nan(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil
