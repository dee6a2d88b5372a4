# A binary heap of particles, lowest key first.

from libc.stdint cimport int64_t

from .team cimport prefetch

ctypedef struct Item:
    double key
    int64_t slot


cdef inline void push(Item* heap, int64_t* size, double key, int64_t slot) noexcept nogil:
    cdef int64_t i = size[0]
    size[0] += 1
    while i > 0 and heap[(i - 1) // 2].key > key:
        heap[i] = heap[(i - 1) // 2]
        i = (i - 1) // 2
    heap[i] = Item(key, slot)


cdef inline Item pop(Item* heap, int64_t* size) noexcept nogil:
    size[0] -= 1
    cdef Item lowest = heap[0], last = heap[size[0]]
    cdef int64_t i = 0, child = 1
    while child < size[0]:
        prefetch(heap + min(4 * child + 3, size[0]))  # the two lines of its grandchildren
        prefetch(heap + min(4 * child + 7, size[0]))
        child += child + 1 < size[0] and heap[child + 1].key < heap[child].key
        if not heap[child].key < last.key:
            break
        heap[i] = heap[child]
        i, child = child, 2 * child + 1
    heap[i] = last
    return lowest
