"""Splitting and merging of weighted paths. Each path's offspring carry its weight on average."""

import numpy as np

from libc.stdint cimport int32_t

from .random cimport Stream

cdef double MOST_OFFSPRING = 1000  # at once; the next stride goes on from there
cdef double BELOW_ONE = 1 - 1e-15  # so that one plus a uniform never rounds up to two

cdef enum:
    USUAL_OFFSPRING = 4


cdef void count_knots(
    const double[::1] knots, const double[::1] values, int32_t[::1] counts
) noexcept nogil:
    # Those at or below each value. All bisections go in step, so none waits for its last load.
    cdef Py_ssize_t i, n = values.shape[0]
    cdef int32_t half, size = <int32_t>knots.shape[0]
    while size > 1:
        half = size // 2
        for i in range(n):
            counts[i] += half * (knots[counts[i] + half - 1] <= values[i])
        size -= half
    for i in range(n):
        counts[i] += knots[counts[i]] <= values[i]


def keep_in_windows(
    Stream stream, const double[::1] guide, const double[::1] knots, const double[::1] targets,
    double scale, double width, const double[::1] weights, const unsigned char[::1] ended,
):
    """Split the paths that are too heavy, and play roulette with those that are too light.

    A path with k knots at or below its guide aims at the weight ``scale * targets[k]``, and is
    left alone within a factor ``width`` of that. Returns the ancestors, and their new weights.
    """
    cdef Py_ssize_t i, j, n = weights.shape[0], total = 0
    cdef int32_t[::1] counts = np.zeros(n, np.int32)
    cdef double[::1] each = np.empty(n)
    cdef double target
    cdef double[2] choices
    count_knots(knots, guide, counts)
    stream.fill_uniform(&each[0], n)

    # What becomes of a path is as good as random, so both loops do without branches on it.
    for i in range(n):
        target = scale * targets[counts[i]]
        choices[0] = max(target, weights[i] * (1 / MOST_OFFSPRING))
        choices[1] = weights[i]
        target = choices[(target < width * weights[i]) & (weights[i] < width * target)]
        counts[i] = <int32_t>(weights[i] / target + each[i] * BELOW_ONE) * (not ended[i])
        each[i] = target
        total += counts[i]

    result = np.empty(total + USUAL_OFFSPRING, np.int32), np.empty(total + USUAL_OFFSPRING)
    cdef int32_t[::1] ancestors = result[0]
    cdef double[::1] new_weights = result[1]
    total = 0
    for i in range(n):
        for j in range(USUAL_OFFSPRING):  # the next path overwrites those that are too many
            ancestors[total + j] = i
            new_weights[total + j] = each[i]
        for j in range(USUAL_OFFSPRING, counts[i]):
            ancestors[total + j] = i
            new_weights[total + j] = each[i]
        total += counts[i]
    return result[0][:total], result[1][:total]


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
