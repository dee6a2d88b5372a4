"""Notice a horizon that was written as ``stop``, and that the last jump passes.

Gillespie's step advances a clock and then jumps. If ``stop`` is "the clock is past T", the jump
that lands after T is in both sets, and so counts as the event though it came too late.
"""

import math
from contextlib import suppress

import numpy as np

from rareest._typing import Array
from rareest.models import HittingModel
from rareest.models._calls import as_objects, numbers, tidy
from rareest.models._generator import fixed_stream
from rareest.results._sample import WeightedSample

N_LOOKED_AT = 1000  # of the paths that reach the event
N_COORDINATES = 32  # at either end of the state, that are tried as the clock
LEAST_SHARE = 0.005  # of the event; less is lost in any error bar


def late_jump_doubts(model: HittingModel, sample: WeightedSample) -> tuple[tuple[float, str], ...]:
    share = 0.0
    # The functions are tried on states of our own making, which they need not accept.
    with suppress(Exception), np.errstate(all="ignore"):
        share = _late_share(model, sample)
    if share < LEAST_SHARE:
        return ()
    message = (
        f"{share:.0%} of the paths that reach the event do so in the very step in which they stop. "
        "If stop is a horizon, that last jump comes too late, and the value is too high: let step "
        "skip a jump that lands after the horizon. If they are meant to count, make stop false "
        "in the event"
    )
    return ((-math.inf, message),)


def _late_share(model: HittingModel, sample: WeightedSample) -> float:
    states = sample.states
    if states.values.ndim == 1 and not states.values.dtype.hasobject:
        return 0.0  # one number has no room for a clock
    if sample.has_event:
        entries = sample.event(None)[0]
    else:
        entries = np.argsort(sample.need_scores())[-N_LOOKED_AT // 10 :]
    entries = entries[sample.columns["steps"][entries] > 0]
    if states.rows is not None:
        entries = entries[states.rows[entries] >= 0]
    entries = entries[:: len(entries) // N_LOOKED_AT + 1]
    if not len(entries):
        return 0.0
    ends, levels = states.final(entries), sample.need_scores()[entries]

    def ask(role: str, x: Array) -> Array:
        given = x if model.vectorized or x.dtype.hasobject else as_objects(x)
        return numbers(role, getattr(model, role), model.vectorized, given).copy()

    def is_hit(x: Array, rows: Array) -> Array:
        if model.target is not None:
            return ask("target", x) != 0
        return ask("score", x) >= (levels[rows] if model.threshold is None else model.threshold)

    both = np.flatnonzero(ask("stop", ends) != 0)
    both = both[is_hit(ends[both], both)] if len(both) else both
    shares = sample.shares(entries)[0]
    if not len(both):
        return 0.0
    x, start = _as_vectors(ends[both]), _as_vectors(model._start(2, fixed_stream()))
    if x is None or start is None:
        # If stop holds for every hit, it was written to include the event.
        return 0.0 if len(both) == len(entries) else float(shares[both].sum())

    # A clock overshoots by a random amount, and without it the state is a hit that goes on.
    late, columns = np.zeros(len(both), bool), np.arange(x[0].size)
    for j in np.union1d(columns[:N_COORDINATES], columns[-N_COORDINATES:]):
        rewound: Array = x.copy().reshape(len(x), -1)
        if len(np.unique(rewound[:, j])) > 2:
            rewound[:, j] = start[0].flat[j]
            rewound = rewound.reshape(x.shape)
            late |= is_hit(rewound, both) & (ask("stop", rewound) == 0)
    return float(shares[both[late]].sum())


def _as_vectors(states: Array) -> Array | None:
    if states.dtype.hasobject and all(type(state) in (list, tuple) for state in states):
        with suppress(ValueError, TypeError):
            return np.array(list(states), float)
    states = tidy(states)
    return None if states.dtype.hasobject else states
