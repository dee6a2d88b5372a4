from libc.stdint cimport int64_t


cdef class Transform:
    cdef const int64_t[::1] kinds, starts
    cdef const double[:, ::1] parameters, mixing
    cdef const double[::1] cuts, values
    cdef bint is_mixed

    cdef void apply(self, Py_ssize_t n, const double* u, double* x) noexcept nogil
