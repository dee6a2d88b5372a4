"""One call to ``fit``. Every model call and every random number of an estimator comes by here."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rareest._kernels.random import Stream
from rareest._kernels.resampling import take
from rareest._running.budget import LOOKS_AT_THE_CLOCK, Budget, BudgetSpent
from rareest._running.checkpoint import Checkpoint, Entry
from rareest._running.keeper import Keeper
from rareest._running.parts import (
    BLOCK,
    PART_SECONDS,
    Joined,
    Pace,
    Part,
    cut,
    input_sum,
    still_valid,
)
from rareest._running.progress import Progress
from rareest._running.task import Recorder, Task
from rareest._running.workers import Workers
from rareest._storage.files import VERSION
from rareest._typing import Array, Outputs, Slices

DISPATCH_SECONDS = 0.03  # a quicker batch is not worth sending to workers
WATCHED_SECONDS = 0.001  # ... unless it may hang under max_time: only a worker can be stopped
DEAR_SECONDS = 0.01  # a slower part is written at once: the next may be minutes away
GRAIN_SECONDS = 8e-6  # of compiled work that repays a thread of the team


class Run:
    """What an estimator works with during one fit.

    ``stream`` gives it random numbers, and ``evaluate`` calls the model. ``keep``, ``once`` and
    ``save_point`` let a checkpoint resume it.
    """

    def __init__(
        self, seed: np.random.SeedSequence, budget: Budget, workers: Workers, progress: Progress
    ) -> None:
        self.stream = Stream(seed)
        self.budget = budget
        self.workers = workers
        self.checkpoint: Checkpoint | None = None
        self.recorder: Recorder | None = None
        self.began_in_version = VERSION  # of the checkpoint's format; an old run ends the old way
        self.allow_pickle = False
        self.is_over = threading.Event()
        self.is_provisional = False  # its result is not to be taken up again from the checkpoint
        self.n_calls = 0
        self.stage = "the start"
        self.shortfall: str | None = None  # why the run ended early, if it did
        self._progress = progress
        self._log_probability: float | None = None
        self._pace: dict[type, Pace] = defaultdict(Pace)
        self._batch = 0  # the number of the latest batch, by which the journal knows it
        self._keeper = Keeper()
        self.keep = self._keeper.keep
        self.once = self._keeper.once
        self._has_caught_up = False  # with the checkpoint: what follows is new work
        self._has_unstored_work = False  # that is in neither the snapshot nor the journal
        self._journalled_seconds = 0.0
        self._failure_moment = 0.0  # the sum of the squared numbers of the calls that failed

    def report(self, stage: str, log_probability: float | None = None) -> None:
        """Say where the run is, for the progress bar and for the note on an exception."""
        self.stage = stage
        self._log_probability = log_probability
        self._progress.show(stage, log_probability, self.n_calls)

    def count(self, n_calls: int) -> None:
        """Add calls that have just been made."""
        self.n_calls += n_calls
        self.budget.calls_left -= n_calls
        self._progress.show(self.stage, self._log_probability, self.n_calls)

    @contextmanager
    def within_budget(self) -> Iterator[None]:
        """Leave the block quietly when the budget is spent, and remember that it was."""
        try:
            yield
        except BudgetSpent as spent:
            self.shortfall = str(spent)

    def close(self) -> None:
        self.is_over.set()
        self._progress.close(self.stage, self._log_probability, self.n_calls)
        if self.checkpoint is not None:
            self.checkpoint.close()

    # Resuming. An estimator holds all its state in kept objects, and marks its save points.

    def save_point(self) -> None:
        """Promise that the kept objects are consistent, and that the loop can restart here."""
        checkpoint = self.checkpoint
        if checkpoint is None:
            return
        is_last_chance = self._has_unstored_work and self.budget.seconds_left <= 0
        if checkpoint.is_due() or (is_last_chance and not checkpoint.journal):
            checkpoint.save(
                {
                    "kept": self._keeper.objects,
                    "stream": self.stream.state,
                    "n_calls": self.n_calls,
                    "batch": self._batch,
                    "failure_moment": self._failure_moment,
                }
            )
            if self._has_unstored_work:
                self._has_unstored_work = False
                self.budget.owes_progress = False

    def resume(self) -> None:
        """Go back to the checkpoint's snapshot, or to the start of the run that it belongs to."""
        assert self.checkpoint is not None
        snapshot = self.checkpoint.snapshot
        self.began_in_version = self.checkpoint.header["began_in"]
        self.budget.owes_progress = True
        self.stream.restore(snapshot.get("stream", self.checkpoint.header["stream"]))
        if "kept" in snapshot:
            self._keeper.objects = snapshot["kept"]
            self.n_calls = snapshot["n_calls"]
            self._batch = snapshot["batch"]
            self._failure_moment = snapshot.get("failure_moment", 0.0)

    def next_batch(self) -> tuple[int, dict[int, Entry]]:
        """Number a batch of work, and return the parts of it that the journal already has."""
        self._batch += 1
        if self.checkpoint is None:
            return self._batch, {}
        return self._batch, self.checkpoint.journal.pop(self._batch, {})

    def begin_new_work(self) -> None:
        """Call this before anything that the journal does not have."""
        if self.checkpoint is not None and not self._has_caught_up:
            self._has_caught_up = True
            self.budget.catch_up()
            self.checkpoint.restart_clock()

    # Evaluating the model.

    def affordable(self, n: int, cost: int) -> int:
        """Cut a batch of n independent rows down to the budget, unless a later run goes on."""
        if self.checkpoint is not None or n * cost <= self.budget.calls_left:
            return n
        return max(int(self.budget.calls_left // cost), 1)

    def quota(self, task: Task, batch: int) -> int:
        """How many calls a kernel's loop may now make on its own, in batches of this size.

        Zero sends it through ``evaluate``, which gives the same result: that is for a function
        not yet timed, one slow enough to need cutting up, the end of a budget, a journal, and
        a call that the checkpoint is to remember.
        """
        if self._needs_evaluating(task, batch):
            return 0
        self.begin_new_work()
        self.budget.require(0)
        seconds = min(PART_SECONDS, self.budget.max_time / LOOKS_AT_THE_CLOCK)
        calls = min(max(seconds / self._pace[type(task)].seconds, batch), self.budget.calls_left)
        if self.recorder is not None:
            calls = min(calls, self.recorder.calls_until_due(self.n_calls))
        return int(calls) if calls >= batch else 0

    def grain(self, task: Task) -> int:
        """The rows of a compiled task that repay a thread."""
        return max(int(GRAIN_SECONDS / self._pace[type(task)].seconds), 1)

    def _needs_evaluating(self, task: Task, batch: int) -> bool:
        """Whether the batch is slow, or is wanted in the journal."""
        longest = DISPATCH_SECONDS if self.workers.are_wanted(task.compiled) else PART_SECONDS
        if self._pace[type(task)].seconds * batch > longest:
            return True
        checkpoint = self.checkpoint
        return checkpoint is not None and (
            not task.compiled
            or bool(checkpoint.journal)
            or self.budget.max_calls < math.inf
            or checkpoint.is_due()  # and the next save point may be far off
        )

    def count_batches(self, task: Task, n_calls: int, n_batches: int, seconds: float) -> None:
        """Account for what a kernel's loop did with its quota."""
        self._batch += n_batches
        self._has_unstored_work |= n_calls > 0
        self._pace[type(task)].note(n_calls // max(task.cost, 1), seconds)
        self.count(n_calls)

    def begin_work_without_calls(self) -> None:
        """Announce work that no journal can keep. Raises ``BudgetSpent`` if the time is up."""
        self.budget.require(0)
        self._has_unstored_work = True

    def evaluate(self, task: Task, x: Array, t: int = 0, rows: Array | None = None) -> Outputs:
        """Apply ``task`` to every row of ``x``, or of ``x[rows]``, or raise ``BudgetSpent``."""
        outputs = self._evaluate(task, x, t, rows)
        if task.failed_score is not None:
            numbers = self.n_calls - np.flatnonzero(outputs[0][::-1] == task.failed_score)
            self._failure_moment += float(np.square(numbers - 0.5).sum())
        return outputs

    def late_failures(self) -> float:
        """The share of the calls that failed, where the late ones, near the event, count most.

        Call number i has the weight (i - 1/2)², and the weights of n calls add up to about n³/3.
        """
        return min(3 * self._failure_moment / max(self.n_calls, 1) ** 3, 1.0)

    def _evaluate(self, task: Task, x: Array, t: int, rows: Array | None) -> Outputs:
        n = len(x if rows is None else rows)
        if self._may_fuse(task, n) and (fused := self._fused(task, x, t, rows, n)):
            return fused
        if rows is not None:
            x = take(x, rows)
        batch, entries = self.next_batch()
        if self.checkpoint is None:
            self.budget.require(n * task.cost)
            if n <= BLOCK and self.workers.count == 1 and task.vectorized and not task.compiled:
                began = time.perf_counter()  # the batch is a single part, so nothing is cut
                outputs = task(x, t, task.draw(self.stream, n))
                self.count_batches(task, n * task.cost, 0, time.perf_counter() - began)
                return tuple([output.copy() for output in outputs])
        return self._in_parts(task, x, t, batch, entries)

    def _in_parts(
        self, task: Task, x: Array, t: int, batch: int, entries: dict[int, Entry]
    ) -> Outputs:
        """Take what the journal's ``entries`` have of a batch, and compute the rest."""
        n = len(x)
        joined = Joined(n)
        done = still_valid(entries, x)
        for start, outputs in done.items():
            joined.put(start, outputs)
            self.n_calls += len(outputs[0]) * task.cost
        if joined.n_missing and task.cost:
            self.begin_new_work()
        for part, outputs, seconds in self._compute(task, x, t, done):
            self._pace[type(task)].note(len(outputs[0]), seconds)
            self.count(len(outputs[0]) * task.cost)
            joined.put(part[0], outputs)
            if self.checkpoint is not None:
                self._record(task, batch, joined, part, t, outputs, seconds)
            if joined.n_missing:
                self.budget.require(0)
        if joined.n_missing:
            self.budget.give_up(task.cost * (1 if task.divisible else min(n, BLOCK)))
        return tuple(joined.outputs)

    def _may_fuse(self, task: Task, n: int) -> bool:
        """Whether compiled code may draw and compute the whole batch, in one pass."""
        if not (task.compiled and task.cost and n):
            return False
        if self.checkpoint is None and not self.workers.are_wanted(task.compiled):
            return n * task.cost <= self.budget.calls_left
        return self.quota(task, n) > 0

    def _fused(self, task: Task, x: Array, t: int, rows: Array | None, n: int) -> Outputs | None:
        """Run ``task.fused`` in slices, and look at the clock between them.

        If the task declines, the stream and the count are put back, and None is returned.
        """
        pace = self._pace[type(task)]
        n_done = 0

        def slices() -> Slices:
            nonlocal n_done
            while n_done < n:
                self.budget.require(0)
                size = min(max(pace.part_size(task, n, 1), self.workers.team.size), n - n_done)
                began = time.perf_counter()
                yield slice(n_done, n_done + size), self.grain(task)
                pace.note(size, time.perf_counter() - began)
                self.count(size * task.cost)
                n_done += size

        before = self.stream.state.copy()
        if outputs := task.fused(self.stream, x, t, rows, slices()):
            self._batch += 1
            self._has_unstored_work = True
            return outputs
        self.stream.restore(before)
        self.count(-n_done * task.cost)
        return None

    def _record(
        self,
        task: Task,
        batch: int,
        joined: Joined,
        part: Part,
        t: int,
        outputs: Outputs,
        seconds: float,
    ) -> None:
        """Show a finished part to the recorder, and journal it unless it is quick to repeat."""
        assert self.checkpoint is not None and self.recorder is not None
        start, x, random = part
        copies = tuple(output.copy() for output in outputs)
        if task.cost and task.is_repeatable:
            self.recorder.see(task, x, t, random, copies, self.n_calls, seconds)
        if not self._needs_evaluating(task, joined.n):
            self._has_unstored_work = True
            return
        n_bytes = sum(copy.nbytes for copy in copies)
        self.checkpoint.record(batch, start, Entry(copies, input_sum(x)), n_bytes)
        if seconds > DEAR_SECONDS:
            self.checkpoint.flush()
        self._journalled_seconds += seconds
        if task.cost and (not joined.n_missing or self._journalled_seconds > PART_SECONDS):
            self.budget.owes_progress = False

    def _compute(
        self, task: Task, x: Array, t: int, done: dict[int, Outputs]
    ) -> Iterator[tuple[Part, Outputs, float]]:
        """Yield the parts that are not ``done``, with their outputs and the seconds they took."""
        pace = self._pace[type(task)]
        budget = self.budget
        if sum(len(outputs[0]) for outputs in done.values()) < len(x):
            budget.require(0)
        may_hang = budget.max_time < math.inf and not task.vectorized
        quickest = WATCHED_SECONDS if may_hang else DISPATCH_SECONDS
        is_spread = self.workers.count > 1 and pace.seconds * len(x) > quickest
        n_workers = self.workers.count if is_spread else 1
        parts = cut(task, x, self.stream, done, budget.calls_left, pace, n_workers)

        def arguments(part: Part) -> tuple[Array, int, Array | None]:
            _, rows, random = part
            if random is not None and self.recorder is not None:
                random = random.copy()  # which a step may change before the recorder sees it
            return rows, t, random

        if is_spread:
            listed = list(parts)
            jobs = list(map(arguments, listed))
            finished = self.workers.map(task, jobs, task.compiled, budget.seconds_to_wait)
            for index, outputs, seconds in finished:
                yield listed[index], outputs, seconds
            return
        for part in parts:
            began = time.perf_counter()
            outputs = task(*arguments(part))
            yield part, outputs, time.perf_counter() - began
