"""Generators that a user's function draws from, other than the one that it is given."""

import gc
import pickle
import random
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

GENERATORS = np.random.Generator | np.random.BitGenerator | np.random.RandomState | random.Random
MAX_VISITS = 300  # objects, the nearest first; a generator is seldom kept far from its use


def outside_state(*functions: Any) -> tuple[Any, ...]:
    """The state of the global generators and of those that the functions can reach.

    If it differs after a call, one of them was drawn from.
    """
    numpys = pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
    return numpys, random.getstate(), *map(_state_of, _generators_near(functions))


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Put NumPy's and Python's global generators back afterwards, so a check leaves no trace."""
    numpys = np.random.get_state(legacy=False)  # noqa: NPY002
    pythons = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)


def _state_of(generator: Any) -> object:
    if isinstance(generator, random.SystemRandom):
        return object()  # it has no state to compare, so it always counts as used
    return pickle.dumps(generator)


def _generators_near(functions: tuple[Any, ...]) -> Iterator[Any]:
    """Search breadth first through what the functions refer to."""
    queue = list(functions)
    seen = set(map(id, queue))
    for value in queue:
        if isinstance(value, GENERATORS):
            yield value
            continue
        if len(queue) >= MAX_VISITS:
            continue
        for other in _referents(value):
            if id(other) not in seen and len(queue) < MAX_VISITS:
                seen.add(id(other))
                queue.append(other)


def _referents(value: Any) -> list[Any]:
    if isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return [*named, *(value.__closure__ or ()), value.__defaults__, value.__kwdefaults__]
    if isinstance(value, type | types.ModuleType):
        return []
    return [part for part in gc.get_referents(value) if not isinstance(part, float | int | str)]


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
