cimport cython

from .blocks cimport Block
from .marginals cimport Transform
from .team cimport Job, Team


@cython.final
cdef class CompiledScore(Job):
    cdef public Py_ssize_t grain
    cdef Team team
    cdef Block function
    cdef Transform transform
    cdef double sign
    cdef Py_ssize_t dim, block
    cdef double[:, ::1] physical
    cdef const double* u
    cdef double* out

    cdef bint score_rows(
        self, Py_ssize_t n, const double* u, double* out, Py_ssize_t member
    ) noexcept nogil
