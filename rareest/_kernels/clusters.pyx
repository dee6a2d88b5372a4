"""Weighted k-means: Lloyd's iteration, from the starts of Arthur and Vassilvitskii (2007).

On the few hundred points of a round, NumPy's calls and scikit-learn's checks take many times as
long as the arithmetic.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY


@cython.final
cdef class KMeans:
    cdef const double[:, ::1] x, columns  # the points, and their transpose
    cdef const double[::1] weights
    cdef double[:, ::1] centres
    cdef double[::1] gaps, trial, masses  # a gap is the squared distance to the nearest centre
    cdef Py_ssize_t[::1] labels

    def __init__(self, x, weights):
        self.x = np.ascontiguousarray(x)
        self.columns = np.ascontiguousarray(x.T)
        self.weights = weights
        self.gaps = np.empty(len(x))
        self.trial = np.empty(len(x))

    def fit(self, const double[::1] uniforms, Py_ssize_t most_iterations, double least_gain):
        """With a centre for each uniform. Returns the weighted sum of the gaps, and the labels."""
        cdef Py_ssize_t k, _iteration, n_centres = uniforms.shape[0]
        cdef double cost, before
        self.labels = labels = np.zeros(self.x.shape[0], np.intp)
        self.centres = np.empty((n_centres, self.x.shape[1]))
        self.masses = np.empty(n_centres)
        self.gaps[:] = 1
        for k in range(n_centres):
            self.centres[k, :] = self.x[self.drawn(uniforms[k])]
            self.attract(k)
        cost = self.cost()
        for _iteration in range(most_iterations):
            self.recentre()
            for k in range(n_centres):
                self.attract(k)
            before = cost
            cost = self.cost()
            if before - cost < least_gain:
                break
        return cost, labels

    cdef Py_ssize_t drawn(self, double uniform) noexcept:
        # A point, with a chance in proportion to its weight times its gap.
        cdef Py_ssize_t i
        cdef double left = uniform * self.cost()
        for i in range(self.x.shape[0]):
            left -= self.weights[i] * self.gaps[i]
            if left < 0:
                return i
        return self.x.shape[0] - 1

    cdef void attract(self, Py_ssize_t k) noexcept:
        # Centre k takes the points that are nearer to it than to those before.
        cdef Py_ssize_t i, j, n = self.x.shape[0]
        cdef double centre
        cdef double* trial = &self.trial[0]
        cdef const double* column
        if k == 0:
            self.gaps[:] = INFINITY
        self.trial[:] = 0
        for j in range(self.x.shape[1]):
            column = &self.columns[j, 0]
            centre = self.centres[k, j]
            for i in range(n):
                trial[i] += (column[i] - centre) * (column[i] - centre)
        for i in range(n):
            self.labels[i] += (k - self.labels[i]) * (trial[i] < self.gaps[i])
            self.gaps[i] = min(trial[i], self.gaps[i])

    cdef void recentre(self) noexcept:
        cdef Py_ssize_t i, j, k, d = self.x.shape[1]
        cdef double weight
        self.centres[:, :] = 0
        self.masses[:] = 1e-300  # so that an empty cluster goes to the origin
        for i in range(self.x.shape[0]):
            k = self.labels[i]
            weight = self.weights[i]
            self.masses[k] += weight
            for j in range(d):
                self.centres[k, j] += weight * self.x[i, j]
        for k in range(self.centres.shape[0]):
            for j in range(d):
                self.centres[k, j] /= self.masses[k]

    cdef double cost(self) noexcept:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.x.shape[0]):
            total += self.weights[i] * self.gaps[i]
        return total
