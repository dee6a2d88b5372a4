"""What NumPy does too, but too slowly for a large population, or on one core only."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .rows cimport address
from .team cimport Job, Team, current_team

cdef Py_ssize_t GRAIN_BYTES = 1 << 18  # that repay a thread
cdef Py_ssize_t LEAST_SAMPLED = 2000  # values; fewer are partitioned as they are
cdef double BRACKET_ERRORS = 3.5  # a bracket that fails costs time alone


@cython.final
cdef class Copying(Job):
    cdef const char* source
    cdef char* to

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        memcpy(self.to + first, self.source + first, stop - first)
        return True


@cython.final
cdef class Filling(Job):
    cdef int64_t word
    cdef int64_t* to

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef int64_t word = self.word
        cdef int64_t* to = self.to
        cdef Py_ssize_t i
        for i in range(first, stop):
            to[i] = word
        return True


def copy_into(to, source):
    """``to[:] = source``, for a contiguous ``to`` that does not overlap the array ``source``."""
    cdef Team team = current_team()
    cdef Py_ssize_t n_bytes = to.nbytes
    cdef Copying copying = Copying()
    cdef Filling filling = Filling()
    is_plain = to.dtype == source.dtype and source.flags.c_contiguous and not to.dtype.hasobject
    if is_plain and to.shape == source.shape:
        copying.source = address(source)
        copying.to = address(to)
        with nogil:
            team.share(copying, n_bytes, GRAIN_BYTES)
    elif is_plain and source.nbytes == to.itemsize == 8:
        memcpy(&filling.word, address(source), 8)
        filling.to = <int64_t*>address(to)
        with nogil:
            team.share(filling, n_bytes // 8, GRAIN_BYTES // 8)
    else:
        to[:] = source


def order_statistic(const double[::1] values, Py_ssize_t k):
    """``sorted(values)[k]``. A sample brackets it first, as in Floyd and Rivest (1975)."""
    cdef Py_ssize_t i, n = values.shape[0], n_below = 0, n_inside = 0
    if n < LEAST_SAMPLED:
        return float(np.partition(values, k)[k])
    sample = np.sort(np.asarray(values)[::int(n ** (1.0 / 3))])
    cdef double share = (k + 0.5) / n
    cdef double rank = share * len(sample)
    cdef double margin = BRACKET_ERRORS * sqrt(rank * (1 - share)) + 1
    cdef double low = sample[int(rank - margin)] if rank > margin else -np.inf
    cdef double high = sample[int(rank + margin)] if rank + margin < len(sample) else np.inf

    inside = np.empty(n)
    cdef double* kept = <double*>address(inside)
    with nogil:
        for i in range(n):
            kept[n_inside] = values[i]
            n_below += values[i] < low
            n_inside += (values[i] >= low) & (values[i] <= high)
    if not n_below <= k < n_below + n_inside:
        return float(np.partition(values, k)[k])
    return float(np.partition(inside[:n_inside], k - n_below)[k - n_below])
