"""From standard normals to physical inputs, for the common families.

Each formula works from the tail probability on its own side, never from 1 minus the other, so
it keeps its precision out to 37 standard deviations.
"""

import numpy as np

from libc.math cimport M_SQRT1_2, erfc, exp, log, log1p, pow

from .rows cimport address

FAMILIES = ("norm", "lognorm", "uniform", "expon", "gumbel_r", "gumbel_l", "weibull_min", "table")

cdef enum:
    NORMAL, LOGNORMAL, UNIFORM, EXPONENTIAL, GUMBEL_MAX, GUMBEL_MIN, WEIBULL, TABLE


cdef inline double upper_tail(double z) noexcept nogil:
    return 0.5 * erfc(z * M_SQRT1_2)


cdef inline double exponential(double z) noexcept nogil:
    # -log P(Z > z), which is a standard exponential.
    if z > 37:
        return 0.5 * z * z + log(z) + 0.9189385332046727 + 1 / (z * z)
    return -log(upper_tail(z)) if z > 0 else -log1p(-upper_tail(-z))


cdef class Transform:
    """x[j] = loc + scale * family(z[j], shape), where z = u @ mixing, or u without one.

    ``parameters`` has a row (loc, scale, shape) for each input. A table takes the value
    ``values[k]`` for the first k from ``starts[j]`` on with z <= ``cuts[k]``; its last cut is inf.
    """

    def __init__(self, kinds, parameters, starts, cuts, values, mixing):
        self.kinds, self.parameters, self.starts = kinds, parameters, starts
        self.cuts, self.values = cuts, values
        self.is_mixed = mixing is not None
        if self.is_mixed:
            self.mixing = mixing

    cdef void apply(self, Py_ssize_t n, const double* u, double* x) noexcept nogil:
        cdef Py_ssize_t _row, j, k, size, half, d = self.kinds.shape[0]
        cdef double z, loc, scale, shape
        cdef int64_t kind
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
                else:
                    k, size = self.starts[j], self.starts[j + 1] - self.starts[j]
                    while size > 1:
                        half = size // 2
                        k += half * (z > self.cuts[k + half - 1])
                        size -= half
                    x[j] = self.values[k]
            u += d
            x += d

    def __call__(self, u):
        u = np.ascontiguousarray(u, np.float64)
        x = np.empty(u.shape)
        cdef Py_ssize_t n = len(u)
        cdef double* source = <double*>address(u)
        cdef double* out = <double*>address(x)
        with nogil:
            self.apply(n, source, out)
        return x
