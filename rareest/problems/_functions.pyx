"""The catalogue's compiled functions, written against the same C interface as users' code."""

from libc.math cimport copysign, sqrt


cdef api int first_coordinate(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    cdef Py_ssize_t i
    if dim == 1:  # a unit stride is vectorised
        for i in range(n):
            out[i] = x[i]
    else:
        for i in range(n):
            out[i] = x[i * dim]
    return 0


cdef api int euclidean_norm(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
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
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i] + noise[i]
    return 0


cdef api int fibre_step(
    Py_ssize_t n, Py_ssize_t dim, Py_ssize_t noise_dim, Py_ssize_t t,
    const double* x, const double* noise, double* out, void* data,
) noexcept nogil:
    # r -> R r + sigma * axis, where R turns by phi about axis = (cos theta, sin theta, 0).
    # Three normals point uniformly over the sphere: the height is cos theta and the longitude
    # phi. A fourth gives theta its sign.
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
