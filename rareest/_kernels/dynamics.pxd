from libc.stdint cimport int32_t

from .blocks cimport Block
from .random cimport Stream

cdef enum:
    MAX_OBSERVERS = 4


cdef class Dynamics:
    cdef readonly object dtype
    cdef readonly bint works_in_place, is_spoiled
    cdef Block step, first, second, third, fourth, guide
    cdef Py_ssize_t n_observers, n_outputs, dim, noise_dim, block, row_bytes
    cdef bint is_double, draws_uniforms
    cdef double[::1] noise, gathered

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const double* x, const int32_t* rows,
        double* moved, double** seen,
    ) noexcept nogil
    cdef bint advance_block(
        self, Py_ssize_t n, Py_ssize_t t, const double* x, double* moved, double** seen
    ) noexcept nogil
    cdef bint observe(
        self, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t t, const double* x, double** seen
    ) noexcept nogil
    cdef bint has_nan(
        self, Py_ssize_t first, Py_ssize_t stop, const double* moved, double** seen
    ) noexcept nogil
