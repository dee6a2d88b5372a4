"""Adaptive multilevel splitting of paths (Cérou and Guyader, 2007; Bréhier and others, 2016).

Run n paths to their ends. A path's *top* is the highest value of the guide along it. Then repeat:

1. The level is the k-th lowest top.
2. Kill every path whose top is at or below it.
3. Replace each by a copy of a survivor, up to that one's first state above the level.
4. Multiply every path's weight by the share that survived.
5. Run the copies to their ends.

``split_while_possible`` is that loop. It departs from the papers in two ways that leave its law
as it is. A path keeps only its *records*, the states at which its top rose, since a copy can branch
nowhere else. And a level does not wait for step 5: the k-th lowest top is known as soon as k
finished paths lie below all running ones. So slow paths overlap with later levels, and batches
stay large.
"""

include "path_types.pxi"
include "running_paths.pxi"

from time import perf_counter

from libc.math cimport log, log1p

from .dynamics cimport MAX_OBSERVERS, Dynamics
from .heap cimport pop
from .random cimport Stream

cpdef enum Need:
    NOTHING, STEP, ROOM

cdef int64_t MAX_STEPS_ALONE = 100_000  # without a look at the clock, however few paths are left
cdef int64_t AHEAD = 8  # paths, whose memory is fetched while the present one is worked on


cdef class PathSplitter(RunningPaths):
    """When it lacks room it says so, and a new one goes on from there with larger arrays."""

    cdef Stream stream
    cdef int32_t* order  # survivors first, the doomed last
    cdef Death* deaths
    cdef char* death_states
    cdef Py_ssize_t death_room
    cdef double lowest_running  # the least top among the first ``n_compared`` live paths
    cdef Py_ssize_t n_compared

    def __init__(self, Stream stream, *, order, deaths, death_states, **running):
        RunningPaths.__init__(self, **running)
        self.arrays += [order, deaths, death_states]
        self.stream = stream
        self.order = <int32_t*>address(order)
        self.deaths = <Death*>address(deaths)
        self.death_states = address(death_states)
        self.death_room = len(deaths)

    # The algorithm.

    cdef bint split_while_possible(self) noexcept nogil:
        # Returns False if it has to be called again with more room.
        cdef Status* s = self.s
        self.lowest_running = INFINITY
        self.n_compared = 0
        while s.n_killed and self.find_level():
            s.is_extinct = s.n_doomed == self.n
            if s.is_extinct or s.log_weight + log(self.n - s.n_killed) <= s.log_floor:
                s.n_killed = 0  # no more levels: the running paths finish, and that is all
                break
            if s.n_dead + s.n_doomed > self.death_room:
                return False
            self.replace_doomed()
            self.reweight()
            s.n_doomed = 0
            s.generation += 1
        s.is_due = False
        return True

    cdef inline bint find_level(self) noexcept nogil:
        # Doom the k lowest paths and all that tie with the last. False if that has to wait.
        cdef Status* s = self.s
        cdef Py_ssize_t i
        cdef double floor = self.lowest_running  # no unfinished path can end below this
        if not (s.n_heap or s.n_doomed):
            return False
        for i in range(self.n_compared, s.n_live):
            floor = min(floor, self.live_top[i])
        if s.n_waiting:
            floor = min(floor, s.waiting_floor)
        self.lowest_running = floor
        self.n_compared = s.n_live

        while s.n_heap and self.heap[0].key < floor:
            if s.n_doomed >= s.n_killed and self.heap[0].key != s.level:
                break
            s.level = self.heap[0].key
            s.n_doomed += 1
            self.put_in_place(pop(self.heap, &s.n_heap).slot, self.n - s.n_doomed)
            prefetch(&self.paths[self.heap[0].slot])
            prefetch(&self.paths[self.order[max(self.n - s.n_doomed - AHEAD, 0)]])
        return s.n_doomed >= s.n_killed

    cdef inline void replace_doomed(self) noexcept nogil:
        # The survivors share the places evenly. Those that get one more are drawn by lot.
        cdef int64_t j, slot, n_survivors = self.n - self.s.n_doomed
        for j in range(self.n % n_survivors):
            self.put_in_place(self.order[j + self.stream.below(n_survivors - j)], j)
        # No later level will want the records up to this one: the doomed have no others.
        self.trim(self.order, min(n_survivors, self.s.n_doomed))
        self.trim(self.order + n_survivors, self.s.n_doomed)
        for j in range(self.s.n_doomed):
            if j + 2 * AHEAD < min(self.s.n_doomed, n_survivors):
                self.fetch_ahead(self.order + j, self.order + n_survivors + j)
            slot = self.order[n_survivors + j]
            self.retire(slot)
            self.branch(slot, &self.paths[self.order[j % n_survivors]])

    cdef inline void reweight(self) noexcept nogil:
        cdef int64_t n = self.n, n_survivors = n - self.s.n_doomed
        cdef int64_t each = n // n_survivors, n_lucky = n % n_survivors
        cdef double squares = n * each + n_lucky * (each + 1.0)  # of the offspring numbers
        self.s.log_weight += log(<double>n_survivors / n)
        if n_survivors > 1:
            self.s.log_factors += log1p(-squares / n / n) - log1p(-1.0 / n_survivors)

    cdef inline void retire(self, int64_t slot) noexcept nogil:
        # A killed path stays in the sample, for the tail below the level.
        cdef Status* s = self.s
        cdef Path* path = &self.paths[slot]
        self.deaths[s.n_dead] = Death(
            path.best, s.log_weight, s.log_factors, s.level,
            path.time, path.fate, path.family, s.generation,
        )
        copy_row(self.row, self.death_states, s.n_dead, self.ends, slot)
        s.n_dead += 1

    cdef inline void branch(self, int64_t slot, Path* parent) noexcept nogil:
        # Copy the parent up to its first state strictly above the level, which is its first record.
        cdef int32_t first = parent.first
        cdef Record* record = &self.records[first]
        cdef Path* path = &self.paths[slot]
        path.top = record.top
        path.best = record.best
        path.time = record.time
        path.family = parent.family
        path.n_records = 0
        path.fate = parent.fate if record.time == parent.time else RUNNING
        if self.parents:
            path.node = self.record_nodes[first]
        copy_row(self.row, self.ends, slot, self.record_states, first)
        self.launch(slot)

    cdef inline void put_in_place(self, int64_t slot, int64_t place) noexcept nogil:
        cdef int32_t other = self.order[place], vacated = self.paths[slot].place
        self.order[place] = slot
        self.paths[slot].place = place
        self.order[vacated] = other
        self.paths[other].place = vacated

    cdef inline void fetch_ahead(self, int32_t* parents, int32_t* doomed) noexcept nogil:
        # What ``retire`` and ``branch`` will soon need. In a large run none of it is in the cache.
        cdef Py_ssize_t first = self.paths[parents[AHEAD]].first
        cdef Py_ssize_t new = self.free[max(self.s.n_free - AHEAD, 0)]
        prefetch(&self.paths[parents[2 * AHEAD]])
        prefetch(&self.paths[doomed[AHEAD]])
        prefetch(self.ends + doomed[AHEAD] * self.row.size)
        prefetch(&self.records[first])
        prefetch(self.record_states + first * self.row.size)
        prefetch(&self.records[new])
        prefetch(self.record_states + new * self.row.size)

    # Taking turns with the model.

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

    def run_compiled(self, Dynamics dynamics, int64_t quota, moved, double[:, ::1] work):
        """Step a compiled model for up to ``quota`` calls. Returns the calls and steps made.

        A step that goes wrong is undone, and left for the Python route.
        """
        cdef int64_t k, n, n_calls = 0, n_steps = 0
        cdef double* seen[MAX_OBSERVERS]
        cdef char* new = address(moved)
        for k in range(MAX_OBSERVERS):
            seen[k] = &work[k, 0]
        with nogil:
            while self.get_ready() == STEP and n_calls + self.s.n_live <= quota and (
                n_steps < MAX_STEPS_ALONE
            ):
                n = self.s.n_live
                if not dynamics.advance(self.stream, n, self.next_time(), self.x, new, seen):
                    break
                self.take_step(new, seen)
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
