"""Cut a batch into parts, and put their outputs together again. No cut changes the result."""

import math
from collections.abc import Iterator

import numpy as np

from rareest._kernels.random import Stream
from rareest._running.checkpoint import Entry
from rareest._running.task import Task
from rareest._typing import Array, Outputs

Part = tuple[int, Array, Array | None]  # the first row's index, the rows, their random numbers

BLOCK = 2**14  # rows that get their random numbers together; it fixes the result for a seed
PART_SECONDS = 0.1  # between two looks at the clock and at Ctrl-C
FIRST_PARTS = 32  # into which a worker's share is cut while the task has not been timed
MOST_GROWTH = 64  # of a part over all the rows timed so far, which may have been quick by chance
QUICKEST_ROW = 1e-10  # seconds; it stands in where a coarse clock shows 0


class Pace:
    """How long one kind of task takes."""

    def __init__(self) -> None:
        self.seconds = math.inf  # for a row, when last timed
        self.n_timed = 0

    def note(self, rows: int, seconds: float) -> None:
        if rows:
            self.seconds = max(seconds / rows, QUICKEST_ROW)
            self.n_timed += rows

    def part_size(self, task: Task, n: int, n_workers: int) -> int:
        """An equal share for each worker, in parts short enough to stop or to resume between."""
        share = math.ceil(n / n_workers)
        if task.vectorized and not task.compiled:
            return share
        if not self.n_timed:
            return 1 if n_workers == 1 else max(share // FIRST_PARTS, 1)
        most_rows = max(min(PART_SECONDS / self.seconds, MOST_GROWTH * self.n_timed), 1)
        n_parts = math.ceil(share / most_rows)
        return math.ceil(share / n_parts)


def cut(
    task: Task,
    x: Array,
    stream: Stream,
    done: dict[int, Outputs],
    calls_left: float,
    pace: Pace,
    n_workers: int,
) -> Iterator[Part]:
    """Yield the parts that are not ``done``, as far as the budget reaches.

    Every block draws its random numbers, done or not, so that the stream ends in the same place.
    """
    n = len(x)
    start = 0
    allowed = calls_left / task.cost if task.cost else math.inf
    starts_ahead = sorted(done, reverse=True)  # of the parts that are done, the nearest last
    for first in range(0, n, BLOCK):
        last = min(first + BLOCK, n)
        random = task.draw(stream, last - first)
        while start < last:
            if start in done:
                start += len(done[starts_ahead.pop()][0])
                continue
            stop = last
            if task.divisible:
                size = min(pace.part_size(task, n, n_workers), allowed)
                next_done = starts_ahead[-1] if starts_ahead else n
                stop = min(last, start + int(size), next_done)
            if not 0 < stop - start <= allowed:
                return
            allowed -= stop - start
            if task.divisible and random is not None:
                yield start, x[start:stop], random[start - first : stop - first]
            else:
                yield start, x[start:stop], random
            start = stop


def input_sum(x: Array) -> float | None:
    """A checksum of these rows that round-off on another processor hardly changes."""
    if x.dtype.kind not in "biuf":
        return None
    finite = x[np.isfinite(x)].astype(float)
    with np.errstate(over="ignore"):
        return float(np.maximum(finite, -finite / 2).sum())  # no cancellation, and signs count


def still_valid(entries: dict[int, Entry], x: Array) -> dict[int, Outputs]:
    """The journal's parts, but for any that was computed for other rows than those of ``x``."""
    done = {}
    for start, (outputs, old_sum) in entries.items():
        stop = start + len(outputs[0])
        new_sum = input_sum(x[start:stop])
        is_same = old_sum is None or new_sum is None or math.isclose(old_sum, new_sum, rel_tol=1e-9)
        if is_same and stop <= len(x):
            done[start] = outputs
    return done


class Joined:
    """The outputs for n rows, put together from parts that come in any order."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.n_missing = n
        self.outputs: list[Array] = []

    def put(self, start: int, parts: Outputs) -> None:
        """Copy a part in. It may lie in a buffer that the model will use again."""
        rows = len(parts[0])
        self.n_missing -= rows
        if not self.outputs:
            self.outputs = [np.empty((self.n, *part.shape[1:]), part.dtype) for part in parts]
        for k, part in enumerate(parts):
            if part.dtype != self.outputs[k].dtype:
                self.outputs[k] = self.outputs[k].astype(np.result_type(self.outputs[k], part))
            if part.shape[1:] > self.outputs[k].shape[1:]:  # a failed call's row has one column
                self.outputs[k] = self.outputs[k].repeat(part.shape[1], axis=1)
            self.outputs[k][start : start + rows] = part
