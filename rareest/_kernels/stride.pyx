"""Take some steps with a batch of paths, and set aside those that end on the way."""

import numpy as np

from libc.math cimport INFINITY, isnan

from .dynamics cimport MAX_OBSERVERS, Dynamics
from .random cimport Stream
from .rows cimport Row, address, copy_row, copy_rows, row_of

cdef struct Rule:
    double threshold  # NaN if there is none
    double nan_score
    Py_ssize_t horizon  # 0 for paths that stop
    bint is_final, has_target, ends_at_hit


cdef class Stride:
    """The arrays have an item for each path, and are complete once no path is live.

    ``live`` starts with the states of the ``n_live`` paths that have steps left.
    """

    cdef readonly object live, ends, score, best, steps, hit, ended
    cdef readonly Py_ssize_t n_live, n_taken
    cdef Py_ssize_t first_time, length
    cdef Rule rule
    cdef Row row
    cdef object slot_array
    cdef char* live_states
    cdef char* end_states
    cdef double* scores
    cdef double* bests
    cdef Py_ssize_t* counts
    cdef Py_ssize_t* slots
    cdef char* hits
    cdef char* endings

    def __init__(self, x, Py_ssize_t first_time, Py_ssize_t length, Rule rule):
        """``x`` becomes its own."""
        cdef Py_ssize_t i, n = len(x)
        self.first_time = first_time
        self.length = length
        self.rule = rule
        self.n_live = n
        self.score = np.empty(n)
        self.best = np.empty(n)
        self.steps = np.empty(n, np.intp)
        self.slot_array = np.empty(n, np.intp)
        self.hit = np.zeros(n, bool)
        self.ended = np.zeros(n, bool)
        self.scores = <double*>address(self.score)
        self.bests = <double*>address(self.best)
        self.counts = <Py_ssize_t*>address(self.steps)
        self.slots = <Py_ssize_t*>address(self.slot_array)
        self.hits = address(self.hit)
        self.endings = address(self.ended)
        for i in range(n):
            self.slots[i] = i
            self.bests[i] = -INFINITY
        self.hold(x, np.empty_like(x))

    @property
    def t(self):
        """The time that the next step leads to; 0 for a model that has no clock."""
        return self.next_time()

    def observe(self, outputs):
        """Take in one step of the live paths: the new states, then what was seen of them."""
        cdef double* seen[MAX_OBSERVERS]
        cdef Py_ssize_t k
        moved = outputs[0]
        if moved.dtype != self.live.dtype:  # as when a whole-number start takes fractional steps
            dtype = np.result_type(moved, self.live)
            moved = moved.astype(dtype, copy=False)
            self.hold(np.zeros(self.live.shape, dtype), self.ends.astype(dtype))
        for k in range(1, len(outputs)):
            seen[k - 1] = <double*>address(outputs[k])
        self.take_step(address(moved), seen)

    def run_compiled(self, Stream stream, Dynamics dynamics, Py_ssize_t quota):
        """Step a compiled model for up to ``quota`` calls. Returns the calls and steps made.

        A step that goes wrong is undone, and left for the Python route.
        """
        cdef Py_ssize_t k, n_calls = 0, n_steps = 0
        cdef double* seen[MAX_OBSERVERS]
        moved = self.live if dynamics.works_in_place else np.empty_like(self.live)
        work = np.empty((MAX_OBSERVERS, self.n_live))
        cdef char* new = address(moved)
        seen[0] = <double*>address(work)
        for k in range(1, MAX_OBSERVERS):
            seen[k] = seen[0] + k * self.n_live
        with nogil:
            while 0 < self.n_live <= quota - n_calls:
                if not dynamics.advance(
                    stream, self.n_live, self.next_time(), self.live_states, new, seen
                ):
                    break
                n_calls += self.n_live
                n_steps += 1
                self.take_step(new, seen)
        return n_calls, n_steps

    cdef hold(self, live, ends):
        self.live = live
        self.ends = ends
        self.row = row_of(live)
        self.live_states = address(live)
        self.end_states = address(ends)

    cdef inline Py_ssize_t next_time(self) noexcept nogil:
        return self.first_time + self.n_taken + 1 if self.rule.horizon else 0

    cdef void take_step(self, const char* moved, double** seen) noexcept nogil:
        cdef Rule rule = self.rule
        cdef bint is_horizon = rule.horizon and self.next_time() == rule.horizon
        cdef bint stops, hits
        cdef double score
        cdef Py_ssize_t i, slot
        self.n_taken += 1
        cdef bint is_last = self.n_taken == self.length
        copy_rows(self.row, self.live_states, moved, 0 if is_last else self.n_live)
        # Backwards, so that the path which fills a finished one's place has had its turn.
        for i in range(self.n_live - 1, -1, -1):
            slot = self.slots[i]
            score = seen[0][i]
            stops = is_horizon if rule.horizon else seen[1][i] != 0
            hits = rule.has_target and seen[2][i] != 0
            if isnan(score):  # the path ends here, as on_nan says
                score = rule.nan_score
                stops = True
                hits = score > 0
            if not rule.has_target:
                hits = score >= rule.threshold and (stops or not rule.is_final)
            self.bests[slot] = max(self.bests[slot], score)
            self.hits[slot] |= hits
            stops |= hits & rule.ends_at_hit
            if stops | is_last:
                self.scores[slot] = score
                self.counts[slot] = self.n_taken
                self.endings[slot] = stops
                copy_row(self.row, self.end_states, slot, moved, i)
                self.n_live -= 1
                if i < self.n_live:
                    self.slots[i] = self.slots[self.n_live]
                    copy_row(self.row, self.live_states, i, self.live_states, self.n_live)
