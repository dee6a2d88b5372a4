"""Many Metropolis chains, advanced side by side so that each sweep is one batch of scores.

A proposal leaves the inputs' own law unchanged, so only the score decides on acceptance
(Garnier's second kernel). In standard normal space it is the autoregressive Gaussian move,
sqrt(1 - step²) x + step w, whose acceptance rate does not fall with the number of inputs.
"""

from time import perf_counter

import numpy as np

from libc.math cimport NAN, exp, fabs, fmin, log1p, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .blocks cimport Block
from .marginals cimport Transform
from .random cimport Stream
from .rows cimport Row, address, copy_row, copy_rows, row_of
from .vector cimport loops

cdef Py_ssize_t BLOCK_DOUBLES = 512


cdef class Target:
    """The factor g(score) by which the chains' law differs from that of the inputs."""

    cdef const double[::1] levels
    cdef bint is_smooth, is_logistic
    cdef double alpha, centre

    @staticmethod
    def above(levels):
        """g = 1 where the score exceeds the chain's own level, and 0 elsewhere."""
        cdef Target target = Target()
        target.levels = levels
        return target

    @staticmethod
    def tempered(double alpha, centre):
        """g = 1 / (1 + exp(-alpha (score - centre))), or exp(alpha score) with no centre."""
        cdef Target target = Target()
        target.is_smooth = True
        target.is_logistic = centre is not None
        target.alpha = alpha
        target.centre = centre or 0.0
        return target

    cdef inline double log_factor(self, double score) noexcept nogil:
        cdef double y = self.alpha * (score - self.centre)
        return (0 if y > 0 else y) - log1p(exp(-fabs(y))) if self.is_logistic else y


cdef class Scorer:
    """Scores a batch of n normals: in C while ``grant(n)`` allows calls, or else by ``evaluate``.

    What it did in C it reports to ``count(n_calls, n_batches, seconds)``. ``function`` is None
    unless the score is compiled.
    """

    cdef object evaluate, grant, count
    cdef Block function
    cdef Transform transform
    cdef double sign, began
    cdef Py_ssize_t quota, n_calls, n_batches
    cdef double[::1] physical

    def __init__(
        self, evaluate, grant, count, Block function=None, Transform transform=None, double sign=1
    ):
        self.evaluate = evaluate
        self.grant = grant
        self.count = count
        self.function = function
        self.transform = transform
        self.sign = sign
        self.physical = np.empty(0)

    cdef int score(
        self, candidates, Py_ssize_t n, Py_ssize_t d, const double* u, double* out
    ) except -1 nogil:
        if self.function is not None:
            if self.quota < n:
                with gil:
                    self.settle()
                    self.quota = self.grant(n)
                    self.began = perf_counter()
                    if self.transform is not None and self.physical.shape[0] < n * d:
                        self.physical = np.empty(n * d)
            if self.quota >= n and self.score_in_c(n, d, u, out):
                return 0
        with gil:
            self.settle()
            scores = self.evaluate(candidates[:n])
            memcpy(out, address(scores), 8 * n)
        return 0

    cdef bint score_in_c(
        self, Py_ssize_t n, Py_ssize_t d, const double* x, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        if self.transform is not None:
            self.transform.apply(n, x, &self.physical[0])
            x = &self.physical[0]
        if self.function.function(n, d, 0, 0, x, NULL, out, self.function.data):
            return False
        for i in range(n):
            out[i] *= self.sign
        if loops().any_nan(out, n, False):
            return False
        self.quota -= n
        self.n_calls += n
        self.n_batches += 1
        return True

    cdef settle(self):
        if self.n_calls:
            self.count(self.n_calls, self.n_batches, perf_counter() - self.began)
        self.quota = self.n_calls = self.n_batches = 0


cdef class Proposal:
    """How candidates come about. ``step`` is its size, which the chains may tune."""

    cdef public double step
    cdef double most, aim, adaptation
    cdef object x, candidates
    cdef char* current
    cdef char* proposed
    cdef double[::1] log_ratios  # each candidate's part in the acceptance of a smooth target

    def __init__(self, step, most, aim, adaptation):
        self.step = step
        self.most = most
        self.aim = aim
        self.adaptation = adaptation

    cdef begin(self, x):
        self.x = x
        self.candidates = np.empty_like(x)
        self.current = address(x)
        self.proposed = address(self.candidates)
        self.log_ratios = np.zeros(len(x))

    cdef int propose(self, Stream stream, Py_ssize_t n, double* scores) except -1 nogil:
        return 0

    cdef end(self):
        pass

    cdef void tune(self, Py_ssize_t n_accepted, Py_ssize_t n) noexcept nogil:
        # A step that is far too large is accepted in inverse proportion to its size. The 50
        # imagined moves make a sweep of few chains count as the weak evidence that it is.
        cdef double ratio = (n_accepted / self.aim + 50) / (n + 50)
        self.step = fmin(self.step * pow(ratio, self.adaptation), self.most)


cdef class GaussianProposal(Proposal):
    """The autoregressive move, or given a ``frame`` (centre, scale), its like for that normal.

    A frame suits a smooth target whose mass has moved far out, or has grown wide or narrow.
    ``log_ratios`` then makes up for the difference from the standard normal. ``tables`` is the
    inputs' transform, if some of them are discrete and all are independent.

    Without a frame, a ``shape`` (axes, stretches) multiplies the step along each of some
    orthonormal axes, and by its last stretch in all other directions.
    """

    cdef Scorer scorer
    cdef Py_ssize_t d
    cdef const double[::1] centre
    cdef double scale
    cdef Transform tables
    cdef const double[:, ::1] axes
    cdef const double[::1] stretches
    cdef double[::1] corrections
    cdef bint is_shaped

    def __init__(self, Scorer scorer, Py_ssize_t d, frame, shape, tables, step, aim, adaptation):
        Proposal.__init__(self, step, 1, aim, adaptation)
        self.scorer = scorer
        self.d = d
        self.tables = tables
        if frame is not None:
            self.centre, self.scale = frame
        elif shape is not None:
            self.is_shaped = True
            self.axes, self.stretches = shape
            self.corrections = np.empty(len(self.axes))

    cdef int propose(self, Stream stream, Py_ssize_t n, double* scores) except -1 nogil:
        cdef Py_ssize_t first = 0, size
        cdef double* new = <double*>self.proposed
        if self.tables is not None:
            self.tables.refresh(stream, n, <double*>self.current, new)
        while first < n * self.d:
            size = min(BLOCK_DOUBLES, n * self.d - first)
            stream.fill_normal(new + first, size)
            if not (self.scale or self.is_shaped):
                loops().blend(<double*>self.current + first, self.step, new + first, size)
            first += size
        if self.scale:
            self.blend_in_frame(n, <double*>self.current, new)
        elif self.is_shaped:
            self.blend_in_shape(n, <double*>self.current, new)
        return self.scorer.score(self.candidates, n, self.d, new, scores)

    cdef void blend_in_frame(self, Py_ssize_t n, const double* old, double* new) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double before, after, total, precision = 1 / (self.scale * self.scale)
        cdef double kept = sqrt(1 - self.step * self.step), fresh = self.step * self.scale
        for i in range(n):
            total = 0
            for j in range(self.d):
                before = old[j] - self.centre[j]
                after = kept * before + fresh * new[j]
                new[j] = self.centre[j] + after
                total += (after - before) * (precision * (after + before) - (new[j] + old[j]))
            self.log_ratios[i] = total / 2
            old += self.d
            new += self.d

    cdef void blend_in_shape(self, Py_ssize_t n, const double* old, double* new) noexcept nogil:
        # The move of the other directions, plus along each axis what its own move differs by.
        cdef Py_ssize_t _i, j, k, n_axes = self.axes.shape[0]
        cdef double own, old_part, new_part
        cdef double fresh = fmin(self.step * self.stretches[n_axes], 1)
        cdef double kept = sqrt(1 - fresh * fresh)
        for _i in range(n):
            for k in range(n_axes):
                old_part = new_part = 0
                for j in range(self.d):
                    old_part += self.axes[k, j] * old[j]
                    new_part += self.axes[k, j] * new[j]
                own = fmin(self.step * self.stretches[k], 1)
                self.corrections[k] = (sqrt(1 - own * own) - kept) * old_part
                self.corrections[k] += (own - fresh) * new_part
            for j in range(self.d):
                new[j] = kept * old[j] + fresh * new[j]
            for k in range(n_axes):
                for j in range(self.d):
                    new[j] += self.corrections[k] * self.axes[k, j]
            old += self.d
            new += self.d

    cdef end(self):
        self.scorer.settle()


cdef class PythonProposal(Proposal):
    """``function(x, step)`` returns candidates and their scores; a NaN score is a refusal."""

    cdef object function

    def __init__(self, function, step, most, aim, adaptation):
        Proposal.__init__(self, step, most, aim, adaptation)
        self.function = function

    cdef int propose(self, Stream stream, Py_ssize_t n, double* scores) except -1 nogil:
        with gil:
            self.candidates[:n], values = self.function(self.x[:n], self.step)
            memcpy(scores, address(values), 8 * n)
        return 0


def run_chains(
    Stream stream, Proposal proposal, Target target, starts, start_scores,
    const int64_t[::1] n_active, Py_ssize_t n_moves, out, double[::1] out_scores,
    int64_t[::1] out_origins,
):
    """Run a chain from each start. Returns the numbers of moves accepted and proposed.

    In round r, the first ``n_active[r]`` chains make ``n_moves`` moves each, and their states are
    appended to ``out``. ``n_active`` must not increase. A state's origin is its number among the
    starts and then all the candidates, in order.
    """
    x = starts.copy()
    proposal.begin(x)
    cdef Row row = row_of(x)
    cdef double[::1] scores = start_scores.copy()
    cdef double[::1] trial = np.full(len(x), NAN), slack = np.empty(len(x))
    cdef char[::1] accepted = np.empty(len(x), np.int8)
    cdef int64_t[::1] movers = np.empty(len(x), np.int64)
    cdef int64_t[::1] origins = np.arange(len(x), dtype=np.int64)
    cdef char* states = address(out)
    cdef Py_ssize_t r, _move, i, n, n_now, n_written = 0, n_accepted = 0, n_proposed = 0
    with nogil:
        for r in range(n_active.shape[0]):
            n = n_active[r]
            for _move in range(n_moves):
                proposal.propose(stream, n, &trial[0])
                if target.is_smooth:
                    stream.fill_exponential(&slack[0], n)
                    for i in range(n):
                        accepted[i] = (
                            target.log_factor(trial[i]) + proposal.log_ratios[i]
                            > target.log_factor(scores[i]) - slack[i]
                        )
                else:
                    for i in range(n):
                        accepted[i] = trial[i] > target.levels[i]
                n_now = 0
                for i in range(n):  # listed first, since a branch on chance is slow
                    movers[n_now] = i
                    n_now += accepted[i]
                for i in range(n_now):
                    copy_row(row, proposal.current, movers[i], proposal.proposed, movers[i])
                    scores[movers[i]] = trial[movers[i]]
                    origins[movers[i]] = origins.shape[0] + n_proposed + movers[i]
                proposal.tune(n_now, n)
                n_accepted += n_now
                n_proposed += n
            copy_rows(row, states + n_written * row.size, proposal.current, n)
            memcpy(&out_scores[n_written], &scores[0], 8 * n)
            memcpy(&out_origins[n_written], &origins[0], 8 * n)
            n_written += n
    proposal.end()
    return n_accepted, n_proposed
