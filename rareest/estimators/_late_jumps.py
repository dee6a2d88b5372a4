"""Notice a horizon that was written as ``stop``, and that the last jump passes.

Gillespie's step advances a clock and then jumps. If ``stop`` is "the clock is past T", the jump
that lands after T is in both sets, and so counts as the event though it came too late.
"""

from contextlib import suppress

import numpy as np

from rareest._calibration import Trust
from rareest._typing import Array
from rareest.models._calls import as_objects
from rareest.models._contents import table_of, with_column
from rareest.models._generator import fixed_stream
from rareest.models._outside_randomness import global_generators_kept
from rareest.models._process import Process
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._sample import Result, WeightedSample

N_LOOKED_AT = 1000  # of the paths that reach the event
N_COORDINATES = 32  # at either end of the state, that are tried as the clock
N_REWOUND = 16  # of those paths, on which each coordinate is tried
N_WALKERS = 12  # in the trial that tells a clock from a position, and ...
N_STEPS = 4  # ... the steps of each


def late_jump_doubts(process: Process, result: Result) -> Doubts:
    if process.has_horizon or process.has_clock or not isinstance(result, WeightedSample):
        return ()
    share = 0.0
    # The functions are tried on states of our own making, which they need not accept.
    with suppress(Exception), np.errstate(all="ignore"), global_generators_kept():
        share = _late_share(process, result.with_scores(threshold=process.goal.threshold))
    if share < Trust.LATE_JUMP_SHARE:
        return ()
    message = (
        f"{share:.0%} of the paths that reach the event do so in the very step in which they stop. "
        "If stop is a horizon, that last jump comes too late, and the value is too high: let step "
        "skip a jump that lands after the horizon. If they are meant to count, make stop false "
        "in the event"
    )
    return (Doubt(Code.LATE_JUMP, message),)


def _late_share(process: Process, sample: WeightedSample) -> float:
    """The share of the event that stopped only because a clock had passed the horizon."""
    if sample.states.values.ndim == 1 and not sample.states.values.dtype.hasobject:
        return 0.0  # one number has no room for a clock
    entries = _some_hits(sample)
    ends = sample.states.final(entries)
    if not (process.vectorized or ends.dtype.hasobject):
        ends = as_objects(ends)
    has_stopped = process.ask("stop", ends) != 0
    share = float(sample.shares(entries)[0][has_stopped].sum())
    if share < Trust.LATE_JUMP_SHARE:
        return 0.0

    rows = np.flatnonzero(has_stopped)
    rows = rows[:: len(rows) // N_REWOUND + 1]
    levels = sample.need_scores().values[entries[rows]]
    start = process.start.draw(1, fixed_stream())
    suspects = _suspected_clocks(process, ends[rows], levels, table_of(start)[0])
    if not suspects:
        return 0.0
    is_clock = _behave_as_clocks(process, start)
    return share * max((part for j, part in suspects.items() if is_clock[j]), default=0.0)


def _suspected_clocks(
    process: Process, ends: Array, levels: Array, first: Array
) -> dict[int, float]:
    """Rewind each coordinate of the stopped hits ``ends`` to its value in the ``first`` state.

    Returns, by coordinate, the share of them that then stay hits and no longer stop.
    """
    columns = np.arange(len(first))
    suspects = {}
    for j in np.union1d(columns[:N_COORDINATES], columns[-N_COORDINATES:]):
        with suppress(Exception):
            goes_on = _are_unstopped_hits(process, with_column(ends, j, first[j]), levels)
            if goes_on.any():
                suspects[j] = goes_on.mean()
    return suspects


def _some_hits(sample: WeightedSample) -> Array:
    """Entries of the event, or else of the highest scores, that took a step and have a state."""
    assert sample.durations is not None
    if sample.has_event:
        entries = sample.event().entries
    else:
        entries = np.argsort(sample.need_scores().values)[-N_LOOKED_AT // 10 :]
    entries = entries[sample.durations.steps[entries] > 0]
    if sample.states.rows is not None:
        entries = entries[sample.states.rows[entries] >= 0]
    return entries[:: len(entries) // N_LOOKED_AT + 1]


def _are_unstopped_hits(process: Process, states: Array, levels: Array) -> Array:
    """``levels`` stand in for the threshold of a model that has none."""
    goal = process.goal
    if goal.has_target:
        is_hit = process.ask("target", states) != 0
    else:
        is_hit = process.ask("score", states) >= (goal.threshold if goal.is_stated else levels)
    return is_hit & (process.ask("stop", states) == 0)


def _behave_as_clocks(process: Process, start: Array) -> Array:
    """For each coordinate, whether it never falls, and rises by random amounts from one state."""
    stream = fixed_stream()
    x = np.repeat(start, N_WALKERS, axis=0)
    tables = [table_of(x)]
    for _ in range(N_STEPS):
        x = process.step.move(x, 0, process.step.draw(stream, len(x)))
        tables.append(table_of(x))
    width = min(table.shape[1] for table in tables)
    rises = np.diff([table[:, :width].astype(float) for table in tables], axis=0)
    never_falls = (rises >= 0).all(axis=(0, 1))
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(rises[0], axis=0), axis=0), axis=0)
    is_fractional = (rises[0] != np.round(rises[0])).any(axis=0)
    return never_falls & is_fractional & (n_distinct >= 3)
