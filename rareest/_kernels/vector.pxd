from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t

from .rows cimport Row, copy_row

cdef extern from "loops.h" nogil:
    enum: LANES, HINGE_BLOCK

    ctypedef struct Loops:
        void (*words)(uint64_t*, uint64_t*, ptrdiff_t) noexcept nogil
        void (*uniforms)(uint64_t*, double*, ptrdiff_t) noexcept nogil
        void (*normals)(uint64_t*, double*, ptrdiff_t) noexcept nogil
        void (*negative_log)(double*, ptrdiff_t) noexcept nogil
        void (*exps)(double*, ptrdiff_t) noexcept nogil
        void (*logs)(double*, ptrdiff_t) noexcept nogil
        void (*tails)(const double*, double*, ptrdiff_t) noexcept nogil
        void (*exponentials)(double*, double*, ptrdiff_t) noexcept nogil
        void (*weigh)(const double*, double, const double*, double, double, float*, ptrdiff_t,
                      double*) noexcept nogil
        uint64_t (*mass)(const float*, ptrdiff_t, double) noexcept nogil
        void (*mark)(const float*, ptrdiff_t, ptrdiff_t, double, int, uint64_t, int32_t*,
                     ptrdiff_t) noexcept nogil
        void (*spread)(int32_t*, ptrdiff_t) noexcept nogil
        void (*gather8)(const int64_t*, ptrdiff_t, const int32_t*, int64_t*,
                        ptrdiff_t) noexcept nogil
        void (*gather4)(const int32_t*, ptrdiff_t, const int32_t*, int32_t*,
                        ptrdiff_t) noexcept nogil
        ptrdiff_t (*eventful)(const double*, const double*, const double*, const double*,
                              const double*, const double*, int32_t*, ptrdiff_t) noexcept nogil
        int (*any_nan)(const double*, ptrdiff_t, bint) noexcept nogil
        void (*blend)(const double*, double, double*, ptrdiff_t) noexcept nogil
        void (*hinges)(const float*, ptrdiff_t, const double*, ptrdiff_t, float*) noexcept nogil

cdef const Loops* loops() noexcept nogil


cdef inline void gather(
    Row row, const char* source, Py_ssize_t n_sources, const int32_t* rows, char* to, Py_ssize_t n
) noexcept nogil:
    # to = source[rows]
    cdef Py_ssize_t j
    if row.size == 4 and not row.is_object:
        loops().gather4(<int32_t*>source, n_sources, rows, <int32_t*>to, n)
    elif row.size == 8 and not row.is_object:
        loops().gather8(<int64_t*>source, n_sources, rows, <int64_t*>to, n)
    else:
        for j in range(n):
            copy_row(row, to, j, source, rows[j])
