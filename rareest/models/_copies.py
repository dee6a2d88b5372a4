"""Copies of states that are Python objects, and the ways in which they go wrong.

Splitting copies a state and lets the copies go their own ways. That fails for an object that
cannot be copied, one whose copies share a closure with it, and one that owns its generator.
"""

import gc
import pickle
import random
import types
import weakref
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from rareest._errors import ModelError
from rareest._pickling import deep_copy

IMMUTABLE = (float, int, bool, str, np.float64, np.int64)
NO_COPIES = "MonteCarlo needs no copies, if initial is a function that makes each state"
SHARED_CLOSURE = (
    "copies of the state share a closure with it (a lambda, an inner function or a bound method "
    "kept as an attribute), so stepping a copy changes or reads the original. Use ordinary "
    f"methods of the class, or give it a __deepcopy__. {NO_COPIES}"
)
OWN_GENERATOR = (
    "the state owns the random generator that its step draws from, so all copies of it make the "
    "same moves. Draw from the rng that step is given, or seed the state's generator from that "
    f"at every step. {NO_COPIES}"
)


class CopyError(ModelError, TypeError):
    """The estimator needs copies of a state, and cannot have true ones."""


def copy_of(state: Any, memo: dict[int, Any] | None = None) -> Any:
    if type(state) in IMMUTABLE:
        return state
    try:
        return deep_copy(state, memo)
    except Exception as error:
        raise CopyError(
            f"a state of type {type(state).__name__} cannot be copied ({error}). A running "
            "generator, as in SimPy, an open file or a lock cannot be part of it: keep plain data "
            f"in the state, or give it a __deepcopy__. {NO_COPIES}"
        ) from error


def closed_over(memo: dict[int, Any]) -> list[Any]:
    """The objects that a deep copy shares with its original, given that copy's ``memo``.

    ``deepcopy`` does not copy functions, built-in methods or weak references, nor what they hold.
    """
    reached: list[Any] = []
    originals = memo.get(id(memo), ())  # where deepcopy keeps alive all that it has copied
    for part in gc.get_referents(*originals):
        if isinstance(part, types.FunctionType):
            cells = gc.get_referents(*part.__closure__ or ())
            reached += [*cells, *(part.__defaults__ or ())]
        elif isinstance(part, types.BuiltinMethodType) and not isinstance(
            part.__self__, types.ModuleType | None
        ):
            reached.append(part.__self__)
        elif isinstance(part, weakref.ref):
            reached.append(part())
    return reached


def generators_in(memo: dict[int, Any]) -> list[Any]:
    kinds = np.random.BitGenerator | random.Random
    return [part for part in memo.values() if isinstance(part, kinds)]


def draws_from_itself(step: Callable[[Any], Any], state: Any) -> bool:
    """Whether what a step does depends on the generators in the state.

    It does not if the step leaves them alone, or if it seeds them anew.
    """

    def used_generators(skips_a_draw: bool) -> list[bytes]:
        """The pickles, after a step of a copy, of those generators that the step changed."""
        memo: dict[int, Any] = {}
        own = copy_of(state, memo)
        generators = generators_in(memo)
        if skips_a_draw:
            for generator in generators:
                _skip_a_draw(generator)
        before = list(map(pickle.dumps, generators))
        step(own)
        after = list(map(pickle.dumps, generators))
        return [new for old, new in zip(before, after, strict=True) if new != old]

    return used_generators(skips_a_draw=False) != used_generators(skips_a_draw=True)


def _skip_a_draw(generator: np.random.BitGenerator | random.Random) -> None:
    if isinstance(generator, random.Random):
        generator.random()
    else:
        generator.random_raw()


class Uncopied:
    """Holds a state that is used as it is, by an estimator that never branches."""

    def __init__(self, state: Any) -> None:
        self.state = state

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
