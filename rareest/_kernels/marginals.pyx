"""From standard normals to physical inputs: by formula for the common families, else by table.

Each formula works from the tail probability on its own side, never from 1 minus the other, so
it keeps its precision out to 37 standard deviations.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, copysign, exp, fabs, floor, isinf, log, sqrt

from .rows cimport address
from .team cimport Job, Team, current_team
from .vector cimport loops

CLOSED_FAMILIES = ("norm", "lognorm", "uniform", "expon", "gumbel_r", "gumbel_l", "weibull_min")
FAMILIES = (*CLOSED_FAMILIES, "table", "smooth", "rounded")

cdef enum:
    NORMAL, LOGNORMAL, UNIFORM, EXPONENTIAL, GUMBEL_MAX, GUMBEL_MIN, WEIBULL, TABLE, SMOOTH, ROUNDED

cdef enum:  # the columns of ``Transform.tables``
    FIRST_CUT, N_CUTS, FIRST_VALUE

cdef enum:
    COLUMN = 128  # values of one input that are transformed together
    GRAIN = 4096  # values that repay a thread

cdef struct Piece:
    # y is a polynomial in (z - start) * inverse_width, and x comes from y as in _side.py.
    double start, inverse_width
    double coefficients[6]
    double origin, end


cdef inline double quantile(const Piece* piece, double z) noexcept nogil:
    cdef double y = 0, place = min(max((z - piece.start) * piece.inverse_width, 0), 1)
    cdef int k
    for k in range(5, -1, -1):
        y = y * place + piece.coefficients[k]
    if isinf(piece.end):
        return piece.origin + copysign(exp(min(y, 709)), piece.end)
    cdef double rest = (piece.end - piece.origin) / (1 + exp(fabs(y)))
    return piece.origin + rest if y < 0 else piece.end - rest


cdef inline double nearest_whole(const Piece* piece, double x) noexcept nogil:
    # Halves go inwards, since the support ends on one.
    return ceil(x - 0.5) if piece.end > piece.origin else floor(x + 0.5)


cdef inline void scale_by(double factor, double* z, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        z[i] *= factor


cdef void to_uniform(double low, double width, double* z, Py_ssize_t n) noexcept nogil:
    cdef double tail[COLUMN]
    cdef double[2] ends = [low, low + width]
    cdef Py_ssize_t i
    loops().tails(z, tail, n)
    for i in range(n):
        z[i] = ends[z[i] > 0] + width * copysign(tail[i], (z[i] <= 0) - 0.5)


cdef double truncated_normal(Stream stream, double low, double high, double old) noexcept nogil:
    # A standard normal in (low, high], by rejection (Robert, 1995); ``old`` if it takes too long.
    cdef double draws[2]
    cdef double z, sign = -1 if fabs(high) < fabs(low) else 1
    cdef double near = low if sign > 0 else -high, width = high - low
    cdef double rate = (near + sqrt(near * near + 4)) / 2
    cdef int _attempt
    for _attempt in range(20):
        if width * rate < 1:
            stream.fill_uniform(draws, 2)
            z = near + width * draws[0]
            if draws[1] > exp((max(near, 0) ** 2 - z * z) / 2):
                continue
        elif near < 0:
            stream.fill_normal(&z, 1)
        else:
            stream.fill_uniform(draws, 2)
            z = near - log(draws[0]) / rate
            if draws[1] > exp(-(z - rate) ** 2 / 2):
                continue
        if low < sign * z <= high:
            return sign * z
    return old


@cython.final
cdef class Transform:
    """x[j] = loc + scale * family(z[j], shape), where z = u @ mixing, or u without one.

    ``parameters`` has a row (loc, scale, shape) for each input, and ``tables`` one that says where
    its part of ``cuts`` and of ``values`` lies. z falls in the cell of the first cut that is not
    below it; the last cut is inf. A cell has one value in a table, and a ``Piece`` in a smooth or
    a rounded law.
    """

    def __init__(self, kinds, parameters, tables, cuts, values, mixing):
        self.kinds, self.parameters, self.tables = kinds, parameters, tables
        self.cuts, self.values = cuts, values
        self.is_mixed = mixing is not None
        if self.is_mixed:
            self.mixing = mixing

    cdef void apply(self, Py_ssize_t n, const double* u, double* x) noexcept nogil:
        cdef double column[COLUMN]
        cdef const double* z
        cdef Py_ssize_t i, j, size, d = self.kinds.shape[0]
        while n > 0:
            size = min(n, COLUMN)
            z = u
            if self.is_mixed:
                self.mix(size, u, x)
                z = x
            for j in range(d):
                for i in range(size):
                    column[i] = z[i * d + j]
                self.apply_to_column(j, column, size)
                for i in range(size):
                    x[i * d + j] = column[i]
            u += size * d
            x += size * d
            n -= size

    cdef void mix(self, Py_ssize_t n, const double* u, double* z) noexcept nogil:
        cdef Py_ssize_t i, j, k, d = self.kinds.shape[0]
        for i in range(n):
            for j in range(d):
                z[i * d + j] = 0
            for k in range(d):
                for j in range(d):
                    z[i * d + j] += u[i * d + k] * self.mixing[k, j]

    cdef void apply_to_column(self, Py_ssize_t j, double* z, Py_ssize_t n) noexcept nogil:
        cdef double loc = self.parameters[j, 0], scale = self.parameters[j, 1]
        cdef double shape = self.parameters[j, 2]
        cdef int64_t kind = self.kinds[j]
        cdef const Piece* piece
        cdef double work[COLUMN]
        cdef Py_ssize_t i
        if kind == UNIFORM:
            to_uniform(loc, scale, z, n)
            return
        if kind == LOGNORMAL:
            scale_by(shape, z, n)
            loops().exps(z, n)
        elif kind == EXPONENTIAL:
            loops().exponentials(z, work, n)
        elif kind == GUMBEL_MAX:
            scale_by(-1, z, n)
            loops().exponentials(z, work, n)
            loops().logs(z, n)
            scale = -scale
        elif kind == GUMBEL_MIN:
            loops().exponentials(z, work, n)
            loops().logs(z, n)
        elif kind == WEIBULL:
            loops().exponentials(z, work, n)
            loops().logs(z, n)
            scale_by(1 / shape, z, n)
            loops().exps(z, n)
        elif kind == TABLE:
            scale = 1
            for i in range(n):
                z[i] = self.values[self.tables[j, FIRST_VALUE] + self.cell(j, z[i])]
        elif kind != NORMAL:
            for i in range(n):
                piece = <Piece*>&self.values[self.tables[j, FIRST_VALUE]] + self.cell(j, z[i])
                z[i] = quantile(piece, z[i])
                if kind == ROUNDED:
                    z[i] = nearest_whole(piece, z[i])
        for i in range(n):
            z[i] = loc + scale * z[i]

    cdef Py_ssize_t cell(self, Py_ssize_t j, double z) noexcept nogil:
        cdef Py_ssize_t half, k = 0, size = self.tables[j, N_CUTS]
        cdef const double* cuts = &self.cuts[self.tables[j, FIRST_CUT]]
        while size > 1:
            half = size // 2
            k += half * (z > cuts[k + half - 1])
            size -= half
        return k

    cdef void refresh(self, Stream stream, Py_ssize_t n, double* u, double* spare) noexcept nogil:
        # Redraw each discrete input's normal among those that give the same value. That costs no
        # model call, and stops a value that has just changed from changing straight back.
        cdef Py_ssize_t _row, j, k, d = self.kinds.shape[0]
        cdef double low
        for _row in range(n):
            stream.fill_normal(spare, d)
            for j in range(d):
                if self.kinds[j] == TABLE:
                    k = self.tables[j, FIRST_CUT] + self.cell(j, u[j])
                    low = self.cuts[k - 1] if k > self.tables[j, FIRST_CUT] else -INFINITY
                    if low < spare[j] <= self.cuts[k]:
                        u[j] = spare[j]
                    else:
                        u[j] = truncated_normal(stream, low, self.cuts[k], u[j])
            u += d

    def __call__(self, u):
        u = np.ascontiguousarray(u, np.float64)
        x = np.empty(u.shape)
        cdef Py_ssize_t n = len(u)
        cdef Team team = current_team()
        cdef Transforming job = Transforming()
        job.transform = self
        job.u = <double*>address(u)
        job.x = <double*>address(x)
        with nogil:
            team.share(job, n, GRAIN // self.kinds.shape[0])
        return x


@cython.final
cdef class Transforming(Job):
    cdef Transform transform
    cdef const double* u
    cdef double* x

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Py_ssize_t offset = first * self.transform.kinds.shape[0]
        self.transform.apply(stop - first, self.u + offset, self.x + offset)
        return True
