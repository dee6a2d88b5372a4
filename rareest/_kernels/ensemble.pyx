"""Splitting and merging of weighted paths. Each path's offspring carry its weight on average."""

import numpy as np

from libc.stdint cimport int32_t

from .random cimport Stream

cdef double MOST_OFFSPRING = 1000  # at once; the next stride goes on from there


cdef inline Py_ssize_t n_at_or_below(const double[::1] knots, double value) noexcept nogil:
    cdef Py_ssize_t half, k = 0, size = knots.shape[0]
    while size > 1:
        half = size // 2
        k += half * (knots[k + half - 1] <= value)
        size -= half
    return k + (knots[k] <= value)


def keep_in_windows(
    Stream stream, const double[::1] guide, const double[::1] knots, const double[::1] targets,
    double scale, double width, const double[::1] weights, const unsigned char[::1] ended,
):
    """Split the paths that are too heavy, and play roulette with those that are too light.

    A path with k knots at or below its guide aims at the weight ``scale * targets[k]``, and is
    left alone within a factor ``width`` of that. Returns the ancestors, and their new weights.
    """
    cdef Py_ssize_t i, j, n = weights.shape[0], total = 0
    cdef double target, u
    cdef int32_t[::1] counts = np.empty(n, np.int32)
    cdef double[::1] each = np.empty(n)
    for i in range(n):
        target = scale * targets[n_at_or_below(knots, guide[i])]
        counts[i] = not ended[i]
        each[i] = weights[i]
        if counts[i] and not (target < width * weights[i] and weights[i] < width * target):
            each[i] = max(target, weights[i] / MOST_OFFSPRING)
            stream.fill_uniform(&u, 1)
            counts[i] = <int32_t>(weights[i] / each[i] + u)
        total += counts[i]

    result = np.empty(total, np.int32), np.empty(total)
    cdef int32_t[::1] ancestors = result[0]
    cdef double[::1] new_weights = result[1]
    total = 0
    for i in range(n):
        for j in range(counts[i]):
            ancestors[total + j] = i
            new_weights[total + j] = each[i]
        total += counts[i]
    return result


def add_by_bins(
    const double[:] values, const double[::1] weights, Py_ssize_t n_bins, double floor,
    double share, double[::1] chances,
):
    """Add ``share`` to the chances: evenly over equal bins of the values, and by weight within.

    A bin that weighs less than ``floor`` gets less. Returns each path's bin, and the bins' weights.
    """
    cdef Py_ssize_t i, n = values.shape[0]
    cdef double low = values[0], high = values[0], total = 0
    for i in range(n):
        low = min(low, values[i])
        high = max(high, values[i])
    result = np.zeros(n, np.int32), np.zeros(n_bins)
    cdef int32_t[::1] bins = result[0]
    cdef double[::1] masses = result[1]
    cdef double place
    for i in range(n):
        place = (values[i] - low) / (high - low) * n_bins
        if place > 0:  # and so not NaN
            bins[i] = <int32_t>min(place, n_bins - 1.0)
        masses[bins[i]] += weights[i]
    for i in range(n_bins):
        if masses[i] > 0:
            total += masses[i] / (masses[i] + floor)
    for i in range(n):
        chances[i] += share / total * weights[i] / (masses[bins[i]] + floor)
    return result


def resample_by_bins(
    Stream stream, const double[::1] chances, const int32_t[::1] bins, Py_ssize_t n_bins,
    const double[::1] weights, Py_ssize_t size,
):
    """Systematic resampling in the order of the bins. Returns the ancestors and their weights."""
    cdef Py_ssize_t i, k, n = chances.shape[0], n_drawn = 0
    cdef Py_ssize_t[::1] starts = np.zeros(n_bins + 1, np.intp)
    cdef int32_t[::1] order = np.empty(n, np.int32)
    cdef double u, total = 0, due = 0
    for i in range(n):
        starts[bins[i] + 1] += 1
        total += chances[i]
    for k in range(n_bins):
        starts[k + 1] += starts[k]
    for i in range(n):
        order[starts[bins[i]]] = i
        starts[bins[i]] += 1

    result = np.empty(size, np.int32), np.empty(size)
    cdef int32_t[::1] ancestors = result[0]
    cdef double[::1] new_weights = result[1]
    stream.fill_uniform(&u, 1)
    for k in range(n):
        i = order[k]
        due += chances[i] * size / total
        while n_drawn < size and n_drawn + u < due:
            ancestors[n_drawn] = i
            new_weights[n_drawn] = weights[i] * total / (chances[i] * size)
            n_drawn += 1
    return result[0][:n_drawn], result[1][:n_drawn]
