"""A handle on a C function that works on a block of particles."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .rows cimport address

cdef uint64_t BLANK = 0x7FF8DEADDEADDEAD  # a NaN that no arithmetic makes
cdef long n_swallowed = 0


def note_swallowed():
    """Say that an exception could not be raised, as happens in a callback from C."""
    global n_swallowed
    n_swallowed += 1


cdef int checked(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    # A callback that raises returns 0 all the same, and leaves the rest of ``out`` as it was.
    cdef Call* call = <Call*>data
    cdef Py_ssize_t i, size = n if noise == NULL else n * dim
    cdef long n_before = n_swallowed
    cdef uint64_t bits, is_blank = 0
    for i in range(size):
        memcpy(out + i, &BLANK, 8)
    cdef int status = call.function(n, dim, noise_dim, t, x, noise, out, call.data)
    if n_swallowed != n_before:
        return SWALLOWED
    for i in range(size):
        memcpy(&bits, out + i, 8)
        is_blank |= bits == BLANK
    return status or (UNWRITTEN if is_blank else 0)


def open_capsule(capsule):
    """The pointer and the context in a PyCapsule, as integers."""
    return (
        <size_t>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)),
        <size_t>PyCapsule_GetContext(capsule),
    )


cdef class Block:
    """The function at an address, with its data pointer. ``owner`` keeps both alive."""

    def __init__(self, size_t function, size_t data, owner, bint is_foreign=False):
        self.function = <BlockFunction>function
        self.data = <void*>data
        self.owner = owner
        if is_foreign:
            self.unchecked = Call(self.function, self.data)
            self.function, self.data = checked, &self.unchecked

    def __call__(self, x, noise, Py_ssize_t t, out):
        """Fill ``out`` and return the function's status. Arrays are C-contiguous."""
        cdef Py_ssize_t n = len(x)
        if n == 0:
            return 0
        cdef Py_ssize_t dim = x.size // n, noise_dim = 0 if noise is None else noise.size // n
        cdef double* states = <double*>address(x)
        cdef double* normals = NULL if noise is None else <double*>address(noise)
        cdef double* results = <double*>address(out)
        cdef int status
        with nogil:
            status = self.function(n, dim, noise_dim, t, states, normals, results, self.data)
        return status
