"""An allocator for NumPy that recycles large arrays, for as long as a run lasts.

Every step makes arrays of the same few sizes, in the library and in the user's model. Fresh pages
from the system cost about as much as the arithmetic on them, and recycled ones nothing. Every array
also starts on a cache line: a vector load that straddles two takes twice as long.
"""

from contextlib import contextmanager

from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from cpython.pythread cimport WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock
from cpython.pythread cimport PyThread_release_lock, PyThread_type_lock
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset, strcpy

cdef extern from *:
    """
    #define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
    #define NPY_TARGET_VERSION NPY_2_0_API_VERSION
    #include "numpy/arrayobject.h"
    """
    ctypedef struct PyDataMemAllocator:
        void* ctx
        void* (*malloc)(void*, size_t) noexcept nogil
        void* (*calloc)(void*, size_t, size_t) noexcept nogil
        void* (*realloc)(void*, void*, size_t) noexcept nogil
        void (*free)(void*, void*, size_t) noexcept nogil

    ctypedef struct PyDataMem_Handler:
        char name[127]
        unsigned char version
        PyDataMemAllocator allocator

    PyObject* PyDataMem_DefaultHandler
    object PyDataMem_SetHandler(object handler)
    int PyArray_ImportNumPyAPI() except -1

cdef enum:
    LINE = 64
    EXTRA = LINE + 16  # for the alignment and the header
    LARGE = 1 << 16  # bytes; the C library recycles smaller blocks well by itself
    ALWAYS_KEPT = 1 << 25  # bytes of spare blocks, also between runs
    MOST_SPARES = 64

cdef struct Header:  # just before an array's data
    void* block
    size_t capacity

cdef PyDataMemAllocator numpys
cdef PyDataMem_Handler ours
cdef PyThread_type_lock lock = PyThread_allocate_lock()  # NumPy may resize without the GIL
cdef void* spares[MOST_SPARES]  # oldest first
cdef Py_ssize_t n_spares = 0, n_runs = 0
cdef size_t spare_bytes = 0


cdef inline Header* header_of(void* data) noexcept nogil:
    return <Header*>data - 1


cdef void* laid_out(void* block, size_t capacity) noexcept nogil:
    if block == NULL:
        return NULL
    cdef void* data = <void*>((<size_t>block + EXTRA) // LINE * LINE)
    header_of(data)[0] = Header(block, capacity)
    return data


cdef void* take_spare(Py_ssize_t k) noexcept nogil:
    global n_spares, spare_bytes
    cdef void* data = spares[k]
    n_spares -= 1
    spare_bytes -= header_of(data).capacity
    memmove(&spares[k], &spares[k + 1], (n_spares - k) * sizeof(void*))
    return data


cdef void give_back(size_t n_bytes) noexcept nogil:
    # The oldest spares go to the system: so many bytes, as far as there are more than ALWAYS_KEPT.
    cdef size_t before = spare_bytes
    cdef Header* header
    while n_spares == MOST_SPARES or (spare_bytes > ALWAYS_KEPT and before - spare_bytes < n_bytes):
        header = header_of(take_spare(0))
        numpys.free(numpys.ctx, header.block, header.capacity + EXTRA)


cdef void* recycled(size_t size) noexcept nogil:
    # The newest spare that fits within an eighth. Without one, make room for a fresh block, so
    # that the spares never raise the peak of the memory in use by much.
    cdef Py_ssize_t k
    cdef void* data = NULL
    PyThread_acquire_lock(lock, WAIT_LOCK)
    for k in range(n_spares - 1, -1, -1):
        if size <= header_of(spares[k]).capacity <= size + size // 8:
            data = take_spare(k)
            break
    else:
        give_back(size)
    PyThread_release_lock(lock)
    return data


cdef inline size_t capacity_for(size_t size) noexcept nogil:
    # With room for the next array, which may be a little longer.
    return size + size // 32


cdef void* allocate(void* _context, size_t size) noexcept nogil:
    if size < LARGE:
        return laid_out(malloc(size + EXTRA), size)
    cdef void* data = recycled(size)
    if data != NULL:
        return data
    return laid_out(numpys.malloc(numpys.ctx, capacity_for(size) + EXTRA), capacity_for(size))


cdef void* allocate_zeros(void* context, size_t n, size_t item_size) noexcept nogil:
    cdef size_t size = n * item_size
    cdef void* data = allocate(context, size) if size < LARGE else recycled(size)
    if data != NULL:
        return memset(data, 0, size)
    if size < LARGE:
        return NULL
    return laid_out(numpys.calloc(numpys.ctx, capacity_for(size) + EXTRA, 1), capacity_for(size))


cdef void* resize(void* context, void* data, size_t size) noexcept nogil:
    cdef void* moved = allocate(context, size)
    if moved != NULL and data != NULL:
        memcpy(moved, data, min(size, header_of(data).capacity))
        release(context, data, 0)
    return moved


cdef void release(void* _context, void* data, size_t _size) noexcept nogil:
    global n_spares, spare_bytes
    if data == NULL:
        return
    cdef Header* header = header_of(data)
    if header.capacity < LARGE:
        free(header.block)
        return
    PyThread_acquire_lock(lock, WAIT_LOCK)
    spares[n_spares] = data
    n_spares += 1
    spare_bytes += header.capacity
    give_back(0 if n_runs else spare_bytes)
    PyThread_release_lock(lock)


PyArray_ImportNumPyAPI()
numpys = (
    <PyDataMem_Handler*>PyCapsule_GetPointer(<object>PyDataMem_DefaultHandler, "mem_handler")
).allocator
strcpy(ours.name, "rareest")
ours.version = 1
ours.allocator = PyDataMemAllocator(NULL, allocate, allocate_zeros, resize, release)
cdef object handler = PyCapsule_New(&ours, "mem_handler", NULL)


@contextmanager
def recycling():
    """Arrays that this thread makes in the block are recycled. They may outlive it."""
    global n_runs
    before = PyDataMem_SetHandler(handler)
    n_runs += 1
    try:
        yield
    finally:
        PyDataMem_SetHandler(before)
        n_runs -= 1
        PyThread_acquire_lock(lock, WAIT_LOCK)
        give_back(0 if n_runs else spare_bytes)
        PyThread_release_lock(lock)


def n_spare_bytes():
    return spare_bytes
