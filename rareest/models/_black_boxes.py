"""Try, before a run, whether the states of a model that takes one particle at a time copy truly."""

from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from rareest._typing import Array, Function
from rareest.models._calls import as_objects
from rareest.models._copies import SHARED_CLOSURE, CopyError, Uncopied, closed_over, copy_of
from rareest.models._generator import fixed_stream
from rareest.models._shared_draws import global_generators_kept

if TYPE_CHECKING:
    from rareest.models._markov import MarkovModel

M = TypeVar("M", bound="MarkovModel")

N_TRIAL_STEPS = 20  # only for a state that holds a closure


def check_copies(model: "MarkovModel") -> None:
    if model.vectorized or "copies" in model._passed:
        return
    memo: dict[int, Any] = {}
    with global_generators_kept():
        copy_of(model._start(1, fixed_stream())[0], memo)
        if closed_over(memo) and not _copies_go_their_own_ways(model._with(_is_branched=False)):
            raise CopyError(SHARED_CLOSURE)
    model._passed.add("copies")


def unbranched(model: M) -> tuple[M, bool]:
    """The model for an estimator that runs each start once, and whether it now makes no copies."""
    if model.vectorized or not callable(model.initial):
        check_copies(model)
        return model, False
    model = model._with(_is_branched=False)
    try:
        check_copies(model)
    except CopyError:
        if not hasattr(model, "score"):  # a potential looks at the last state too
            raise
        return _without_copies(model), True
    return model, False


def unboxed(states: Array) -> Array:
    return as_objects([box.state for box in states])


def _without_copies(model: M) -> M:
    def start(n: int, rng: np.random.Generator) -> list[Uncopied]:
        states = model._drawn_start(n, rng)
        if len(set(map(id, states))) < n:
            raise CopyError("initial must make a new object for each particle: they have no copies")
        return list(map(Uncopied, states))

    def step(box: Uncopied, *rest: Any) -> Uncopied | None:
        state = model.step(box.state, *rest)
        return None if state is None else Uncopied(state)

    def observe(function: Function, box: Uncopied) -> Any:
        return function(box.state)

    observers = {role: partial(observe, getattr(model, role)) for role in model._observers}
    return model._with(initial=start, step=step, **observers)


def _copies_go_their_own_ways(model: "MarkovModel") -> bool:
    """Step a line of copies, and beside it a twin that is never copied. They must agree."""
    stream = fixed_stream()
    has_twin = callable(model.initial) and hasattr(model, "score")
    bare = _without_copies(model)
    x = twin = None
    for n_steps in range(N_TRIAL_STEPS):
        if x is None or twin is None:
            with global_generators_kept():
                twin = bare._start(1, fixed_stream(n_steps)) if has_twin else np.empty(0)
            x, t = model._start(1, fixed_stream(n_steps)), 0
        t, random = t + 1, model._draw(stream, 1)
        if has_twin:
            with global_generators_kept():
                twin = bare._move(twin, t, random.copy())
        before = np.array(model._observe(x, x, t))
        moved = model._move(x, t, random)
        after = np.array(model._observe(x, moved, t))
        if not np.array_equal(before, model._observe(x, x, t), equal_nan=True):
            return False
        if has_twin and not np.array_equal(after, bare._observe(twin, twin, t), equal_nan=True):
            return False
        is_over = after[1:].any() or t == getattr(model, "n_steps", None)
        x = None if is_over else moved
    return True
