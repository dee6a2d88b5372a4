"""The catalogue's compiled functions, written against the same C interface as users' code.

A user may put one into another model, so each first checks the shapes that it is given.
"""

from libc.math cimport copysign, exp, fabs, sqrt
from libc.string cimport memcpy

from rareest._kernels.blocks cimport WRONG_SHAPE


cdef api int first_coordinate(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim < 1 or noise_dim:
        return WRONG_SHAPE
    cdef Py_ssize_t i
    if dim == 1:
        memcpy(out, x, 8 * n)
    else:
        for i in range(n):
            out[i] = x[i * dim]
    return 0


cdef api int euclidean_norm(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if noise_dim:
        return WRONG_SHAPE
    cdef Py_ssize_t i, j
    cdef double squares
    for i in range(n):
        squares = 0
        for j in range(i * dim, (i + 1) * dim):
            squares += x[j] * x[j]
        out[i] = sqrt(squares)
    return 0


cdef api int walk_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim != noise_dim:
        return WRONG_SHAPE
    cdef Py_ssize_t i
    for i in range(n * dim):
        out[i] = x[i] + noise[i]
    return 0


cdef api int fibre_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    # r -> R r + sigma * axis, where R turns by phi about axis = (cos theta, sin theta, 0).
    # Three normals point uniformly over the sphere: the height is cos theta and the longitude
    # phi. A fourth gives theta its sign.
    if dim != 3 or noise_dim != 4:
        return WRONG_SHAPE
    cdef double sigma = (<double*>data)[0]
    cdef double flat, length, c, s, cos_phi, sin_phi, along
    cdef const double* r
    cdef const double* w
    cdef Py_ssize_t i
    for i in range(n):
        r, w = x + 3 * i, noise + 4 * i
        flat = sqrt(w[0] * w[0] + w[1] * w[1])
        length = sqrt(flat * flat + w[2] * w[2])
        c, s = w[2] / length, copysign(flat / length, w[3])
        cos_phi, sin_phi = w[0] / flat, w[1] / flat
        along = (c * r[0] + s * r[1]) * (1 - cos_phi) + sigma
        out[3 * i] = r[0] * cos_phi + s * r[2] * sin_phi + c * along
        out[3 * i + 1] = r[1] * cos_phi - c * r[2] * sin_phi + s * along
        out[3 * i + 2] = r[2] * cos_phi + (c * r[1] - s * r[0]) * sin_phi
    return 0


cdef api int scaled_sum(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if noise_dim:
        return WRONG_SHAPE
    cdef double total, scale = (<double*>data)[0]
    cdef Py_ssize_t i, j
    for i in range(n):
        total = 0
        for j in range(i * dim, (i + 1) * dim):
            total += x[j]
        out[i] = scale * total
    return 0


cdef api int cone_cosine(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim < 1 or noise_dim:
        return WRONG_SHAPE
    cdef Py_ssize_t i
    euclidean_norm(n, dim, noise_dim, t, x, noise, out, data)
    for i in range(n):
        out[i] = fabs(x[i * dim]) / out[i]
    return 0


cdef api int sum_at_most(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if not 1 <= dim <= 2 or noise_dim:
        return WRONG_SHAPE
    cdef double limit = (<double*>data)[0]
    cdef Py_ssize_t i
    if dim == 1:
        for i in range(n):
            out[i] = 1.0 if x[i] <= limit else 0.0
    else:
        for i in range(n):
            out[i] = 1.0 if x[2 * i] + x[2 * i + 1] <= limit else 0.0
    return 0


cdef api int in_disc(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim != 2 or noise_dim:
        return WRONG_SHAPE
    cdef double centre = (<double*>data)[0], radius = (<double*>data)[1]
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = (x[2 * i] - centre) ** 2 + x[2 * i + 1] ** 2 <= radius * radius
    return 0


cdef api int double_well_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim != 1 or noise_dim != 1:
        return WRONG_SHAPE
    cdef double dt = (<double*>data)[0], spread = (<double*>data)[1]
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i] - 4 * dt * x[i] * (x[i] * x[i] - 1) + spread * noise[i]
    return 0


cdef api int three_hole_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim != 2 or noise_dim != 2:
        return WRONG_SHAPE
    cdef double dt = (<double*>data)[0], spread = (<double*>data)[1]
    cdef double a, b, low, high, hill, hole, right, left
    cdef Py_ssize_t i
    for i in range(n):
        a, b = x[2 * i], x[2 * i + 1]
        low, high = b - 1.0 / 3, b - 5.0 / 3
        hill, hole = 6 * exp(-a * a - low * low), 6 * exp(-a * a - high * high)
        right, left = 10 * exp(-(a - 1) ** 2 - b * b), 10 * exp(-(a + 1) ** 2 - b * b)
        out[2 * i] = a + spread * noise[2 * i] - dt * (
            a * (hole - hill) + (a - 1) * right + (a + 1) * left + 0.8 * a * a * a
        )
        out[2 * i + 1] = b + spread * noise[2 * i + 1] - dt * (
            high * hole - low * hill + b * (right + left) + 0.8 * low * low * low
        )
    return 0


cdef api int tandem_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    # The normal picks an arrival, a service at the first queue, or one at the second. A service
    # at an empty queue changes nothing.
    if dim != 2 or noise_dim != 1:
        return WRONG_SHAPE
    cdef double arrival = (<double*>data)[0], transfer = (<double*>data)[1]
    cdef Py_ssize_t i
    cdef int moves, leaves
    for i in range(n):
        moves = (noise[i] >= arrival) & (noise[i] < transfer) & (x[2 * i] > 0)
        leaves = (noise[i] >= transfer) & (x[2 * i + 1] > 0)
        out[2 * i] = x[2 * i] + ((noise[i] < arrival) - moves)
        out[2 * i + 1] = x[2 * i + 1] + (moves - leaves)
    return 0


cdef api int autoregression_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    if dim != noise_dim:
        return WRONG_SHAPE
    cdef double memory = (<double*>data)[0], spread = (<double*>data)[1]
    cdef Py_ssize_t i
    for i in range(n * dim):
        out[i] = memory * x[i] + spread * noise[i]
    return 0
