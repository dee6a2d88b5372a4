"""Threads that share the rows of one job.

A step of a large population takes from tens of microseconds, which is less than it takes to wake a
thread. So the helpers stay awake between jobs that follow closely. Each member begins with its own
parts, whose rows are still in its cache, and then takes what the others have not begun. A helper
that the system has set aside therefore holds nobody up, as it would at OpenMP's barriers.

No result may depend on how the rows are cut, or on who does them.
"""

import threading
from contextvars import ContextVar

import numpy as np

cimport cython
from cpython.pythread cimport WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock
from cpython.pythread cimport PyThread_free_lock, PyThread_release_lock
from libc.stdlib cimport calloc, free

cdef Py_ssize_t MOST_PARTS = 4  # for each member; more even out better, and each has a cost
cdef Py_ssize_t N_LOOKS = 2000  # for the next job before a helper sleeps: about a millisecond
cdef Py_ssize_t EAGER_LOOKS = 1000  # at a counter, before the thread gives way to others


cdef class Job:
    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        # The rows from ``first`` to ``stop``. ``member`` may pick work space. False for a failure.
        return False


@cython.final
cdef class Team:
    """Inside ``with team:``, the kernels share their work. Helpers start when first needed."""

    def __cinit__(self, Py_ssize_t size):
        self.seats = <Seat*>calloc(size, sizeof(Seat))
        if self.seats == NULL:
            raise MemoryError
        self.size = size
        self.helpers = []
        for member in range(1, size):
            self.seats[member].alarm = PyThread_allocate_lock()
            PyThread_acquire_lock(self.seats[member].alarm, WAIT_LOCK)

    def __dealloc__(self):
        for member in range(1, self.size):
            PyThread_free_lock(self.seats[member].alarm)
        free(self.seats)

    def __enter__(self):
        self.token = _current.set(self)
        return self

    def __exit__(self, *_error):
        _current.reset(self.token)
        counter_swap(&self.is_over, True)
        counter_add(&self.n_jobs, 1)
        self.wake(self.size)
        while self.helpers:
            self.helpers.pop().join()

    cdef object work_space(self, Py_ssize_t n_doubles):
        # A row for each member. No two share a cache line.
        return np.empty((self.size, (n_doubles // 16 + 2) * 16))

    cdef bint share(self, Job job, Py_ssize_t n, Py_ssize_t grain) noexcept nogil:
        # Do n rows, in parts of at least ``grain``. Call it without the GIL, which a job may need.
        cdef Py_ssize_t member, n_members = min(self.size, n // max(grain, 1))
        if n_members < 2 or counter_swap(&self.is_busy, True):  # a job may call a kernel in turn
            return job.do(0, n, 0)
        if not self.is_started:
            with gil:
                self.start()
        self.job = <void*>job
        self.n_rows = n
        self.parts_each = min(n // max(grain, 1) // n_members, MOST_PARTS)
        self.n_parts = self.n_unfinished = n_members * self.parts_each
        self.n_failed = 0
        for member in range(n_members):
            counter_swap(&self.seats[member].parts_left, self.parts_each)
        counter_add(&self.n_jobs, 1)
        self.wake(n_members)
        self.work(0)
        cdef Py_ssize_t n_looks = 0
        while counter_read(&self.n_unfinished):
            n_looks += 1
            if n_looks > EAGER_LOOKS:
                give_way()
        cdef bint is_sound = self.n_failed == 0
        counter_swap(&self.is_busy, False)
        return is_sound

    cdef void work(self, Py_ssize_t member) noexcept nogil:
        # The job is read only once a part of it is claimed, so a helper may come at any time.
        cdef Py_ssize_t k, owner, part, first, stop
        cdef int64_t* parts_left
        for k in range(self.size):
            owner = (member + k) % self.size
            parts_left = &self.seats[owner].parts_left
            while counter_read(parts_left) > 0:
                part = counter_add(parts_left, -1)
                if part <= 0:
                    break
                part = (owner + 1) * self.parts_each - part
                first = self.n_rows * part // self.n_parts
                stop = self.n_rows * (part + 1) // self.n_parts
                if not (<Job>self.job).do(first, stop, member):
                    counter_add(&self.n_failed, 1)
                counter_add(&self.n_unfinished, -1)

    cdef void start(self) noexcept:
        self.is_started = True
        for member in range(1, self.size):
            helper = threading.Thread(target=self.serve, args=(member,), daemon=True)
            try:
                helper.start()
            except RuntimeError:  # the system has no more threads, and fewer do the same work
                return
            self.helpers.append(helper)

    def serve(self, Py_ssize_t member):
        cdef int64_t n_seen
        with nogil:
            while True:
                n_seen = counter_read(&self.n_jobs)
                if counter_read(&self.is_over):
                    break
                self.work(member)
                self.wait(member, n_seen)

    cdef void wait(self, Py_ssize_t member, int64_t n_seen) noexcept nogil:
        cdef Seat* seat = &self.seats[member]
        cdef Py_ssize_t n_looks
        for n_looks in range(EAGER_LOOKS + N_LOOKS):
            if counter_read(&self.n_jobs) != n_seen:
                return
            if n_looks > EAGER_LOOKS:
                give_way()
        counter_swap(&seat.is_asleep, True)
        # Whoever clears the flag first decides: if that is ``wake``, its alarm must be taken.
        if counter_read(&self.n_jobs) == n_seen or not counter_swap(&seat.is_asleep, False):
            PyThread_acquire_lock(seat.alarm, WAIT_LOCK)

    cdef void wake(self, Py_ssize_t n_members) noexcept nogil:
        cdef Py_ssize_t member
        for member in range(1, n_members):
            if counter_swap(&self.seats[member].is_asleep, False):
                PyThread_release_lock(self.seats[member].alarm)


_current = ContextVar("team", default=Team(1))


cpdef Team current_team():
    return _current.get()
