cimport cython
from libc.stdint cimport int64_t

from .random cimport Stream


@cython.final
cdef class Transform:
    cdef const int64_t[::1] kinds
    cdef const int64_t[:, ::1] tables
    cdef const double[:, ::1] parameters, mixing
    cdef const double[::1] cuts, values
    cdef bint is_mixed

    cdef void apply(self, Py_ssize_t n, const double* u, double* x) noexcept nogil
    cdef void mix(self, Py_ssize_t n, const double* u, double* z) noexcept nogil
    cdef void apply_to_column(self, Py_ssize_t j, double* z, Py_ssize_t n) noexcept nogil
    cdef Py_ssize_t cell(self, Py_ssize_t j, double z) noexcept nogil
    cdef void refresh(self, Stream stream, Py_ssize_t n, double* u, double* spare) noexcept nogil
