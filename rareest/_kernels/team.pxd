cimport cython
from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int64_t

cdef extern from "atomic.h" nogil:
    # The first two return the old value.
    int64_t counter_add(int64_t* counter, int64_t amount)
    int64_t counter_swap(int64_t* counter, int64_t value)
    int64_t counter_read(int64_t* counter)
    void give_way()
    void prefetch(const void* address)

ctypedef struct Seat:
    int64_t parts_left
    int64_t is_asleep
    PyThread_type_lock alarm
    char padding[104]  # so that no two seats share a cache line


cdef class Job:
    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil


@cython.final
cdef class Team:
    cdef readonly Py_ssize_t size
    cdef Seat* seats
    cdef list helpers
    cdef object token
    cdef bint is_started

    # The job in hand.
    cdef void* job
    cdef Py_ssize_t n_rows, n_parts, parts_each
    cdef int64_t n_jobs, n_unfinished, n_failed, is_busy, is_over

    cdef bint share(self, Job job, Py_ssize_t n, Py_ssize_t grain) noexcept nogil
    cdef object work_space(self, Py_ssize_t n_doubles)
    cdef void start(self) noexcept
    cdef void work(self, Py_ssize_t member) noexcept nogil
    cdef void wake(self, Py_ssize_t n_members) noexcept nogil
    cdef void wait(self, Py_ssize_t member, int64_t n_seen) noexcept nogil


cpdef Team current_team()
