# Paths that run to their ends, side by side, and note their records on the way.

from libc.math cimport INFINITY, isnan

from .heap cimport Item, push
from .rows cimport Row, address, copy_row, copy_rows, row_of
from .vector cimport loops

cdef int64_t PATIENCE = 16  # steps between two looks at whether a level can be fixed


cdef class RunningPaths:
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
    cdef int32_t[::1] eventful

    cdef Record* records
    cdef char* record_states
    cdef int64_t* record_nodes

    # The ancestry tree; NULL without one.
    cdef int64_t* parents
    cdef char* node_states

    def __init__(
        self, *, status, paths, ends, heap, queues, x, live, slots, records, record_states,
        record_nodes, node_parents, node_states,
    ):
        self.arrays = [
            status, paths, ends, heap, queues, x, live, slots, records, record_states,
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
        self.eventful = np.empty(self.n + 16, np.int32)  # a vector store may overshoot
        self.records = <Record*>address(records)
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

    cdef inline void free_record(self, int32_t record) noexcept nogil:
        self.records[record].next = self.s.free
        self.s.free = record
        self.s.n_free += 1

    cdef void take_step(self, const char* moved, double** seen) noexcept nogil:
        cdef Status* s = self.s
        cdef Py_ssize_t i, n = s.n_live
        cdef double* score = seen[0]
        cdef double* stop = NULL if s.horizon else seen[1]
        cdef double* target = seen[2] if s.has_target else stop
        cdef Py_ssize_t n_observers = (1 if s.horizon else 2) + s.has_target
        cdef double* guide = seen[n_observers] if s.has_guide else score
        cdef Path* path
        s.clock += 1
        copy_rows(self.row, self.x, moved, n)
        if self.parents:
            for i in range(n):
                path = &self.paths[self.live_slot[i]]
                copy_row(self.row, self.node_states, s.n_nodes, moved, i)
                self.parents[s.n_nodes] = path.node
                path.node = s.n_nodes
                s.n_nodes += 1

        # Backwards, so that the path which fills a finished one's place has had its turn.
        cdef bint is_last = s.clock == s.horizon
        cdef Py_ssize_t k, n_eventful = n if is_last else loops().eventful(
            guide, self.live_top, score, self.live_best, stop, target, &self.eventful[0], n
        )
        for k in range(n_eventful - 1, -1, -1):
            i = k if is_last else self.eventful[k]
            self.note_event(
                i, score[i], guide[i], is_last or (stop != NULL and stop[i] != 0),
                s.has_target and target[i] != 0,
            )
        if not s.horizon and s.clock - s.earliest >= s.max_steps:
            self.cap_long_paths()
        s.is_due = s.n_live == 0 or s.horizon or s.clock % PATIENCE == 0

    cdef inline void note_event(
        self, Py_ssize_t i, double score, double guide, bint stops, bint hits
    ) noexcept nogil:
        # Live path i has set a record, or has ended.
        cdef Status* s = self.s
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
