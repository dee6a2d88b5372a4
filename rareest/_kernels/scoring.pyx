"""The compiled score of a static model, from the normals on, a cache-sized block at a time.

As ``Dynamics`` does, it only reports a failure or a NaN, and leaves the rest to Python.
"""

cimport cython

from .rows cimport address
from .team cimport current_team
from .vector cimport loops

cdef Py_ssize_t BLOCK_DOUBLES = 1024


@cython.final
cdef class CompiledScore(Job):
    """sign * function(transform(u)). ``grain`` is the number of rows that repay a thread."""

    def __init__(self, Block function, Transform transform, double sign, Py_ssize_t dim):
        self.function = function
        self.transform = transform
        self.sign = sign
        self.dim = dim
        self.block = max(BLOCK_DOUBLES // dim, 1)
        self.team = current_team()
        self.grain = 2**62
        self.physical = self.team.work_space(self.block * dim)

    cdef bint score_rows(
        self, Py_ssize_t n, const double* u, double* out, Py_ssize_t member
    ) noexcept nogil:
        cdef Py_ssize_t i, size, first = 0
        cdef const double* x
        while first < n:
            size = min(self.block, n - first)
            x = u + first * self.dim
            if self.transform is not None:
                self.transform.apply(size, x, &self.physical[member, 0])
                x = &self.physical[member, 0]
            if self.function.function(
                size, self.dim, 0, 0, x, NULL, out + first, self.function.data
            ):
                return False
            for i in range(first, first + size):
                out[i] *= self.sign
            first += size
        return not loops().any_nan(out, n, False)

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        return self.score_rows(stop - first, self.u + first * self.dim, self.out + first, member)

    def __call__(self, const double[:, ::1] u, out):
        """Fill ``out``. False if anything went wrong."""
        cdef bint is_sound
        self.u = &u[0, 0]
        self.out = <double*>address(out)
        with nogil:
            is_sound = self.team.share(self, u.shape[0], self.grain)
        return is_sound
