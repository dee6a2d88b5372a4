"""Jumps that are tilted towards the event (L'Ecuyer and Tuffin, 2011).

If h is the chance of the event, the rates r_j h(y_j) / h(x) to the successors y_j give every path
the same weight. An approximation of h stands in for it. Before a horizon, h falls with time at some
rate κ, so the tilted wait has the rate R + κ, where R is the sum of the r_j, and ends in time.

That alone would never show a miss, nor anything that the approximation overlooks. So a path gives
the tilt up at a random point of its way, and goes on by the model's own rates. Summing over that
point leaves a mixture for each jump, in which the tilt has the share ``belief``.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, isnan, log, log1p
from libc.stdint cimport int32_t, int64_t

from .random cimport Stream

cpdef enum Kind:  # of a state
    OPEN, EXPANDED, HIT, MISSED

cdef struct Walker:
    double clock, best, log_ratio
    double belief  # that it still follows the tilt, given its path
    double persistence  # the same beforehand, for a path that has come so far
    double log_first  # log h at its start
    int64_t steps, node, kind

cdef struct Policy:
    double horizon
    double given_up_at_once, given_up_on_the_way  # shares of the paths

WALKER = np.dtype(
    [(name, np.float64) for name in "clock best log_ratio belief persistence log_first".split()]
    + [(name, np.int64) for name in ("steps", "node", "kind")]
)

cdef double MOST_DECAY = 5  # of log h, over the time that κ is measured on


cdef inline double look_ahead(double total, double time_left) noexcept nogil:
    return min(1 / total, time_left / 2)


cdef inline Py_ssize_t pick(const double* weights, Py_ssize_t k, double mark) noexcept nogil:
    cdef Py_ssize_t j, chosen = 0
    for j in range(k):
        if weights[j] > 0:
            chosen = j
            mark -= weights[j]
            if mark < 0:
                break
    return chosen


cdef inline double share_of_tilt(Walker* w, const Policy* policy, double log_h) noexcept nogil:
    # Paths give up evenly over the decades between the start and the event.
    if isnan(w.log_first):
        w.log_first = min(log_h, -1e-9)
    cdef double progress = min(max(1 - log_h / w.log_first, 0), 1)
    cdef double persistence = 1 - policy.given_up_at_once - policy.given_up_on_the_way * progress
    if persistence < w.persistence:
        w.belief *= persistence / w.persistence
        w.persistence = persistence
    return w.belief


cdef Py_ssize_t tilted_jump(
    Walker* w, const Policy* policy, Py_ssize_t k, const double* rates, const double* now,
    const double* later, const double* u, double* chances,
) noexcept nogil:
    # ``now`` is log h of each successor, and ``later`` the same after ``look_ahead``. It takes
    # three uniforms. Returns the jump, or k if there is none in time.
    cdef Py_ssize_t j
    cdef double total = 0, top = -INFINITY, tilted = 0, tilted_later = 0
    cdef double left = policy.horizon - w.clock
    cdef double share = 0, pace = 0, in_time = 1, wait, gain, mixed
    for j in range(k):
        if rates[j] > 0:
            total += rates[j]
            top = max(top, now[j])

    if top > -INFINITY and w.belief > 0:
        for j in range(k):
            chances[j] = rates[j] * exp(now[j] - top) if rates[j] > 0 else 0
            tilted += chances[j]
        pace = total
        if left < INFINITY:
            for j in range(k):
                tilted_later += rates[j] * exp(later[j] - top) if rates[j] > 0 else 0
            pace += min(max(log(tilted / tilted_later), 0), MOST_DECAY) / look_ahead(total, left)
            in_time = -expm1(-pace * left)
        share = share_of_tilt(w, policy, top + log(tilted / total))

    if u[0] < share:
        wait = -log1p(-u[1] * in_time) / pace
        j = pick(chances, k, u[2] * tilted)
    else:
        wait = -log(u[1]) / total
        j = pick(rates, k, u[2] * total)
    w.steps += 1
    w.clock = min(w.clock + wait, policy.horizon)
    if w.clock == policy.horizon:
        w.log_ratio -= log1p(-share) if share < 1 else 0
        w.kind = MISSED
        return k
    if share > 0:
        gain = chances[j] / (tilted * rates[j]) * pace / in_time * exp((total - pace) * wait)
        mixed = share * gain + (1 - share)
        w.log_ratio -= log(mixed)
        w.belief = share * gain / mixed
    return j


def look_aheads(const double[::1] totals, const double[::1] times_left):
    """The times after which ``later`` is to be taken."""
    return np.array([look_ahead(totals[i], times_left[i]) for i in range(totals.shape[0])])


def jump_once(
    Stream stream, Walker[::1] walkers, Policy policy, const double[:, ::1] rates,
    const double[:, ::1] now, const double[:, ::1] later,
):
    """Returns the jump that each walker makes."""
    cdef Py_ssize_t i, k = rates.shape[1]
    cdef double u[3]
    cdef double[::1] work = np.empty(k)
    result = np.empty(walkers.shape[0], np.intp)
    cdef Py_ssize_t[::1] jumps = result
    for i in range(walkers.shape[0]):
        stream.fill_uniform(u, 3)
        jumps[i] = tilted_jump(
            &walkers[i], &policy, k, &rates[i, 0], &now[i, 0], &later[i, 0], u, &work[0]
        )
    return result


cdef inline double at_time(const double* row, Py_ssize_t n_stages, double share) noexcept nogil:
    # A row has log h for 0 to n_stages stages of the horizon left, and ``share`` of it is left.
    if n_stages == 0 or row[n_stages] == -INFINITY:
        return row[n_stages]
    cdef Py_ssize_t below = min(<Py_ssize_t>(share * n_stages), n_stages - 1)
    return row[below] + (share * n_stages - below) * (row[below + 1] - row[below])


def look_up(const double[:, ::1] log_h, const int32_t[::1] rows, const double[::1] shares):
    """log h in these rows, with these shares of the horizon left."""
    cdef Py_ssize_t i, n_stages = log_h.shape[1] - 1
    return np.array([at_time(&log_h[rows[i], 0], n_stages, shares[i]) for i in range(len(rows))])


def walk_in_table(
    Stream stream, Walker[::1] walkers, Policy policy, int64_t max_steps, int64_t quota, *,
    const int32_t[::1] kinds, const double[::1] scores, const int32_t[::1] rows,
    const double[::1] offsets, const double[:, ::1] rates, const int32_t[:, ::1] successors,
    const double[:, ::1] log_h,
):
    """Move each walker for as long as the table has its rates, by ``quota`` jumps in all.

    _table.py says what the arrays hold.
    """
    cdef Py_ssize_t i, j, node, here, k = rates.shape[1], n_stages = log_h.shape[1] - 1
    cdef double[:, ::1] work = np.empty((3, k))
    cdef double u[3]
    cdef double total, left, sooner
    cdef const double* row
    cdef Walker* w
    with nogil:
        for i in range(walkers.shape[0]):
            w = &walkers[i]
            while w.kind == EXPANDED and w.steps < max_steps and quota > 0:
                quota -= 1
                here = rows[w.node]
                total = 0
                for j in range(k):
                    total += rates[here, j]
                left = policy.horizon - w.clock
                sooner = left - look_ahead(total, left)
                for j in range(k):
                    node = successors[here, j]
                    row = &log_h[rows[node], 0]
                    work[0, j] = offsets[node] + at_time(row, n_stages, left / policy.horizon)
                    work[1, j] = offsets[node] + at_time(row, n_stages, sooner / policy.horizon)
                stream.fill_uniform(u, 3)
                j = tilted_jump(
                    w, &policy, k, &rates[here, 0], &work[0, 0], &work[1, 0], u, &work[2, 0]
                )
                if j < k:
                    w.node = successors[here, j]
                    w.kind = kinds[w.node]
                    w.best = max(w.best, scores[w.node])
