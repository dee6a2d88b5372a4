"""A learned guide as a block function: a linear part plus hinges. See _hinge_network.py."""

from libc.math cimport log1p

from .blocks cimport WRONG_SHAPE
from .vector cimport HINGE_BLOCK, loops

cdef enum:
    MAX_FEATURES = 64

cdef struct Feature:
    double column  # of the state; beyond those come the score and the two features of time
    double low, high, centre, inverse_scale, coefficient


cdef inline float standardised(const Feature* feature, double value) noexcept nogil:
    value = value if value > feature.low else feature.low  # which NaN becomes too
    value = value if value < feature.high else feature.high
    return <float>((value - feature.centre) * feature.inverse_scale)


cdef api int log_chance(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t n_scores, Py_ssize_t t,
    const double* x, const double* scores, double* out, void* data,
) noexcept nogil:
    # The scores come in the place of a step's noise. data = (dim, the numbers of features and of
    # hinges, the horizon), a constant for each time, the features, and a row for each hinge.
    cdef const double* sizes = <double*>data
    cdef Py_ssize_t n_features = <Py_ssize_t>sizes[1], horizon = <Py_ssize_t>sizes[3]
    if dim != sizes[0] or n_scores != 1 or n_features > MAX_FEATURES or not 0 <= t <= horizon:
        return WRONG_SHAPE
    cdef double constant = sizes[4 + t]
    cdef const Feature* features = <Feature*>(sizes + 5 + horizon)
    cdef const Feature* feature
    cdef float table[MAX_FEATURES * HINGE_BLOCK]
    cdef float sums[HINGE_BLOCK]
    cdef float* row
    cdef float common
    cdef Py_ssize_t i, j, column, size, first = 0
    while first < n:
        size = min(<Py_ssize_t>HINGE_BLOCK, n - first)
        for i in range(HINGE_BLOCK):
            sums[i] = 0
        for j in range(n_features):
            feature = features + j
            column = <Py_ssize_t>feature.column
            row = table + j * HINGE_BLOCK
            common = 0
            if column > dim:
                common = standardised(feature, t if column == dim + 1 else log1p(horizon - t))
            for i in range(HINGE_BLOCK):
                row[i] = common
            if column < dim:
                for i in range(size):
                    row[i] = standardised(feature, x[(first + i) * dim + column])
            elif column == dim:
                for i in range(size):
                    row[i] = standardised(feature, scores[first + i])
            for i in range(HINGE_BLOCK):
                sums[i] += <float>feature.coefficient * row[i]
        loops().hinges(
            table, n_features, <double*>(features + n_features), <Py_ssize_t>sizes[2], sums
        )
        for i in range(size):
            out[first + i] = constant + sums[i]
        first += size
    return 0
