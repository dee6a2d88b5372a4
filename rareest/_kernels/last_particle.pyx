"""The order of events in the last-particle algorithm.

The algorithm replaces one particle at a time, but its moves need not be *computed* one at a
time. A particle's successor starts from a parent drawn among the others, and a parent that
scores higher cannot change before that particle's turn. So successors of the lowest few can be
worked out together, ahead of time, and the outcome has exactly the law of the one-by-one loop.
"""

import numpy as np

from libc.math cimport isnan, log, log1p
from libc.stdint cimport int32_t, int64_t

from .heap cimport Item, pop, push
from .random cimport Stream
from .rows cimport Row, address, copy_row, row_of


def make_heap(const double[::1] scores):
    cdef int64_t i, size = 0
    heap = np.empty((scores.shape[0], 2), np.int64)
    cdef Item* items = <Item*>address(heap)
    for i in range(scores.shape[0]):
        push(items, &size, scores[i], i)
    return heap


def plan(
    Stream stream, heap, const double[::1] scores, const double[::1] next_scores,
    int32_t[::1] parents, Py_ssize_t window, double ceiling,
):
    """Of the lowest ``window`` particles, those whose successor can be computed now.

    A successor already computed has a ``next_scores`` that is not NaN. ``parents`` holds each
    particle's drawn parent, or -1. A parent with the same score dies with it, and is drawn again.
    """
    cdef int64_t n = scores.shape[0], size = n, k, i, n_ready = 0, n_seen = 0
    cdef Item* items = <Item*>address(heap)
    cdef int32_t[::1] seen = np.empty(n, np.int32)
    result = np.empty(n, np.int32)
    cdef int32_t[::1] ready = result
    with nogil:
        while size and items[0].key < ceiling and (
            n_seen < window or items[0].key == scores[seen[n_seen - 1]]
        ):
            seen[n_seen] = pop(items, &size).slot
            n_seen += 1
        for k in range(n_seen):
            i = seen[k]
            if size == 0 and scores[i] == scores[seen[n_seen - 1]]:
                break  # nobody is higher yet
            if isnan(next_scores[i]):
                while parents[i] < 0 or scores[parents[i]] == scores[i]:
                    parents[i] = stream.below(n)
                if scores[parents[i]] > scores[i]:
                    ready[n_ready] = i
                    n_ready += 1
        for k in range(n_seen):
            push(items, &size, scores[seen[k]], seen[k])
    return result[:n_ready]


def commit(
    heap, *, points, double[::1] scores, int32_t[::1] families,
    next_points, double[::1] next_scores, int32_t[::1] next_families,
    double log_weight, double log_factors, double log_floor,
):
    """Replace the lowest particles, in order, for as long as their successors are ready.

    Each successor's arrays are left holding the particle that it replaced. Returns the slots
    replaced, then the log weights and the log f products: of each at its death, and last of the
    living.
    """
    cdef int64_t n = scores.shape[0], size = n, k, i, n_tied, n_dead = 0
    cdef double level, kept, squares
    cdef bint all_ready = True
    cdef Item* items = <Item*>address(heap)
    cdef Row row = row_of(points)
    spare = points[:1].copy()
    cdef char* x = address(points)
    cdef char* next_x = address(next_points)
    cdef char* held = address(spare)
    cdef char[::1] replaced = np.zeros(n, np.int8)
    slots = np.empty(2 * n, np.int32)
    logs = np.empty((2, 2 * n))
    cdef int32_t[::1] dead = slots
    cdef double[:, ::1] at_death = logs
    with nogil:
        while all_ready and log_weight > log_floor:
            level = items[0].key
            n_tied = 0
            while size and items[0].key == level:
                i = dead[n_dead + n_tied] = pop(items, &size).slot
                all_ready &= not (isnan(next_scores[i]) or replaced[i])
                n_tied += 1
            for k in range(n_dead, n_dead + n_tied):
                i = dead[k]
                if all_ready:
                    scores[i], next_scores[i] = next_scores[i], scores[i]
                    families[i], next_families[i] = next_families[i], families[i]
                    copy_row(row, held, 0, x, i)
                    copy_row(row, x, i, next_x, i)
                    copy_row(row, next_x, i, held, 0)
                    replaced[i] = True
                    at_death[0, k] = log_weight
                    at_death[1, k] = log_factors
                push(items, &size, scores[i], i)
            if all_ready:
                n_dead += n_tied
                kept = n - n_tied
                log_weight += log(kept / n)
                if kept > 1:  # the mean sum of squared offspring numbers, for independent parents
                    squares = kept + 3 * n_tied + n_tied * (n_tied - 1) / kept
                    log_factors += log1p(-squares / n / n) - log1p(-1 / kept)
    at_death[0, n_dead] = log_weight
    at_death[1, n_dead] = log_factors
    return slots[:n_dead].copy(), logs[0, :n_dead + 1].copy(), logs[1, :n_dead + 1].copy()
