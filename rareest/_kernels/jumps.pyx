"""Gillespie's direct method (1977). A state is a row of coordinates, and then a clock.

A path whose next jump would come after the horizon stays where it is, with its clock at the
horizon. So does one that cannot jump at all; without a horizon, its clock becomes infinite.
"""

import numpy as np

from libc.math cimport INFINITY

from .blocks cimport Block
from .dynamics cimport Dynamics
from .vector cimport loops

cdef struct Jumps:
    Py_ssize_t count, dim
    const double* changes  # a row for each jump, and a last one of zeros
    double horizon


cdef inline bint jump_each(
    Jumps jumps, Py_ssize_t dim, Py_ssize_t n, const double* x, const double* rates,
    const double* uniforms, double* waits, double* moved, double* bare,
) noexcept nogil:
    # Two uniforms for each path. ``bare`` gets the new states without their clocks.
    cdef Py_ssize_t i, j, chosen, k = jumps.count
    cdef double total, lowest = 0, highest = 0, mark, clock
    cdef bint is_number = True
    for i in range(n):
        waits[i] = uniforms[2 * i]
    loops().negative_log(waits, n)
    for i in range(n):
        total = 0
        for j in range(k):
            total += rates[i * k + j]
            lowest = min(lowest, rates[i * k + j])
        highest = max(highest, total)
        is_number &= total == total
        clock = x[i * (dim + 1) + dim] + waits[i] / total

        # Counting the partial sums up to the mark takes no branch, and never picks a rate of 0.
        mark = uniforms[2 * i + 1] * total if clock < jumps.horizon else INFINITY
        total = 0
        chosen = 0
        for j in range(k):
            total += rates[i * k + j]
            chosen += total <= mark
        for j in range(dim):
            bare[i * dim + j] = x[i * (dim + 1) + j] + jumps.changes[chosen * dim + j]
            moved[i * (dim + 1) + j] = bare[i * dim + j]
        moved[i * (dim + 1) + dim] = min(clock, jumps.horizon)
    return is_number and lowest >= 0 and highest < INFINITY


cdef bint jump_all(
    Jumps jumps, Py_ssize_t n, const double* x, const double* rates, const double* uniforms,
    double* waits, double* moved, double* bare,
) noexcept nogil:
    # Returns whether all rates were finite and at least 0. A constant size unrolls the loops.
    if jumps.dim == 1:
        return jump_each(jumps, 1, n, x, rates, uniforms, waits, moved, bare)
    if jumps.dim == 2:
        return jump_each(jumps, 2, n, x, rates, uniforms, waits, moved, bare)
    return jump_each(jumps, jumps.dim, n, x, rates, uniforms, waits, moved, bare)


cdef Jumps jumps_of(const double[:, ::1] changes, double horizon):
    return Jumps(changes.shape[0] - 1, changes.shape[1], &changes[0, 0], horizon)


def jump(
    const double[:, ::1] x, const double[:, ::1] rates, const double[:, ::1] uniforms, changes,
    double horizon,
):
    """The states after one jump each, or None if a rate is negative, infinite or NaN."""
    cdef Py_ssize_t n = x.shape[0]
    cdef Jumps jumps = jumps_of(changes, horizon)
    result = np.empty((n, x.shape[1]))
    cdef double[:, ::1] moved = result
    cdef double[::1] work = np.empty(n * x.shape[1] + 1)
    cdef bint is_sound = jump_all(
        jumps, n, &x[0, 0], &rates[0, 0], &uniforms[0, 0], &work[0], &moved[0, 0], &work[n]
    )
    return result if is_sound else None


cdef api int never(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = 0
    return 0


cdef class JumpDynamics(Dynamics):
    """The rates stand in the place of the step. They and the observers see no clock."""

    cdef object changes
    cdef Jumps jumps
    cdef bint has_target
    cdef double[:, ::1] bare, rates, waits

    def __init__(
        self, Block rates, changes, double horizon, observers, bint has_target, Block guide=None
    ):
        self.changes = changes
        self.jumps = jumps_of(changes, horizon)
        self.has_target = has_target
        Dynamics.__init__(self, rates, observers, self.jumps.dim + 1, 2, guide, draws_uniforms=True)
        self.bare = self.team.work_space(self.block * self.jumps.dim)
        self.rates = self.team.work_space(self.block * self.jumps.count)
        self.waits = self.team.work_space(self.block)

    cdef bint advance_block(
        self, Py_ssize_t n, const double* x, const double* noise, double* moved, double** seen,
        Py_ssize_t member,
    ) noexcept nogil:
        cdef Py_ssize_t i, j, dim = self.jumps.dim
        cdef double* bare = &self.bare[member, 0]
        cdef double* rates = &self.rates[member, 0]
        for j in range(dim):
            for i in range(n):
                bare[i * dim + j] = x[i * (dim + 1) + j]
        if self.step.function(n, dim, 0, self.t, bare, NULL, rates, self.step.data):
            return False
        if not jump_all(self.jumps, n, x, rates, noise, &self.waits[member, 0], moved, bare):
            return False
        if not self.observe(n, dim, bare, seen):
            return False
        for i in range(n):
            if moved[i * (dim + 1) + dim] >= self.jumps.horizon:
                seen[1][i] = 1
                if self.has_target:
                    seen[2][i] = 0
        return True
