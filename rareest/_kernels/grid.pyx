"""Interpolation on a regular grid in one or two dimensions, as a block function."""

from libc.math cimport exp, isnan

from .blocks cimport WRONG_SHAPE


cdef inline Py_ssize_t locate(double x, const double* axis, double* fraction) noexcept nogil:
    # axis = (first point, spacing, number of points). Outside the grid, its edge holds.
    cdef double place = 0 if isnan(x) else min(max((x - axis[0]) / axis[1], 0), axis[2] - 1)
    cdef Py_ssize_t cell = min(<Py_ssize_t>place, <Py_ssize_t>axis[2] - 2)
    fraction[0] = place - cell
    return cell


cdef api int exp_interpolate(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    # data = the number of axes, three numbers for each, then logarithms in C order.
    cdef const double* axes = <double*>data + 1
    cdef const double* logs = axes + 3 * dim
    cdef const double* at
    cdef Py_ssize_t i, row
    cdef double a, b
    if dim != (<double*>data)[0] or noise_dim:
        return WRONG_SHAPE
    for i in range(n):
        if dim == 1:
            at = logs + locate(x[i], axes, &a)
            out[i] = exp((1 - a) * at[0] + a * at[1])
        else:
            row = <Py_ssize_t>axes[5]
            at = logs + row * locate(x[2 * i], axes, &a) + locate(x[2 * i + 1], axes + 3, &b)
            out[i] = exp(
                (1 - a) * ((1 - b) * at[0] + b * at[1])
                + a * ((1 - b) * at[row] + b * at[row + 1])
            )
    return 0
