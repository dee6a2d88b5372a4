"""What a run needs to know of the work that it hands to a model."""

from typing import Any, Protocol

from rareest._kernels.random import Stream
from rareest._typing import Array, Outputs

PROBE_ROWS = 32


class Task(Protocol):
    """Something that a model computes for each particle, independently of the others."""

    cost: int  # model calls for each row
    compiled: bool  # runs without the GIL
    vectorized: bool
    divisible: bool  # a block may be cut anywhere without changing the result

    def draw(self, stream: Stream, n: int) -> Array | None: ...

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs: ...

    def probe(self, x: Array, t: int, random: Any, outputs: Outputs) -> tuple[str, Any, Outputs]:
        """These calls as those of the bare model: a kind of task, its arguments and its outputs."""

    def fused(self, stream: Stream, x: Array, t: int, rows: Array | None) -> Outputs | None:
        """A compiled task's quicker way to draw and compute, or None if it does not apply."""


def probe_of(
    task: Task, x: Array, t: int, random: Array | None, outputs: Outputs
) -> dict[str, Any]:
    """A few model calls with their results."""
    rows = slice(PROBE_ROWS if task.divisible else None)
    kind, arguments, results = task.probe(
        x[rows].copy(),
        t,
        None if random is None else random[rows].copy(),
        tuple(output[rows].copy() for output in outputs),
    )
    return {"kind": kind, "arguments": arguments, "outputs": results}
