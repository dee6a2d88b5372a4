"""From standard normals to physical inputs: by formula for the common families, else by table.

Each formula works from the tail probability on its own side, never from 1 minus the other, so
it keeps its precision out to 37 standard deviations.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_SQRT1_2, ceil, copysign, erfc, exp, fabs, floor, isinf
from libc.math cimport log, log1p, pow, sqrt

from .rows cimport address

CLOSED_FAMILIES = ("norm", "lognorm", "uniform", "expon", "gumbel_r", "gumbel_l", "weibull_min")
FAMILIES = (*CLOSED_FAMILIES, "table", "smooth", "rounded")

cdef enum:
    NORMAL, LOGNORMAL, UNIFORM, EXPONENTIAL, GUMBEL_MAX, GUMBEL_MIN, WEIBULL, TABLE, SMOOTH, ROUNDED

cdef enum:  # the columns of ``Transform.tables``
    FIRST_CUT, N_CUTS, FIRST_VALUE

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


cdef inline double upper_tail(double z) noexcept nogil:
    return 0.5 * erfc(z * M_SQRT1_2)


cdef inline double exponential(double z) noexcept nogil:
    # -log P(Z > z), which is a standard exponential.
    if z > 37:
        return 0.5 * z * z + log(z) + 0.9189385332046727 + 1 / (z * z)
    return -log(upper_tail(z)) if z > 0 else -log1p(-upper_tail(-z))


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
        cdef Py_ssize_t _row, j, k, d = self.kinds.shape[0]
        cdef double z, loc, scale, shape
        cdef int64_t kind
        cdef const Piece* piece
        for _row in range(n):
            if self.is_mixed:
                for j in range(d):
                    x[j] = 0
                for k in range(d):
                    for j in range(d):
                        x[j] += u[k] * self.mixing[k, j]
            for j in range(d):
                z, kind = x[j] if self.is_mixed else u[j], self.kinds[j]
                loc, scale = self.parameters[j, 0], self.parameters[j, 1]
                shape = self.parameters[j, 2]
                if kind == NORMAL:
                    x[j] = loc + scale * z
                elif kind == LOGNORMAL:
                    x[j] = loc + scale * exp(shape * z)
                elif kind == UNIFORM and z <= 0:
                    x[j] = loc + scale * upper_tail(-z)
                elif kind == UNIFORM:
                    x[j] = (loc + scale) - scale * upper_tail(z)
                elif kind == EXPONENTIAL:
                    x[j] = loc + scale * exponential(z)
                elif kind == GUMBEL_MAX:
                    x[j] = loc - scale * log(exponential(-z))
                elif kind == GUMBEL_MIN:
                    x[j] = loc + scale * log(exponential(z))
                elif kind == WEIBULL:
                    x[j] = loc + scale * pow(exponential(z), 1 / shape)
                elif kind == TABLE:
                    x[j] = loc + self.values[self.tables[j, FIRST_VALUE] + self.cell(j, z)]
                else:
                    piece = <Piece*>&self.values[self.tables[j, FIRST_VALUE]] + self.cell(j, z)
                    z = quantile(piece, z)
                    x[j] = loc + scale * (nearest_whole(piece, z) if kind == ROUNDED else z)
            u += d
            x += d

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
        cdef double* source = <double*>address(u)
        cdef double* out = <double*>address(x)
        with nogil:
            self.apply(n, source, out)
        return x
