"""Turn weights and random numbers into ancestors, in linear time.

Nothing here draws a random number, so round-off and zero weights have exact tests. Ancestors
come out sorted. No loop looks past the last positive weight, and a particle of weight zero
owns an empty interval, so neither can be chosen whatever the round-off in ``total``.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from .rows cimport Row, address, aligned, copy_row, row_of
from .vector cimport loops


cdef Py_ssize_t last_positive(const float[::1] weights) except -1:
    cdef Py_ssize_t last = weights.shape[0] - 1
    while last >= 0 and not weights[last] > 0:
        last -= 1
    if last < 0:
        raise ValueError("no weight is positive")
    return last


def systematic(const float[::1] weights, double total, double u):
    """The owners of the points (j + u) / n, for j = 0..n-1."""
    cdef Py_ssize_t n = weights.shape[0], last = last_positive(weights)
    result = aligned(np.zeros(n + 17, np.int32), n + 1)
    cdef int32_t* ancestors = <int32_t*>address(result)
    with nogil:
        loops().mark(&weights[0], last + 1, total, u, ancestors, n)
        loops().spread(ancestors, n)
    return result[:n]


def stratified(const float[::1] weights, double total, const double[::1] u):
    """The owners of the points (j + u[j]) / n, for j = 0..n-1."""
    cdef Py_ssize_t i, first = 0, n = weights.shape[0], last = last_positive(weights)
    cdef double mass = 0, scale = n / total
    result = aligned(np.zeros(n + 17, np.int32), n + 1)
    cdef int32_t* ancestors = <int32_t*>address(result)
    with nogil:
        for i in range(last + 1):
            ancestors[first] = i
            mass += weights[i]
            first = min(<Py_ssize_t>(mass * scale), n - 1)
            first += u[first] < mass * scale - first
        loops().spread(ancestors, n)
    return result[:n]


def multinomial(const float[::1] weights, const double[::1] spacings):
    """Independent draws, one fewer than there are exponential ``spacings``.

    The normalised partial sums of the spacings are sorted uniforms (Garnier's linear-time
    selection), so one merge with the cumulated weights finds every owner.
    """
    cdef Py_ssize_t i, j, n = spacings.shape[0] - 1, last = last_positive(weights)
    cdef double mass = 0, length = 0, scale
    cdef bint beyond
    result = np.empty(n, np.int32)
    cdef int32_t* ancestors = <int32_t*>address(result)
    cdef double[::1] edges = np.empty(last + 1), points = np.empty(n + 1)
    with nogil:
        for j in range(n + 1):
            length += spacings[j]
            points[j] = length
        for i in range(last + 1):
            mass += weights[i]
            edges[i] = mass
        scale = mass / length
        i = j = 0
        while j < n and i < last:
            ancestors[j] = i
            beyond = points[j] * scale >= edges[i]
            i += beyond
            j += not beyond
        for j in range(j, n):
            ancestors[j] = last
    return result


def merge(const int64_t[::1] counts, const int32_t[::1] extra):
    """Sorted ancestors: ``counts[i]`` children of each i, and one more for each of ``extra``."""
    cdef Py_ssize_t i, first = 0
    totals = np.array(counts)
    cdef int64_t[::1] children = totals
    for i in range(extra.shape[0]):
        children[extra[i]] += 1
    cdef Py_ssize_t n = totals.sum()
    result = aligned(np.zeros(n + 17, np.int32), n + 1)
    cdef int32_t* ancestors = <int32_t*>address(result)
    with nogil:
        for i in range(children.shape[0]):
            ancestors[first] = i
            first += children[i]
        loops().spread(ancestors, n)
    return result[:n]


def family_scatter(
    const float[::1] weights, double total, const int32_t[::1] families,
    const int32_t[::1] ancestors,
):
    """The sum over families of (children - due)², scaled up from the first thousand particles.

    Each family must be one unbroken run of ``families``.
    """
    cdef Py_ssize_t i, j = 0, n = weights.shape[0], seen = min(n, 1024)
    cdef double surplus = 0, scatter = 0, scale = n / total
    for i in range(seen):
        surplus -= weights[i] * scale
        while j < n and ancestors[j] == i:
            surplus += 1
            j += 1
        if i + 1 == n or families[i + 1] != families[i]:
            scatter += surplus * surplus
            surplus = 0
    return scatter * n / seen


def divide(const double[::1] scores, double level):
    """The indices of the scores at or below the level, and of those above it."""
    cdef Py_ssize_t i, n_low = 0, n = scores.shape[0]
    result = np.empty((2, n + 1), np.int32)
    cdef int32_t[:, ::1] indices = result
    with nogil:
        for i in range(n):
            indices[0, n_low] = indices[1, i - n_low] = i
            n_low += scores[i] <= level
    return result[0, :n_low], result[1, :n - n_low]


def take(population, const int32_t[::1] ancestors):
    """``population[ancestors]``, without NumPy's bounds checks and index conversion."""
    cdef Py_ssize_t j, n = ancestors.shape[0]
    cdef Row row = row_of(population)
    if population.ndim == 1:
        result = aligned(np.empty(n + 64, population.dtype), n)
    else:
        result = np.empty((n, *population.shape[1:]), population.dtype)
    cdef char* source = address(population)
    cdef char* to = address(result)
    with nogil:
        if row.size == 4 and not row.is_object:
            loops().gather4(<int32_t*>source, &ancestors[0], <int32_t*>to, n)
        elif row.size == 8 and not row.is_object:
            loops().gather8(<int64_t*>source, &ancestors[0], <int64_t*>to, n)
        else:
            for j in range(n):
                copy_row(row, to, j, source, ancestors[j])
    return result
