# Paths that run to their ends, side by side, and note their records on the way.

cimport cython
from libc.math cimport INFINITY, isnan
from libc.string cimport memcpy

from .heap cimport Item, push
from .rows cimport Row, address, copy_row, copy_rows, row_of
from .team cimport Job, Team, counter_add, current_team, prefetch
from .vector cimport loops

cdef enum:
    PATIENCE = 16  # steps between two looks at whether a level can be fixed
    BLOCK = 512  # live paths whose step is taken in together
    N_WALKED = 64  # lists of records that are walked side by side, so that their loads overlap


@cython.final
cdef class Trimming(Job):
    """Free the records at or below a level, of the paths in some ``slots``."""

    cdef Status* s
    cdef Path* paths
    cdef Record* records
    cdef int32_t* free
    cdef const int32_t* slots

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Path* walked[N_WALKED]
        cdef int32_t freed[16 * N_WALKED]
        cdef Path* path
        cdef double level = self.s.level
        cdef Py_ssize_t k, n_walked = 0, n_freed = 0
        while n_walked or first < stop:
            while n_walked < N_WALKED and first < stop:
                walked[n_walked] = &self.paths[self.slots[first]]
                prefetch(&self.records[walked[n_walked].first])
                n_walked += 1
                first += 1
            for k in range(n_walked - 1, -1, -1):
                path = walked[k]
                if path.n_records and self.records[path.first].top <= level:
                    freed[n_freed] = path.first
                    n_freed += 1
                    path.first = self.records[path.first].next
                    path.n_records -= 1
                    prefetch(self.records + max(path.first, 0))
                else:
                    n_walked -= 1
                    walked[k] = walked[n_walked]
            if n_freed > 15 * N_WALKED or not (n_walked or first < stop):
                memcpy(self.free + counter_add(&self.s.n_free, n_freed), freed, 4 * n_freed)
                n_freed = 0
        return True


cdef class RunningPaths(Job):
    """It allocates nothing that lasts. Make a new one whenever an array is replaced."""

    cdef object arrays  # kept alive for the pointers below
    cdef Py_ssize_t n, node_room
    cdef Row row
    cdef Status* s
    cdef Path* paths
    cdef char* ends  # each path's last state, unless it is live
    cdef Item* heap  # of the finished paths, by top
    cdef int32_t* queues  # for a chain: the first path that waits at each time

    # The live paths, packed for the vector loops.
    cdef char* x
    cdef double* live_top
    cdef double* live_best
    cdef int64_t* live_slot

    # The step that is being taken in.
    cdef Team team
    cdef Status status  # a copy, since the threads count records in the original
    cdef const char* moved
    cdef double** seen
    cdef int32_t[::1] ending, n_ending  # for each block, the live paths that have ended

    cdef Record* records
    cdef int32_t* free
    cdef Trimming trimming
    cdef char* record_states
    cdef int64_t* record_nodes

    # The ancestry tree; NULL without one.
    cdef int64_t* parents
    cdef char* node_states

    def __init__(
        self, *, status, paths, ends, heap, queues, x, live, slots, records, free, record_states,
        record_nodes, node_parents, node_states,
    ):
        self.arrays = [
            status, paths, ends, heap, queues, x, live, slots, records, free, record_states,
            record_nodes, node_parents, node_states,
        ]
        self.n = len(paths)
        self.row = row_of(x)
        self.s = <Status*>address(status)
        self.paths = <Path*>address(paths)
        self.ends = address(ends)
        self.heap = <Item*>address(heap)
        self.queues = <int32_t*>address(queues)
        self.x = address(x)
        self.live_top = <double*>address(live)
        self.live_best = self.live_top + self.n
        self.live_slot = <int64_t*>address(slots)
        self.team = current_team()
        self.ending = np.empty(self.n, np.int32)
        self.n_ending = np.empty(self.n // BLOCK + 1, np.int32)
        self.trimming = Trimming()
        self.trimming.s = self.s
        self.trimming.paths = self.paths
        self.trimming.records = self.records = <Record*>address(records)
        self.trimming.free = self.free = <int32_t*>address(free)
        self.record_states = address(record_states)
        if node_parents is not None:
            self.parents = <int64_t*>address(node_parents)
            self.node_states = address(node_states)
            self.node_room = len(node_parents)
            self.record_nodes = <int64_t*>address(record_nodes)

    @property
    def n_live(self):
        return self.s.n_live

    @property
    def t(self):
        return self.next_time()

    cdef inline int64_t next_time(self) noexcept nogil:
        # The time that the next step leads to; 0 for a model that has no clock.
        return self.s.clock + 1 if self.s.horizon else 0

    cdef inline void trim(self, const int32_t* slots, Py_ssize_t n) noexcept nogil:
        self.trimming.slots = slots
        self.team.share(self.trimming, n, 4 * N_WALKED)

    cdef void take_step(self, const char* moved, double** seen) noexcept nogil:
        cdef Status* s = self.s
        cdef Py_ssize_t block, k, n_blocks = (s.n_live + BLOCK - 1) // BLOCK
        s.clock += 1
        self.status = s[0]
        self.moved = moved
        self.seen = seen
        self.team.share(self, n_blocks, n_blocks if self.row.is_object else 1)
        if self.parents:
            s.n_nodes += s.n_live

        # Backwards, so that the path which fills a finished one's place is still live.
        for block in range(n_blocks - 1, -1, -1):
            for k in range(self.n_ending[block] - 1, -1, -1):
                self.finish(self.ending[block * BLOCK + k])
        if not s.horizon and s.clock - s.earliest >= s.max_steps:
            self.cap_long_paths()
        s.is_due = s.n_live == 0 or s.horizon or s.clock % PATIENCE == 0

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Py_ssize_t block, i, n
        for block in range(first, stop):
            i = block * BLOCK
            n = min(BLOCK, self.status.n_live - i)
            copy_rows(self.row, self.x + i * self.row.size, self.moved + i * self.row.size, n)
            if self.parents:
                self.add_nodes(i, i + n)
            self.n_ending[block] = self.note_events(i, n)
        return True

    cdef inline void add_nodes(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t i, node
        cdef Path* path
        for i in range(first, stop):
            path = &self.paths[self.live_slot[i]]
            node = self.status.n_nodes + i
            copy_row(self.row, self.node_states, node, self.x, i)
            self.parents[node] = path.node
            path.node = node

    cdef inline Py_ssize_t note_events(self, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        # Of n live paths, those that have set a record or have ended. Returns how many have ended.
        cdef Status* s = &self.status
        cdef double* score = self.seen[0] + first
        cdef double* stop = NULL if s.horizon else self.seen[1] + first
        cdef double* target = self.seen[2] + first if s.has_target else stop
        cdef Py_ssize_t n_observers = (1 if s.horizon else 2) + s.has_target
        cdef double* guide = self.seen[n_observers] + first if s.has_guide else score
        cdef bint is_last = s.clock == s.horizon
        cdef int32_t events[BLOCK + 16]  # a vector store may overshoot
        cdef Py_ssize_t i, k, n_events = n, n_risen = 0, n_ending = 0
        if is_last:
            for i in range(n):
                events[i] = i
        else:
            n_events = loops().eventful(
                guide, self.live_top + first, score, self.live_best + first, stop, target, events, n
            )
        for k in range(n_events):
            prefetch(&self.paths[self.live_slot[first + events[k]]])
        for k in range(n_events):
            i = events[k]
            events[n_risen] = self.ending[first + n_ending] = first + i
            n_risen += self.note_event(
                first + i, score[i], guide[i], is_last or (stop != NULL and stop[i] != 0),
                s.has_target and target[i] != 0,
            )
            n_ending += self.paths[self.live_slot[first + i]].fate != RUNNING

        cdef int32_t* places
        if s.n_killed and n_risen:
            places = self.free + counter_add(&self.s.n_free, -n_risen) - n_risen
            for k in range(n_risen):
                i = events[k]
                self.add_record(places[k], &self.paths[self.live_slot[i]], self.x, i)
        return n_ending

    cdef inline bint note_event(
        self, Py_ssize_t i, double score, double guide, bint stops, bint hits
    ) noexcept nogil:
        # Returns whether live path i has set a record.
        cdef Status* s = &self.status
        cdef Path* path = &self.paths[self.live_slot[i]]
        if isnan(score):  # the path ends here, as on_nan says
            score = s.nan_score
            guide = -INFINITY
            stops = True
            hits = s.nan_score > 0
        if s.is_final:
            path.best = score
        elif score > self.live_best[i]:
            path.best = self.live_best[i] = score
        if not s.has_target and (stops or not s.is_final):
            hits = score >= s.threshold
        if stops or (hits and not s.horizon):
            path.fate = HIT if hits else MISSED
        elif s.pauses and guide >= s.ceiling and s.ceiling < INFINITY:
            path.fate = PAUSED
        if hits or (guide >= s.ceiling and not s.pauses):
            guide = INFINITY  # past the last level: never killed
        path.time = s.clock - path.birth
        if not guide > self.live_top[i]:
            return False
        path.top = self.live_top[i] = guide
        return True

    cdef inline void add_record(
        self, int32_t new, Path* path, const char* states, Py_ssize_t i
    ) noexcept nogil:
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

    cdef void finish(self, Py_ssize_t i) noexcept nogil:
        cdef Status* s = self.s
        cdef int64_t slot = self.live_slot[i]
        copy_row(self.row, self.ends, slot, self.x, i)
        self.await_level(slot)
        s.n_live -= 1
        if i < s.n_live:
            self.live_top[i] = self.live_top[s.n_live]
            self.live_best[i] = self.live_best[s.n_live]
            self.live_slot[i] = self.live_slot[s.n_live]
            copy_row(self.row, self.x, i, self.x, s.n_live)

    cdef inline void await_level(self, int64_t slot) noexcept nogil:
        if self.s.n_killed and self.paths[slot].top < INFINITY:
            push(self.heap, &self.s.n_heap, self.paths[slot].top, slot)

    cdef void cap_long_paths(self) noexcept nogil:
        cdef Status* s = self.s
        cdef Path* path
        cdef Py_ssize_t i
        s.earliest = s.clock
        for i in range(s.n_live - 1, -1, -1):
            path = &self.paths[self.live_slot[i]]
            if s.clock - path.birth >= s.max_steps:
                path.time = s.clock - path.birth
                path.fate = CAPPED
                s.n_capped += 1
                self.finish(i)
            else:
                s.earliest = min(s.earliest, path.birth)

    cdef void launch(self, int64_t slot) noexcept nogil:
        # The path's entry and its state in ``ends`` are set; it has no records yet.
        cdef Status* s = self.s
        cdef Path* path = &self.paths[slot]
        if s.n_killed:
            s.n_free -= 1
            self.add_record(self.free[s.n_free], path, self.ends, slot)
        if path.fate != RUNNING:
            self.await_level(slot)
        elif s.horizon:  # a chain's step takes one time for all, so wait for the clock
            path.waiting = self.queues[path.time]
            self.queues[path.time] = slot
            s.waiting_floor = min(s.waiting_floor, path.top) if s.n_waiting else path.top
            s.n_waiting += 1
        else:
            self.make_live(slot)

    cdef void make_live(self, int64_t slot) noexcept nogil:
        cdef Status* s = self.s
        cdef Path* path = &self.paths[slot]
        path.birth = s.clock - path.time
        s.earliest = min(s.earliest, path.birth)
        self.live_slot[s.n_live] = slot
        self.live_top[s.n_live] = path.top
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
            self.make_live(self.queues[s.clock])
            self.queues[s.clock] = self.paths[self.queues[s.clock]].waiting
            s.n_waiting -= 1
