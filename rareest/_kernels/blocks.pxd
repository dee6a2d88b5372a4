# The one C interface for compiled scores, steps and conditions. See docs/compiled.md.
ctypedef int (*BlockFunction)(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil


cpdef enum Status:  # beside those that a user's function returns
    WRONG_SHAPE = -20250
    UNWRITTEN
    SWALLOWED

ctypedef struct Call:
    BlockFunction function
    void* data


cdef class Block:
    cdef BlockFunction function
    cdef void* data
    cdef object owner
    cdef Call unchecked
