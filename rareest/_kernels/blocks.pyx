"""A handle on a C function that works on a block of particles."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from .rows cimport address


def open_capsule(capsule):
    """The pointer and the context in a PyCapsule, as integers."""
    return (
        <size_t>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)),
        <size_t>PyCapsule_GetContext(capsule),
    )


cdef class Block:
    """The function at an address, with its data pointer. ``owner`` keeps both alive."""

    def __init__(self, size_t function, size_t data, owner):
        self.function = <BlockFunction>function
        self.data = <void*>data
        self.owner = owner

    def __call__(self, x, noise, Py_ssize_t t, out):
        """Fill ``out`` and return the function's status. Arrays are C-contiguous float64."""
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
