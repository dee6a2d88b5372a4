from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t

cdef extern from "vector.h" nogil:
    enum: LANES, HINGE_BLOCK

    ctypedef struct Loops:
        void (*words)(uint64_t*, uint64_t*, ptrdiff_t) noexcept nogil
        void (*uniforms)(uint64_t*, double*, ptrdiff_t) noexcept nogil
        void (*normals)(uint64_t*, double*, ptrdiff_t) noexcept nogil
        void (*negative_log)(double*, ptrdiff_t) noexcept nogil
        void (*weigh)(const double*, double, const double*, double, double, float*, ptrdiff_t,
                      double*) noexcept nogil
        void (*mark)(const float*, ptrdiff_t, double, double, int32_t*, ptrdiff_t) noexcept nogil
        void (*spread)(int32_t*, ptrdiff_t) noexcept nogil
        void (*gather8)(const int64_t*, const int32_t*, int64_t*, ptrdiff_t) noexcept nogil
        void (*gather4)(const int32_t*, const int32_t*, int32_t*, ptrdiff_t) noexcept nogil
        ptrdiff_t (*eventful)(const double*, const double*, const double*, const double*,
                              const double*, const double*, int32_t*, ptrdiff_t) noexcept nogil
        int (*any_nan)(const double*, ptrdiff_t, bint) noexcept nogil
        void (*blend)(const double*, double, double*, ptrdiff_t) noexcept nogil
        void (*hinges)(const float*, ptrdiff_t, const double*, ptrdiff_t, float*) noexcept nogil

    const Loops* loops_for(int level)

cdef const Loops* loops() noexcept nogil
