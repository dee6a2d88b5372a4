# A population is a C-contiguous array of any dtype, and a particle is one row of it.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from cpython.ref cimport Py_XDECREF, Py_XINCREF, PyObject
from libc.string cimport memcpy

ctypedef struct Row:
    Py_ssize_t size  # in bytes
    bint is_object   # the row is one reference to a Python object


cdef inline char* address(array) except? NULL:
    # Valid for as long as the caller keeps the array.
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef char* start = <char*>view.buf
    PyBuffer_Release(&view)
    return start


cdef inline Row row_of(array) except *:
    cdef Row row = Row(array.itemsize, array.dtype.hasobject)
    for extent in array.shape[1:]:
        row.size *= extent
    if row.is_object and (array.ndim != 1 or array.dtype.kind != "O"):
        raise TypeError("a population of Python objects must be a flat array, one per particle")
    return row


cdef inline void copy_reference(PyObject** to, PyObject** source) noexcept with gil:
    cdef PyObject* old = to[0]
    Py_XINCREF(source[0])
    to[0] = source[0]
    Py_XDECREF(old)


cdef inline void copy_row(
    Row row, char* to, Py_ssize_t i, const char* source, Py_ssize_t j
) noexcept nogil:
    # to[i] = source[j]. Copies of a constant size compile to single moves.
    if row.is_object:
        copy_reference(<PyObject**>to + i, <PyObject**>source + j)
    elif row.size == 8:
        memcpy(to + 8 * i, source + 8 * j, 8)
    elif row.size == 16:
        memcpy(to + 16 * i, source + 16 * j, 16)
    elif row.size == 24:
        memcpy(to + 24 * i, source + 24 * j, 24)
    elif row.size == 32:
        memcpy(to + 32 * i, source + 32 * j, 32)
    else:
        memcpy(to + row.size * i, source + row.size * j, row.size)


cdef inline void copy_rows(Row row, char* to, const char* source, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    if row.is_object:
        for i in range(n):
            copy_row(row, to, i, source, i)
    elif to != source:
        memcpy(to, source, n * row.size)
