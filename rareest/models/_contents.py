"""Look into states that are Python objects, by the means that pickle uses."""

import types
import zlib
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from rareest import _pickling
from rareest._typing import Array
from rareest.models._calls import as_objects, as_plain_array
from rareest.models._outside_randomness import GENERATORS

MAX_DEPTH = 12  # objects nested more deeply are not looked into
MAX_ITEMS = 1000  # a longer array is represented by this many evenly spaced items
FOLDED_WIDTH = 64  # columns in the table of ``folded_table``
NAMED = types.FunctionType | types.BuiltinFunctionType | types.ModuleType | np.ufunc | type


def table_of(states: Array) -> Array:
    """A row of numbers for each state. A string counts as its checksum."""
    states = as_plain_array(states)
    if states.dtype.kind in "biufc":
        return states.reshape(len(states), -1)
    rows = [
        [number for leaf in leaves_of(state) for number in _numbers_in(leaf)] for state in states
    ]
    table = np.zeros((len(rows), max(map(len, rows))))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def folded_table(states: Array) -> Array:
    """Like ``table_of``, in floats. Objects may grow, so their rows are summed to a fixed width."""
    table = table_of(states) + 0.0
    if as_plain_array(states).dtype.kind in "biufc":
        return table
    padded = np.pad(table, [(0, 0), (0, FOLDED_WIDTH - table.shape[1] % FOLDED_WIDTH)])
    with np.errstate(all="ignore"):
        return padded.reshape(len(table), -1, FOLDED_WIDTH).sum(axis=1)


def with_column(states: Array, column: int, value: float) -> Array:
    """Copies of the states, with one column of their table set."""
    if states.dtype.hasobject:
        return as_objects([_with_number(state, column, value) for state in states])
    changed = states.copy()
    changed.reshape(len(states), -1)[:, column] = value
    return changed


def replaced(state: Any, old: list[Any], new: list[Any]) -> Any:
    """A copy of the state, with other objects in the places of some of its leaves."""
    return _pickling.loads(_pickling.dumps(state, old), new)


def leaves_of(value: Any, seen: dict[int, Any] | None = None, depth: int = 0) -> Iterator[Any]:
    """The numbers, arrays of numbers and strings inside a value. A function gives its name."""
    seen = {} if seen is None else seen
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    if is_array or isinstance(value, Real | np.bool_ | str):
        yield value
    elif isinstance(value, NAMED):
        yield value.__name__
    elif value is not None and id(value) not in seen and depth < MAX_DEPTH:
        seen[id(value)] = value  # held, so that no later object gets its id
        for part in _parts_of(value):
            yield from leaves_of(part, seen, depth + 1)


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [item for key, item in value.items() if not _is_private_text(key, item)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda item: str(list(leaves_of(item))))
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, GENERATORS):  # whose state differs from process to process
        return []
    if hasattr(value, "to_numpy"):
        return [value.to_numpy()]
    try:
        _, *parts = value.__reduce_ex__(4)
    except Exception:
        return [getattr(value, "__dict__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _is_private_text(key: Any, item: Any) -> bool:
    """Whether it is a private string: mostly a path or a name, which differs between processes."""
    return isinstance(key, str) and key.startswith("_") and isinstance(item, str)


def _numbers_in(leaf: Any) -> list[float]:
    if isinstance(leaf, str):
        return [zlib.crc32(leaf.encode(errors="replace")) / 2**32]
    if isinstance(leaf, np.ndarray):
        return leaf.ravel()[:: _stride(leaf)].tolist()
    return [float(np.clip(np.array(leaf, object), -1e308, 1e308))]  # an int may exceed any float


def _stride(array: Array) -> int:
    return array.size // MAX_ITEMS + 1


def _with_number(state: Any, column: int, value: float) -> Any:
    for leaf in leaves_of(state):
        if column < (size := len(_numbers_in(leaf))):
            new: Any = value
            if isinstance(leaf, np.ndarray):
                new = leaf.copy()
                new.flat[column * _stride(leaf)] = value
            return replaced(state, [leaf], [new])
        column -= size
    return state
