"""Turn weights and random numbers into ancestors, in linear time.

Nothing here draws a random number, so round-off and zero weights have exact tests. Ancestors
come out sorted. No loop looks past the last positive weight, and a particle of weight zero
owns an empty interval, so neither can be chosen whatever the round-off in ``total``.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fmin, ilogb, ldexp
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from .rows cimport Row, address, row_of
from .team cimport Job, Team, current_team
from .vector cimport gather, loops

cdef enum:
    BLOCK = 2048  # particles that are summed together; they fit in the nearest cache
    GRAIN = 16  # blocks that repay a thread


cdef inline Py_ssize_t n_blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


@cython.final
cdef class Weighing(Job):
    cdef const double[::1] a, b
    cdef const int32_t* rows  # of b, or NULL
    cdef double a_scale, b_scale, offset
    cdef float[::1] weights
    cdef double[:, ::1] sums  # of each block's weights, and of their squares

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef int64_t gathered[BLOCK]
        cdef const double* b = <double*>gathered
        cdef Py_ssize_t block, i, size
        for block in range(first, stop):
            i = block * BLOCK
            size = min(BLOCK, self.a.shape[0] - i)
            if self.rows == NULL:
                b = &self.b[i]
            else:
                loops().gather8(
                    <int64_t*>&self.b[0], self.b.shape[0], self.rows + i, gathered, size
                )
            loops().weigh(
                &self.a[i], self.a_scale, b, self.b_scale, self.offset, &self.weights[i], size,
                &self.sums[block, 0],
            )
        return True

    cdef double exponent(self, Py_ssize_t i) noexcept nogil:
        return self.a[i] * self.a_scale - self.b[self.rows[i] if self.rows else i] * self.b_scale


def weigh(const double[::1] a, double a_scale, const double[::1] b, double b_scale, rows=None):
    """For x = a * a_scale - b[rows] * b_scale: w = exp(x - offset), offset, sum w and sum w².

    The offset is -inf if every x is. The largest of the first few x usually serves, and saves a
    pass; if any weight then comes out huge, the true maximum is used.
    """
    cdef Py_ssize_t i, n_seen, n = a.shape[0]
    cdef double total = 0, squares = 0
    cdef Team team = current_team()
    cdef Weighing job = Weighing()
    job.a, job.a_scale = a, a_scale
    job.b, job.b_scale = b, b_scale
    job.rows = NULL if rows is None else <int32_t*>address(rows)
    job.offset = -INFINITY
    job.weights = weights = np.empty(n, np.float32)
    job.sums = np.empty((n_blocks(n), 2))
    for n_seen in (min(n, 64), n):
        with nogil:
            for i in range(n_seen):
                job.offset = max(job.offset, job.exponent(i))
            team.share(job, n_blocks(n), GRAIN)
        total = squares = 0
        for i in range(n_blocks(n)):
            total += job.sums[i, 0]
            squares += job.sums[i, 1]
        if job.offset > -INFINITY and total < 1e12:
            break
    return weights, job.offset, total, squares


cdef Py_ssize_t last_positive(const float[::1] weights) except -1:
    cdef Py_ssize_t last = weights.shape[0] - 1
    while last >= 0 and not weights[last] > 0:
        last -= 1
    if last < 0:
        raise ValueError("no weight is positive")
    return last


@cython.final
cdef class Systematic(Job):
    """A first pass finds each block's mass. Then each knows its children, and a second lists them.

    Masses count children, in fixed point with ``bits`` bits after the point.
    """

    cdef const float[::1] weights  # up to the last positive one
    cdef double scale
    cdef int bits
    cdef uint64_t[::1] masses  # before each block
    cdef int32_t[::1] ancestors
    cdef bint has_masses

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Py_ssize_t block, i, size
        for block in range(first, stop):
            i = block * BLOCK
            size = min(BLOCK, self.weights.shape[0] - i)
            if self.has_masses:
                self.list_children(block, i, i + size)
            else:
                self.masses[block + 1] = loops().mass(&self.weights[i], size, self.scale)
        return True

    cdef void list_children(self, Py_ssize_t block, Py_ssize_t i, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t n = self.ancestors.shape[0]
        cdef Py_ssize_t start = min(<Py_ssize_t>(self.masses[block] >> self.bits), n)
        cdef Py_ssize_t end = min(<Py_ssize_t>(self.masses[block + 1] >> self.bits), n)
        cdef int32_t* marks = &self.ancestors[0]
        if stop == self.weights.shape[0]:
            end = n  # whatever the round-off in the total
        memset(marks + start, 0, 4 * (end - start))
        loops().mark(
            &self.weights[0], i, stop, self.scale, self.bits, self.masses[block], marks, end
        )
        loops().spread(marks + start, end - start)


def systematic(const float[::1] weights, double total, double u):
    """The owners of the points (j + u) / n, for j = 0..n-1."""
    cdef Py_ssize_t block, n = weights.shape[0], n_parents = last_positive(weights) + 1
    cdef Team team = current_team()
    cdef Systematic job = Systematic()
    job.weights = weights[:n_parents]
    job.bits = 32 if n < 2**19 else 50 - ilogb(n)  # so that one particle's mass is below 2^52
    cdef double one = ldexp(1, job.bits)
    job.scale = one * n / total
    job.masses = np.empty(n_blocks(n_parents) + 1, np.uint64)
    job.masses[0] = <uint64_t>fmin((1 - u) * one, one - 1)
    job.ancestors = ancestors = np.empty(n, np.int32)
    with nogil:
        team.share(job, n_blocks(n_parents), GRAIN)
        for block in range(n_blocks(n_parents)):
            job.masses[block + 1] += job.masses[block]
        job.has_masses = True
        team.share(job, n_blocks(n_parents), GRAIN)
    return ancestors


def stratified(const float[::1] weights, double total, const double[::1] u):
    """The owners of the points (j + u[j]) / n, for j = 0..n-1."""
    cdef Py_ssize_t i, first = 0, n = weights.shape[0], last = last_positive(weights)
    cdef double mass = 0, scale = n / total
    result = np.zeros(n + 1, np.int32)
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
    result = np.zeros(n + 1, np.int32)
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


@cython.final
cdef class Gathering(Job):
    cdef Row row
    cdef Py_ssize_t n_sources
    cdef const char* source
    cdef const int32_t* rows
    cdef char* to

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef char* to = self.to + first * self.row.size
        gather(self.row, self.source, self.n_sources, self.rows + first, to, stop - first)
        return True


def take(population, const int32_t[::1] ancestors):
    """``population[ancestors]``, without NumPy's bounds checks and index conversion."""
    cdef Py_ssize_t n = ancestors.shape[0]
    cdef Team team = current_team()
    cdef Gathering job = Gathering()
    result = np.empty((n, *population.shape[1:]), population.dtype)
    job.row = row_of(population)
    job.n_sources = len(population)
    job.source = address(population)
    job.rows = &ancestors[0]
    job.to = address(result)
    with nogil:
        team.share(job, n, n if job.row.is_object else 8 * GRAIN * BLOCK // max(job.row.size, 8))
    return result
