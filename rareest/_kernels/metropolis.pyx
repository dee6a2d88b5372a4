"""Many Metropolis chains, advanced side by side so that each sweep is one batch of scores.

A proposal leaves the inputs' own law unchanged, so only the score decides on acceptance
(Garnier's second kernel). In standard normal space it is the autoregressive Gaussian move,
sqrt(1 - step²) x + step w, whose acceptance rate does not fall with the number of inputs.
"""

from time import perf_counter

import numpy as np

cimport cython
from libc.math cimport NAN, exp, fabs, fmin, log1p, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .marginals cimport Transform
from .random cimport RandomJob, Stream, Tape, draw
from .rows cimport Row, address, copy_row, copy_rows, row_of
from .scoring cimport CompiledScore
from .team cimport Job, Team, counter_add, current_team
from .vector cimport loops

cdef enum:
    BLOCK_DOUBLES = 1024  # of candidates that are made together, and scored while in the cache
    BLOCK_CHAINS = 128  # that accept or refuse together
    GRAIN_BYTES = 1 << 16  # of states that repay a thread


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


@cython.final
cdef class Scorer:
    """A batch of n normals is scored in C while ``grant(n)`` allows calls, or else by ``evaluate``.

    ``grant`` also gives the rows that repay a thread. What was done in C is reported to
    ``count(n_calls, n_batches, seconds)``.
    """

    cdef object evaluate, grant, count
    cdef CompiledScore compiled
    cdef double began
    cdef Py_ssize_t quota, n_calls, n_batches

    def __init__(self, evaluate, grant, count, CompiledScore compiled):
        self.evaluate = evaluate
        self.grant = grant
        self.count = count
        self.compiled = compiled

    cdef bint may_score_in_c(self, Py_ssize_t n) except -1 nogil:
        if self.compiled is not None and self.quota < n:
            with gil:
                self.settle()
                self.quota, self.compiled.grain = self.grant(n)
                self.began = perf_counter()
        return self.quota >= n

    cdef void note_scored_in_c(self, Py_ssize_t n) noexcept nogil:
        self.quota -= n
        self.n_calls += n
        self.n_batches += 1

    cdef int score_in_python(self, candidates, Py_ssize_t n, double* out) except -1 with gil:
        self.settle()
        scores = self.evaluate(candidates[:n])
        memcpy(out, address(scores), 8 * n)
        return 0

    cdef settle(self):
        if self.n_calls:
            self.count(self.n_calls, self.n_batches, perf_counter() - self.began)
        self.quota = self.n_calls = self.n_batches = 0


cdef class Proposal(RandomJob):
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

    def tuned_step(self, double acceptance, Py_ssize_t n):
        """The step that should follow on n moves, of which this share was accepted."""
        self.tune(acceptance * n, n)
        return self.step

    cdef void tune(self, double n_accepted, Py_ssize_t n) noexcept nogil:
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
    cdef double[:, ::1] corrections  # work space for each member of the team
    cdef bint is_shaped
    cdef double* scores  # of the sweep in hand; NULL unless they are computed in C

    def __init__(self, Scorer scorer, Py_ssize_t d, frame, shape, tables, step, aim, adaptation):
        Proposal.__init__(self, step, 1, aim, adaptation)
        self.scorer = scorer
        self.d = self.noise_dim = d
        self.tables = tables
        self.team = current_team()
        if frame is not None:
            self.centre, self.scale = frame
        elif shape is not None:
            self.is_shaped = True
            self.axes, self.stretches = shape
            self.corrections = self.team.work_space(len(self.axes))

    cdef int propose(self, Stream stream, Py_ssize_t n, double* scores) except -1 nogil:
        cdef Py_ssize_t grain = GRAIN_BYTES // (8 * self.d)
        if self.tables is not None:
            self.tables.refresh(stream, n, <double*>self.current, <double*>self.proposed)
        self.scores = NULL
        if self.scorer.may_score_in_c(n):
            self.scores = scores
            grain = min(grain, self.scorer.compiled.grain)
        if not self.share(stream, n, grain):
            return self.scorer.score_in_python(self.candidates, n, scores)
        self.scorer.note_scored_in_c(n)
        return 0

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        # Every candidate is made in any case. Returns whether all of them were scored too.
        cdef Py_ssize_t size, block = max(BLOCK_DOUBLES // self.d, 1)
        cdef bint are_scored = self.scores != NULL
        cdef double* old
        cdef double* new
        cdef Tape own
        cdef Tape* tape = self.tape_at(first, member, &own)
        while first < stop:
            size = min(block, stop - first)
            old = <double*>self.current + first * self.d
            new = <double*>self.proposed + first * self.d
            draw(tape, new, size * self.d)
            if self.scale:
                self.blend_in_frame(size, old, new, &self.log_ratios[first])
            elif self.is_shaped:
                self.blend_in_shape(size, old, new, &self.corrections[member, 0])
            else:
                loops().blend(old, self.step, new, size * self.d)
            if are_scored:
                are_scored = self.scorer.compiled.score_rows(size, new, self.scores + first, member)
            first += size
        return are_scored

    cdef void blend_in_frame(
        self, Py_ssize_t n, const double* old, double* new, double* log_ratios
    ) noexcept nogil:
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
            log_ratios[i] = total / 2
            old += self.d
            new += self.d

    cdef void blend_in_shape(
        self, Py_ssize_t n, const double* old, double* new, double* corrections
    ) noexcept nogil:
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
                corrections[k] = (sqrt(1 - own * own) - kept) * old_part
                corrections[k] += (own - fresh) * new_part
            for j in range(self.d):
                new[j] = kept * old[j] + fresh * new[j]
            for k in range(n_axes):
                for j in range(self.d):
                    new[j] += corrections[k] * self.axes[k, j]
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


@cython.final
cdef class Acceptance(Job):
    """The second half of a move. After a round's last one, the chains' states are written out."""

    cdef Proposal proposal
    cdef Target target
    cdef Row row
    cdef double[::1] scores, trial, slack
    cdef int64_t[::1] origins
    cdef int64_t n_accepted, first_origin  # of this sweep's candidates
    cdef char* out  # NULL in the middle of a round
    cdef double* out_scores
    cdef int64_t* out_origins

    def __init__(self, Proposal proposal, Target target, start_scores):
        self.proposal = proposal
        self.target = target
        self.row = row_of(proposal.x)
        self.scores = start_scores.copy()
        self.trial = np.full(len(start_scores), NAN)
        self.slack = np.empty(len(start_scores))
        self.origins = np.arange(len(start_scores), dtype=np.int64)
        self.first_origin = len(start_scores)

    cdef inline bint accepts(self, Py_ssize_t i) noexcept nogil:
        if not self.target.is_smooth:
            return self.trial[i] > self.target.levels[i]
        return (
            self.target.log_factor(self.trial[i]) + self.proposal.log_ratios[i]
            > self.target.log_factor(self.scores[i]) - self.slack[i]
        )

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Py_ssize_t movers[BLOCK_CHAINS]
        cdef Py_ssize_t i, k, size, n_movers, n_accepted = 0
        cdef char* current = self.proposal.current
        while first < stop:
            size = min(BLOCK_CHAINS, stop - first)
            n_movers = 0
            for i in range(first, first + size):  # listed first, since a branch on chance is slow
                movers[n_movers] = i
                n_movers += self.accepts(i)
            for k in range(n_movers):
                i = movers[k]
                copy_row(self.row, current, i, self.proposal.proposed, i)
                self.scores[i] = self.trial[i]
                self.origins[i] = self.first_origin + i
            if self.out != NULL:
                k = first * self.row.size
                copy_rows(self.row, self.out + k, current + k, size)
                memcpy(self.out_scores + first, &self.scores[first], 8 * size)
                memcpy(self.out_origins + first, &self.origins[first], 8 * size)
            n_accepted += n_movers
            first += size
        counter_add(&self.n_accepted, n_accepted)
        return True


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
    proposal.begin(starts.copy())
    cdef Acceptance acceptance = Acceptance(proposal, target, start_scores)
    cdef Team team = current_team()
    cdef Row row = acceptance.row
    cdef char* states = address(out)
    cdef Py_ssize_t r, move, n, n_written = 0, n_accepted = 0, n_proposed = 0
    with nogil:
        for r in range(n_active.shape[0]):
            n = n_active[r]
            acceptance.out_scores = &out_scores[n_written]
            acceptance.out_origins = &out_origins[n_written]
            for move in range(n_moves):
                proposal.propose(stream, n, &acceptance.trial[0])
                if target.is_smooth:
                    stream.fill_exponential(&acceptance.slack[0], n)
                acceptance.out = states + n_written * row.size if move == n_moves - 1 else NULL
                acceptance.n_accepted = 0
                team.share(acceptance, n, n if row.is_object else GRAIN_BYTES // (row.size + 32))
                acceptance.first_origin += n
                proposal.tune(acceptance.n_accepted, n)
                n_accepted += acceptance.n_accepted
                n_proposed += n
            n_written += n
    proposal.end()
    return n_accepted, n_proposed
