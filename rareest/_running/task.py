"""What a run needs to know of the work that it hands to a model."""

from typing import Protocol

from rareest._kernels.random import Stream
from rareest._typing import Array, Outputs, Slices


class Task(Protocol):
    """Something that a model computes for each particle, independently of the others."""

    cost: int  # model calls for each row
    compiled: bool  # runs without the GIL
    vectorized: bool  # takes many rows in one call of the user's function
    divisible: bool  # a block may be cut anywhere without changing the result
    is_repeatable: bool  # a recorder may keep its calls
    failed_score: float | None  # the first output of a call that failed, if those are counted

    def draw(self, stream: Stream, n: int) -> Array | None:
        """The random numbers that n rows need, if any."""

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        """Compute for the rows ``x`` at the step t. Each output has a row for each of them."""

    def fused(
        self, stream: Stream, x: Array, t: int, rows: Array | None, slices: Slices
    ) -> Outputs | None:
        """A compiled task's quicker way to draw and compute, or None if it does not apply."""


class Recorder(Protocol):
    """Keeps a few of a run's model calls, by which a later run can recognise the model."""

    def calls_until_due(self, n_calls: int) -> int:
        """How many calls may pass unseen, after ``n_calls``."""

    def see(
        self,
        task: Task,
        x: Array,
        t: int,
        random: Array | None,
        outputs: Outputs,
        n_calls: int,
        seconds: float,
    ) -> None:
        """Take note of a finished part, which took ``seconds`` and brought the run to n_calls."""
