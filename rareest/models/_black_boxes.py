"""Check, before a run, that states which are Python objects can be copied faithfully.

An estimator that never branches can do without copies: it runs on *boxed* states, which a deep
copy leaves alone.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models._calls import as_objects
from rareest.models._copies import SHARED_CLOSURE, CopyError, Uncopied, closed_over, copy_of
from rareest.models._generator import fixed_stream
from rareest.models._outside_randomness import global_generators_kept
from rareest.models._process import Process
from rareest.models._start import Start

N_TRIAL_STEPS = 20  # only for a state that holds a closure


def check_copies(process: Process) -> None:
    """Raise ``CopyError`` unless a copy of a state is independent of the original."""
    if process.vectorized or "copies" in process.passed:
        return
    memo: dict[int, Any] = {}
    with global_generators_kept():
        copy_of(process.start.draw(1, fixed_stream())[0], memo)
        if closed_over(memo) and not _copies_go_their_own_ways(_never_branched(process)):
            raise CopyError(SHARED_CLOSURE)
    process.passed.add("copies")


def unbranched(process: Process) -> Process:
    """The process for an estimator that runs each start once.

    A single initial state is still copied for every path, so that counts as branching.
    """
    return _never_branched(process) if process.start.is_random else process


def needs_boxes(process: Process) -> bool:
    """Whether an estimator that runs each start once has to do without copies."""
    try:
        check_copies(process)
    except CopyError:
        if process.start.is_random and process.goal.has_score:  # a potential needs the last state
            return True
        raise
    return False


def boxed(process: Process) -> Process:
    """The same process on states that are never copied."""

    def start(n: int, rng: np.random.Generator) -> list[Uncopied]:
        states = process.start.drawn(n, rng)
        if len(set(map(id, states))) < n:
            raise CopyError("initial must make a new object for each particle: they have no copies")
        return list(map(Uncopied, states))

    def step(box: Uncopied, *rest: Any) -> Uncopied | None:
        state = process.step.function(box.state, *rest)
        return None if state is None else Uncopied(state)

    def observe(function: Function, box: Uncopied) -> Any:
        return function(box.state)

    return replace(
        process,
        start=Start(start, vectorized=False),
        step=replace(process.step, function=step),
        observers={role: partial(observe, f) for role, f in process.observers.items()},
    )


def unboxed(states: Array) -> Array:
    return as_objects([box.state for box in states])


def _never_branched(process: Process) -> Process:
    return replace(process, step=replace(process.step, is_branched=False))


def _copies_go_their_own_ways(process: Process) -> bool:
    """Step a line of copies, and beside it a twin that is never copied. They must agree."""
    stream = fixed_stream()
    has_twin = process.start.is_random and process.goal.has_score
    bare = boxed(process)
    x = twin = np.empty(0)
    t = 0
    for attempt in range(N_TRIAL_STEPS):
        if t == 0:
            with global_generators_kept():
                if has_twin:
                    twin = bare.start.draw(1, fixed_stream(attempt))
            x = process.start.draw(1, fixed_stream(attempt))
        t += 1
        random = process.step.draw(stream, 1)
        if has_twin:
            with global_generators_kept():
                twin = bare.step.move(twin, t, random.copy())
        before = np.array(process.observe(x, x, t))
        moved = process.step.move(x, t, random)
        after = np.array(process.observe(x, moved, t))
        if not np.array_equal(before, process.observe(x, x, t), equal_nan=True):
            return False  # stepping the copy changed the original
        if has_twin and not np.array_equal(after, bare.observe(twin, twin, t), equal_nan=True):
            return False
        x = moved
        has_ended = after[1:].any() or t == process.n_steps  # after the score come stop and target
        if has_ended:
            t = 0
    return True
