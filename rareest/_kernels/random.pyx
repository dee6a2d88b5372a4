"""The fast generator: sixteen interleaved xoshiro256++ streams.

A stream's normals, and its uniforms, lie on a *tape*. What is drawn does not depend on how it is
cut into requests. Each *page* of a tape seeds the generator anew, from a key and the page's number,
so a thread can begin anywhere. That is what makes a result independent of ``n_jobs``.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy, memmove, memset

from .rows cimport address
from .team cimport current_team
from .vector cimport LANES, loops

cdef enum:
    PAGE = 4096  # numbers; seeding one takes as long as drawing fifty
    GRAIN = 4 * PAGE  # numbers that repay a thread


cdef inline uint64_t split_mix(uint64_t key, uint64_t k) noexcept nogil:
    # Output k of SplitMix64, with which xoshiro's authors advise to seed it.
    cdef uint64_t z = key + (k + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef void open_page(Tape* tape) noexcept nogil:
    cdef Py_ssize_t word, lane
    cdef uint64_t first = tape.position // PAGE * LANES
    for word in range(4):
        for lane in range(LANES):
            tape.lanes[word * LANES + lane] = split_mix(tape.key[word], first + lane)


cdef inline Py_ssize_t batch_size(const Tape* tape) noexcept nogil:
    return BATCH if tape.is_paged else LANES if tape.is_uniform else 2 * LANES


cdef inline void make(Tape* tape, double* out, Py_ssize_t n) noexcept nogil:
    if tape.is_uniform:
        loops().uniforms(tape.lanes, out, n // LANES)
    else:
        loops().normals(tape.lanes, out, n // (2 * LANES))


cdef void wind(Tape* tape) noexcept nogil:
    # To the goal. Each number takes one word, so whole batches pass without being made.
    tape.position = tape.goal - tape.goal % PAGE
    open_page(tape)
    while tape.goal - tape.position >= BATCH:
        loops().words(tape.lanes, <uint64_t*>tape.spare, BATCH // LANES)
        tape.position += BATCH
    if tape.goal > tape.position:
        make(tape, tape.spare, BATCH)
    tape.position = tape.goal


cdef void draw(Tape* tape, double* out, Py_ssize_t n) noexcept nogil:
    # Whole batches go straight to ``out``, and the broken ones at either end through ``spare``.
    cdef Py_ssize_t size, used, batch = batch_size(tape)
    if tape.goal != tape.position:
        wind(tape)
    tape.goal += n
    while n > 0:
        used = tape.position & (batch - 1)
        if tape.is_paged and tape.position % PAGE == 0:
            open_page(tape)
        if used == 0 and n >= batch:
            size = min(n & -batch, PAGE - tape.position % PAGE)
            make(tape, out, size)
        else:
            if used == 0:
                make(tape, tape.spare, batch)
            size = min(n, batch - used)
            memmove(out, tape.spare + used, 8 * size)  # memcpy would be inlined, and slower
        tape.position += size
        out += size
        n -= size


cdef class RandomJob(Job):
    """Each row takes ``noise_dim`` numbers. If it ``rewinds``, a job that fails has taken none."""

    cdef bint share(self, Stream stream, Py_ssize_t n, Py_ssize_t grain) noexcept nogil:
        cdef Tape* tape = &stream.s.uniforms if self.draws_uniforms else &stream.s.normals
        cdef Tape copy
        cdef bint is_sound
        self.first_position = tape.goal
        if tape.is_paged:
            self.tape = tape
            is_sound = self.team.share(self, n, grain)
            tape.goal = self.first_position + n * self.noise_dim * (is_sound or not self.rewinds)
            return is_sound

        # Without pages a tape cannot be wound, so one thread does it all, on a copy.
        copy = tape[0]
        memcpy(copy.lanes, stream.s.lanes, sizeof(copy.lanes))
        self.tape = &copy
        is_sound = self.do(0, n, 0)
        if is_sound or not self.rewinds:
            tape[0] = copy
            memcpy(stream.s.lanes, copy.lanes, sizeof(copy.lanes))
        return is_sound

    cdef Tape* tape_at(self, Py_ssize_t row, Py_ssize_t member, Tape* own) noexcept nogil:
        # The first member reads the stream's tape, and any other sets up its ``own``.
        if member == 0:
            own = self.tape
        else:
            own.key = self.tape.key
            own.is_uniform = self.draws_uniforms
            own.is_paged = True
            own.position = -1
        own.goal = self.first_position + row * self.noise_dim
        return own


@cython.final
cdef class Draws(RandomJob):
    cdef double* out

    cdef bint do(self, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t member) noexcept nogil:
        cdef Tape own
        draw(self.tape_at(first, member, &own), self.out + first, stop - first)
        return True


@cython.final
cdef class Stream:
    """A source of random numbers, seeded by a ``SeedSequence``. All of it is in ``state``.

    Without pages, both tapes and the seeds take turns at one generator, as in checkpoints of
    version 1.
    """

    def __init__(self, seed, bint is_paged=True):
        cdef const uint64_t[::1] words = seed.generate_state(4 * LANES + 8, np.uint64)
        self.state = np.zeros(sizeof(State) // 8, np.uint64)
        self.s = <State*>address(self.state)
        memcpy(self.s.lanes, &words[0], sizeof(self.s.lanes))
        memcpy(self.s.normals.key, &words[4 * LANES], 32)
        memcpy(self.s.uniforms.key, &words[4 * LANES + 4], 32)
        self.s.normals.is_paged = self.s.uniforms.is_paged = is_paged
        self.s.uniforms.is_uniform = True

    def restore(self, state):
        """Go back to a ``state``. A shorter one has no pages: its lanes, then any spares."""
        if len(state) == len(self.state):
            self.state[:] = state
            return
        cdef StateOfVersion1 old
        cdef const uint64_t[::1] words = state
        memset(&old, 0, sizeof(old))
        memcpy(&old, &words[0], min(<size_t>words.nbytes, sizeof(old)))
        memcpy(self.s.lanes, old.lanes, sizeof(old.lanes))
        memcpy(self.s.normals.spare, old.normals, sizeof(old.normals))
        memcpy(self.s.uniforms.spare, old.uniforms, sizeof(old.uniforms))
        self.s.normals.position = self.s.normals.goal = 2 * LANES - old.normals_left
        self.s.uniforms.position = self.s.uniforms.goal = LANES - old.uniforms_left
        self.s.normals.is_paged = self.s.uniforms.is_paged = False

    cdef void fill(self, Tape* tape, double* out, Py_ssize_t n) noexcept nogil:
        if not tape.is_paged:
            memcpy(tape.lanes, self.s.lanes, sizeof(tape.lanes))
        draw(tape, out, n)
        if not tape.is_paged:
            memcpy(self.s.lanes, tape.lanes, sizeof(tape.lanes))

    cdef void fill_normal(self, double* out, Py_ssize_t n) noexcept nogil:
        self.fill(&self.s.normals, out, n)

    cdef void fill_uniform(self, double* out, Py_ssize_t n) noexcept nogil:
        self.fill(&self.s.uniforms, out, n)

    cdef void fill_exponential(self, double* out, Py_ssize_t n) noexcept nogil:
        self.fill_uniform(out, n)
        loops().negative_log(out, n)

    cdef Py_ssize_t below(self, Py_ssize_t n) noexcept nogil:
        cdef double u
        self.fill_uniform(&u, 1)
        return min(<Py_ssize_t>(u * n), n - 1)

    cdef object drawn(self, shape, bint is_uniform):
        out = np.empty(shape)
        cdef Py_ssize_t n = out.size
        cdef Draws job = Draws.__new__(Draws)
        job.team = current_team()
        job.noise_dim = 1
        job.draws_uniforms = is_uniform
        job.out = <double*>address(out)
        with nogil:
            job.share(self, n, GRAIN)
        return out

    def normal(self, shape):
        return self.drawn(shape, False)

    def uniform(self, Py_ssize_t n):
        """Uniforms in the open interval (0, 1)."""
        return self.drawn(n, True)

    def exponential(self, Py_ssize_t n):
        out = self.drawn(n, True)
        loops().negative_log(<double*>address(out), n)
        return out

    def seeds(self, Py_ssize_t n):
        """Four raw 64-bit words for each of n other generators."""
        cdef Py_ssize_t rounds = (4 * n + LANES - 1) // LANES
        out = np.empty((rounds * LANES // 4, 4), np.uint64)
        loops().words(self.s.lanes, <uint64_t*>address(out), rounds)
        return out[:n]

    def generator(self):
        """A NumPy generator seeded from this stream."""
        return np.random.Generator(np.random.SFC64(self.seeds(1)[0]))
