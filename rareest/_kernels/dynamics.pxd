from libc.stdint cimport int32_t

from .blocks cimport Block
from .random cimport Stream

cdef enum:
    MAX_OBSERVERS = 4


cdef class Dynamics:
    cdef Block step, first, second, third, fourth, guide
    cdef Py_ssize_t n_observers, n_outputs, dim, noise_dim, block
    cdef double[::1] noise, gathered

    cdef bint advance(
        self, Stream stream, Py_ssize_t n, Py_ssize_t t, const double* x, const int32_t* rows,
        double* moved, double** seen,
    ) noexcept nogil
