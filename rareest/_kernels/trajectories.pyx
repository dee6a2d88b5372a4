"""The bookkeeping of trajectory splitting: running paths, their records, and branching.

A path's *top* is the highest value of the guide along it. It keeps only its *records*, the
states at which the top rose, since a copy can branch nowhere else.

Levels do not wait for every path. The k-th lowest top is known as soon as k finished paths lie
below all running ones, and a running path above the level already holds the record that a copy
needs. So slow paths overlap with later levels, batches stay large, and the law of the algorithm
is unchanged.

All state lives in the arrays of a Python ``Paths`` object. This module allocates nothing: when
it lacks room it returns, and goes on from the same point once the arrays have grown.
"""

from time import perf_counter

import numpy as np

from libc.math cimport INFINITY, isnan, log, log1p
from libc.stdint cimport int32_t, int64_t

from .dynamics cimport MAX_OBSERVERS, Dynamics
from .heap cimport Item, pop, push
from .random cimport State, Stream
from .rows cimport Row, address, copy_row, copy_rows, row_of
from .vector cimport loops

cpdef enum Fate:
    RUNNING, MISSED, HIT, PAUSED, CAPPED

cpdef enum Need:
    NOTHING, STEP, ROOM

cdef struct Path:
    double top
    double best  # the highest score so far, or for a final event the last one
    int64_t birth  # the clock's reading at the path's time 0
    int64_t node  # its end in the ancestry tree
    int32_t time, fate, family, first, last, n_records
    int32_t waiting  # the next path that waits for the same time
    int32_t place  # in ``order``

cdef struct Record:
    double top, best
    int32_t time, next

cdef struct Death:
    double best, log_weight, log_factors, level
    int32_t time, fate, family, generation

cdef struct Status:
    double threshold, ceiling, nan_score, log_floor, log_weight, log_factors, level, waiting_floor
    int64_t n_killed, horizon, max_steps, is_final, has_target, has_guide, pauses
    int64_t clock, earliest, n_live, n_waiting, n_heap, n_doomed, n_dead, n_capped, generation
    int64_t free, n_free, n_nodes, is_due, is_extinct


def _dtype(doubles, longs="", ints=""):
    groups = ((doubles, np.float64), (longs, np.int64), (ints, np.int32))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()])


PATH = _dtype("top best", "birth node", "time fate family first last n_records waiting place")
RECORD = _dtype("top best", "", "time next")
DEATH = _dtype("best log_weight log_factors level", "", "time fate family generation")
STATUS = _dtype(
    "threshold ceiling nan_score log_floor log_weight log_factors level waiting_floor",
    "n_killed horizon max_steps is_final has_target has_guide pauses "
    "clock earliest n_live n_waiting n_heap n_doomed n_dead n_capped generation "
    "free n_free n_nodes is_due is_extinct",
)

cdef int64_t MAX_STEPS_ALONE = 100_000  # without a look at the clock, however few paths are left
cdef int64_t PATIENCE = 16  # steps between two looks at whether a level can be fixed


cdef class Ledger:
    """Works on the arrays of ``owner``. Make a new one whenever any of them is replaced."""

    cdef object arrays
    cdef Stream stream
    cdef Py_ssize_t n, death_room, node_room
    cdef Row row
    cdef Status* s
    cdef Path* paths
    cdef double* live_top  # what every step looks at, packed for the vector loops
    cdef double* live_best
    cdef int64_t* live_slot
    cdef int32_t[::1] eventful
    cdef Record* records
    cdef Death* deaths
    cdef Item* heap
    cdef int32_t* order  # survivors first, the doomed last
    cdef int32_t* queues  # for a chain: the first path that waits at each time
    cdef int64_t* record_nodes
    cdef int64_t* parents
    cdef char* x  # of the live paths
    cdef char* ends  # of the others
    cdef char* record_states
    cdef char* death_states
    cdef char* node_states

    def __init__(self, owner, Stream stream):
        self.arrays, self.stream = dict(vars(owner)), stream
        self.n, self.death_room, self.row = len(owner.paths), len(owner.deaths), row_of(owner.x)
        self.s, self.paths = <Status*>address(owner.status), <Path*>address(owner.paths)
        self.live_top, self.live_slot = <double*>address(owner.live), <int64_t*>address(owner.slots)
        self.live_best, self.eventful = self.live_top + self.n, np.empty(self.n + 16, np.int32)
        self.records = <Record*>address(owner.records)
        self.deaths, self.heap = <Death*>address(owner.deaths), <Item*>address(owner.heap)
        self.order, self.queues = <int32_t*>address(owner.order), <int32_t*>address(owner.queues)
        self.x, self.ends = address(owner.x), address(owner.ends)
        self.record_states = address(owner.record_states)
        self.death_states = address(owner.death_states)
        if owner.tree is not None:
            self.arrays["tree"] = owner.tree.parents, owner.tree.states
            self.parents = <int64_t*>address(owner.tree.parents)
            self.node_states, self.node_room = address(owner.tree.states), len(owner.tree.parents)
            self.record_nodes = <int64_t*>address(owner.record_nodes)

    @property
    def n_live(self):
        return self.s.n_live

    @property
    def t(self):
        """The time that the next step leads to; 0 for a model that has no clock."""
        return self.s.clock + 1 if self.s.horizon else 0

    def start(self):
        """Launch every path from its entry in ``paths`` and its state in ``ends``."""
        cdef Py_ssize_t slot
        for slot in range(self.n):
            self.order[slot] = self.paths[slot].place = slot
            self.launch(slot)

    def prepare(self):
        """Split at every level that can be fixed, and say what is needed next."""
        return self.get_ready()

    def observe(self, outputs):
        """Take in one step of the live paths: the new states, then what was seen of them."""
        cdef double* seen[MAX_OBSERVERS]
        cdef Py_ssize_t k
        for k in range(1, len(outputs)):
            seen[k - 1] = <double*>address(outputs[k])
        self.take_step(address(outputs[0]), seen)

    def run(self, Dynamics dynamics, int64_t quota, moved, double[:, ::1] work):
        """Step a compiled model for up to ``quota`` calls. Returns the calls and steps made.

        A step that goes wrong is undone, and left for the Python route.
        """
        cdef int64_t k, n, n_calls = 0, n_steps = 0
        cdef double* seen[MAX_OBSERVERS]
        cdef double* new = <double*>address(moved)
        cdef State before
        for k in range(MAX_OBSERVERS):
            seen[k] = &work[k, 0]
        with nogil:
            while self.get_ready() == STEP and n_calls + self.s.n_live <= quota and (
                n_steps < MAX_STEPS_ALONE
            ):
                n, before = self.s.n_live, self.stream.s[0]
                if not dynamics.advance(
                    self.stream, n, self.s.clock + 1 if self.s.horizon else 0,
                    <double*>self.x, NULL, new, seen,
                ):
                    self.stream.s[0] = before
                    break
                self.take_step(<char*>new, seen)
                n_calls += n
                n_steps += 1
        return n_calls, n_steps

    def run_numpy(self, caller, x, int64_t quota, double seconds, int64_t most):
        """The same for a NumPy model, whose live states are in ``x``, while at most ``most``.

        Also returns the outputs of a step that is counted but not yet taken in, if its states
        have another dtype.
        """
        cdef int64_t n_calls = 0, n_steps = 0
        cdef double deadline = perf_counter() + seconds
        while self.get_ready() == STEP and self.s.n_live <= min(quota - n_calls, most):
            outputs = caller(x[:self.s.n_live], self.t)
            n_calls += self.s.n_live
            n_steps += 1
            if outputs[0].dtype != x.dtype:
                return n_calls, n_steps, outputs
            self.observe(outputs)
            if perf_counter() > deadline:
                break
        return n_calls, n_steps, None

    cdef Need get_ready(self) noexcept nogil:
        cdef Status* s = self.s
        if 2 * s.n_capped > self.n:
            return NOTHING
        if s.is_due and not self.split_while_possible():
            return ROOM
        if s.horizon and s.n_waiting:
            self.wake()
        if s.n_live == 0:
            return NOTHING
        if s.n_killed and s.n_free < s.n_live:
            return ROOM
        return ROOM if self.parents and s.n_nodes + s.n_live > self.node_room else STEP

    cdef void take_step(self, const char* moved, double** seen) noexcept nogil:
        cdef Status* s = self.s
        cdef Py_ssize_t i, n = s.n_live
        cdef double* score = seen[0]
        cdef double* stop = NULL if s.horizon else seen[1]
        cdef double* target = seen[2] if s.has_target else stop
        cdef double* guide = seen[(1 if s.horizon else 2) + s.has_target] if s.has_guide \
            else score
        cdef Path* path
        s.clock += 1
        copy_rows(self.row, self.x, moved, n)
        if self.parents:
            for i in range(n):
                path = &self.paths[self.live_slot[i]]
                copy_row(self.row, self.node_states, s.n_nodes, moved, i)
                self.parents[s.n_nodes], path.node = path.node, s.n_nodes
                s.n_nodes += 1

        # Backwards, so that the path which fills a finished one's place has had its turn.
        cdef bint is_last = s.clock == s.horizon
        cdef Py_ssize_t k, n_eventful = n if is_last else loops().eventful(
            guide, self.live_top, score, self.live_best, stop, target, &self.eventful[0], n
        )
        for k in range(n_eventful - 1, -1, -1):
            i = k if is_last else self.eventful[k]
            self.note(
                i, score[i], guide[i], is_last or (stop != NULL and stop[i] != 0),
                s.has_target and target[i] != 0,
            )
        if not s.horizon and s.clock - s.earliest >= s.max_steps:
            self.cap()
        s.is_due = s.n_live == 0 or s.horizon or s.clock % PATIENCE == 0

    cdef inline void note(
        self, Py_ssize_t i, double score, double guide, bint stops, bint hits
    ) noexcept nogil:
        # Live path i has set a record, or has ended.
        cdef Status* s = self.s
        cdef Path* path = &self.paths[self.live_slot[i]]
        if isnan(score):  # the path ends here, as on_nan says
            score, guide, stops, hits = s.nan_score, -INFINITY, True, s.nan_score > 0
        if s.is_final:
            path.best = score
        elif score > self.live_best[i]:
            path.best = self.live_best[i] = score
        if not s.has_target and (stops or not s.is_final):
            hits = score >= s.threshold
        cdef Fate fate = RUNNING
        if stops or (hits and not s.horizon):
            fate = HIT if hits else MISSED
        elif s.pauses and guide >= s.ceiling and s.ceiling < INFINITY:
            fate = PAUSED
        if hits or (guide >= s.ceiling and not s.pauses):
            guide = INFINITY  # past the last level: never killed
        path.time = s.clock - path.birth
        if guide > self.live_top[i]:
            path.top = self.live_top[i] = guide
            if s.n_killed:
                self.add_record(path, self.x, i)
        if fate != RUNNING:
            self.finish(i, fate)

    cdef inline void add_record(self, Path* path, const char* states, Py_ssize_t i) noexcept nogil:
        cdef int32_t new = self.s.free
        self.s.free = self.records[new].next
        self.s.n_free -= 1
        self.records[new] = Record(path.top, path.best, path.time, -1)
        copy_row(self.row, self.record_states, new, states, i)
        if self.parents:
            self.record_nodes[new] = path.node
        if path.n_records:
            self.records[path.last].next = new
        else:
            path.first = new
        path.last = new
        path.n_records += 1

    cdef void finish(self, Py_ssize_t i, Fate fate) noexcept nogil:
        cdef Status* s = self.s
        cdef int64_t slot = self.live_slot[i]
        self.paths[slot].fate = fate
        copy_row(self.row, self.ends, slot, self.x, i)
        self.rank(slot)
        s.n_live -= 1
        if i < s.n_live:
            self.live_top[i], self.live_best[i] = self.live_top[s.n_live], self.live_best[s.n_live]
            self.live_slot[i] = self.live_slot[s.n_live]
            copy_row(self.row, self.x, i, self.x, s.n_live)

    cdef inline void rank(self, int64_t slot) noexcept nogil:
        if self.s.n_killed and self.paths[slot].top < INFINITY:
            push(self.heap, &self.s.n_heap, self.paths[slot].top, slot)

    cdef void cap(self) noexcept nogil:
        cdef Status* s = self.s
        cdef Path* path
        cdef Py_ssize_t i
        s.earliest = s.clock
        for i in range(s.n_live - 1, -1, -1):
            path = &self.paths[self.live_slot[i]]
            if s.clock - path.birth >= s.max_steps:
                path.time = s.clock - path.birth
                s.n_capped += 1
                self.finish(i, CAPPED)
            else:
                s.earliest = min(s.earliest, path.birth)

    cdef void launch(self, int64_t slot) noexcept nogil:
        # The path's entry and its state in ``ends`` are set; it has no records yet.
        cdef Status* s = self.s
        cdef Path* path = &self.paths[slot]
        if s.n_killed:
            self.add_record(path, self.ends, slot)
        if path.fate != RUNNING:
            self.rank(slot)
        elif s.horizon:  # a chain's step takes one time for all, so wait for the clock
            path.waiting, self.queues[path.time] = self.queues[path.time], slot
            s.waiting_floor = min(s.waiting_floor, path.top) if s.n_waiting else path.top
            s.n_waiting += 1
        else:
            self.enliven(slot)

    cdef void enliven(self, int64_t slot) noexcept nogil:
        cdef Status* s = self.s
        cdef Path* path = &self.paths[slot]
        path.birth = s.clock - path.time
        s.earliest = min(s.earliest, path.birth)
        self.live_top[s.n_live], self.live_slot[s.n_live] = path.top, slot
        self.live_best[s.n_live] = INFINITY if s.is_final else path.best
        copy_row(self.row, self.x, s.n_live, self.ends, slot)
        s.n_live += 1

    cdef void wake(self) noexcept nogil:
        cdef Status* s = self.s
        if s.n_live == 0:
            s.clock = 0
            while self.queues[s.clock] < 0:
                s.clock += 1
        while self.queues[s.clock] >= 0:
            self.enliven(self.queues[s.clock])
            self.queues[s.clock] = self.paths[self.queues[s.clock]].waiting
            s.n_waiting -= 1

    cdef bint split_while_possible(self) noexcept nogil:
        # Returns False if it has to be called again with more room.
        cdef Status* s = self.s
        cdef Py_ssize_t i, n_seen = 0
        cdef double floor = INFINITY  # no unfinished path can end below this
        while s.n_killed and (s.n_heap or s.n_doomed):
            for i in range(n_seen, s.n_live):
                floor = min(floor, self.live_top[i])
            n_seen = s.n_live
            if s.n_waiting:
                floor = min(floor, s.waiting_floor)
            while s.n_heap and self.heap[0].key < floor and (
                s.n_doomed < s.n_killed or self.heap[0].key == s.level
            ):
                s.level = self.heap[0].key
                s.n_doomed += 1
                self.move(pop(self.heap, &s.n_heap).slot, self.n - s.n_doomed)
            if s.n_doomed < s.n_killed:
                break
            s.is_extinct = s.n_doomed == self.n
            if s.is_extinct or s.log_weight + log(self.n - s.n_killed) <= s.log_floor:
                s.n_killed = 0  # no more levels: the running paths finish, and that is all
            elif s.n_dead + s.n_doomed > self.death_room:
                return False
            else:
                self.split()
        s.is_due = False
        return True

    cdef inline void move(self, int64_t slot, int64_t place) noexcept nogil:
        cdef int32_t other = self.order[place], vacated = self.paths[slot].place
        self.order[place], self.paths[slot].place = slot, place
        self.order[vacated], self.paths[other].place = other, vacated

    cdef void split(self) noexcept nogil:
        # Replace the doomed by copies of the survivors: evenly, and the odd ones by lot.
        cdef Status* s = self.s
        cdef int64_t j, slot, n = self.n, kept = n - s.n_doomed
        cdef int64_t each = n // kept, n_lucky = n % kept
        cdef double squares = n * each + n_lucky * (each + 1.0)  # of the offspring numbers
        cdef Path* path
        for j in range(n_lucky):
            self.move(self.order[j + self.stream.below(kept - j)], j)
        for j in range(s.n_doomed):
            slot = self.order[kept + j]
            path = &self.paths[slot]
            self.deaths[s.n_dead] = Death(
                path.best, s.log_weight, s.log_factors, s.level,
                path.time, path.fate, path.family, s.generation,
            )
            copy_row(self.row, self.death_states, s.n_dead, self.ends, slot)
            s.n_dead += 1
            self.records[path.last].next, s.free = s.free, path.first
            s.n_free += path.n_records
            self.branch(slot, &self.paths[self.order[j % kept]])
        s.log_weight += log(<double>kept / n)
        if kept > 1:
            s.log_factors += log1p(-squares / n / n) - log1p(-1.0 / kept)
        s.n_doomed = 0
        s.generation += 1

    cdef void branch(self, int64_t slot, Path* parent) noexcept nogil:
        # Copy the parent up to its first state strictly above the level.
        cdef Status* s = self.s
        cdef int32_t first = parent.first
        while self.records[first].top <= s.level:  # no later level will want these either
            parent.first, self.records[first].next, s.free = self.records[first].next, s.free, first
            s.n_free += 1
            parent.n_records -= 1
            first = parent.first
        cdef Record* record = &self.records[first]
        cdef Path* path = &self.paths[slot]
        path.top, path.best, path.time = record.top, record.best, record.time
        path.family, path.n_records = parent.family, 0
        path.fate = parent.fate if record.time == parent.time else RUNNING
        if self.parents:
            path.node = self.record_nodes[first]
        copy_row(self.row, self.ends, slot, self.record_states, first)
        self.launch(slot)
