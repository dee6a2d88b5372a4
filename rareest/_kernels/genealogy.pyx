"""Who descends from whom: family sums for the error bar, and walks through an ancestry tree.

A tree is an array of parents. A root has parent -1, and a parent comes before its children.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def family_variance(
    const double[::1] terms, const int32_t[::1] families, const double[:] excess,
    int32_t[::1] slots,
):
    """Estimate the variance of ``sum(terms)``, and return it with each family's total.

    The square of the sum is a sum over pairs. Pairs from different families, multiplied by
    1 + ``excess`` of the one that left the population first, are unbiased for the squared mean;
    the variance is the rest. Terms are in order of leaving, so one backward pass does it.
    ``slots`` is work space: a zero for each family.
    """
    cdef Py_ssize_t i, slot, n_seen = 0
    cdef double term, later = 0, variance = 0
    totals = np.zeros(terms.shape[0] + 1)
    cdef double[::1] sums = totals
    with nogil:
        for i in range(terms.shape[0] - 1, -1, -1):
            n_seen += slots[families[i]] == 0
            slot = slots[families[i]] = slots[families[i]] or n_seen
            term = terms[i]
            variance += term * (term + 2 * sums[slot] - 2 * excess[i] * (later - sums[slot]))
            sums[slot] += term
            later += term
    return variance, totals[1:n_seen + 1]


def prune(int64_t[::1] parents, const int64_t[::1] tips):
    """Drop the nodes that lead to no tip, packing ``parents`` in place.

    Returns each old node's new number, or -1 if it was dropped.
    """
    cdef Py_ssize_t i, kept = 0
    result = np.full(parents.shape[0], -1, np.int64)
    cdef int64_t[::1] number = result
    with nogil:
        for i in range(tips.shape[0]):
            number[tips[i]] = 0
        for i in range(parents.shape[0] - 1, -1, -1):
            if number[i] == 0 and parents[i] >= 0:
                number[parents[i]] = 0
        for i in range(parents.shape[0]):
            if number[i] == 0:
                parents[kept] = number[parents[i]] if parents[i] >= 0 else -1
                number[i] = kept
                kept += 1
    return result


def depths(const int64_t[::1] parents):
    """The number of nodes on the line from the root to each node, both included."""
    cdef Py_ssize_t i
    result = np.empty(parents.shape[0], np.int64)
    cdef int64_t[::1] depth = result
    with nogil:
        for i in range(parents.shape[0]):
            depth[i] = depth[parents[i]] + 1 if parents[i] >= 0 else 1
    return result


def lines(const int64_t[::1] parents, const int64_t[::1] tips, const int64_t[::1] ends):
    """The nodes from root to tip for each tip, end to end; line i stops before ``ends[i]``."""
    cdef Py_ssize_t i, j, node, n = tips.shape[0]
    result = np.empty(ends[n - 1] if n else 0, np.int64)
    cdef int64_t[::1] nodes = result
    with nogil:
        for i in range(n):
            node, j = tips[i], ends[i]
            while node >= 0:
                j -= 1
                nodes[j] = node
                node = parents[node]
    return result


def pass_up(const int64_t[::1] parents, double[::1] weights):
    """Add each node's weight to all its ancestors, in place."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(parents.shape[0] - 1, -1, -1):
            if parents[i] >= 0:
                weights[parents[i]] += weights[i]
