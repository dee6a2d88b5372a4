"""The names of a model's inputs, with an item for each column.

A scalar input's item is its name. Each column of a vector input has the item ``[name]``. No key of
a dict can be a list, so the two are never confused. A load and a vector of two strengths give
``("load", ["strength"], ["strength"])``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rareest._typing import Array

Names = tuple[Any, ...]


def places_of(names: Names) -> dict[Any, int | slice]:
    """Each input's column, or a vector's columns."""
    places: dict[Any, Any] = {}
    for j, name in enumerate(names):
        if isinstance(name, list):
            (vector,) = name
            start = places[vector].start if vector in places else j
            places[vector] = slice(start, j + 1)
        else:
            places[name] = j
    return places


def by_name(x: Array, names: Names | None) -> Any:
    """A dict of the columns along the last axis, or without names the array itself."""
    if names is None:
        return x
    return {name: x[..., place][()] for name, place in places_of(names).items()}


def in_columns(values: Mapping[Any, Any], names: Names, missing: Any = None) -> Array:
    """The inverse of ``by_name``. Parts that are the same for all rows may be given once."""
    columns = []
    for name, place in places_of(names).items():
        value = np.asarray(values[name] if name in values else missing, float)  # noqa: SIM401
        if isinstance(place, slice):
            width = place.stop - place.start
            columns += list(np.moveaxis(np.broadcast_to(value, (*value.shape[:-1], width)), -1, 0))
        else:
            columns.append(value)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def keys_of(names: Names | None, n_columns: int) -> list[Any]:
    """For each column: its name, or (name, i) within a vector, or its number."""
    if names is None:
        return list(range(n_columns))
    places: dict[Any, Any] = places_of(names)
    return [
        (name[0], j - places[name[0]].start) if isinstance(name, list) else name
        for j, name in enumerate(names)
    ]


def label_of(key: Any) -> str:
    """How one of ``keys_of`` is printed: ``load``, ``strength[1]`` or ``x[3]``."""
    if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], int):
        return f"{key[0]}[{key[1]}]"
    return f"x[{key}]" if isinstance(key, int) else str(key)
