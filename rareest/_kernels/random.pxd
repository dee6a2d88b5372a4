from libc.stdint cimport uint64_t

ctypedef struct State:
    uint64_t lanes[64]
    double normals[32]  # the unused end of the last round of each kind
    double uniforms[16]
    uint64_t normals_left
    uint64_t uniforms_left


cdef class Stream:
    cdef readonly object state
    cdef State* s

    cdef void fill_normal(self, double* out, Py_ssize_t n) noexcept nogil
    cdef void fill_uniform(self, double* out, Py_ssize_t n) noexcept nogil
    cdef void fill_exponential(self, double* out, Py_ssize_t n) noexcept nogil
    cdef Py_ssize_t below(self, Py_ssize_t n) noexcept nogil
