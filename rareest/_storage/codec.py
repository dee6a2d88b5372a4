"""Values to bytes and back: a JSON tree that points into a block of raw array data.

Only plain values, arrays and classes marked ``@storable`` are rebuilt, so reading runs no code
from the file. Other objects, which can only be a model's states, are pickled, and are read
only when the caller allows it.
"""

import json
import math
import pickle
from typing import Any, TypeVar

import numpy as np

from rareest._errors import StorageError
from rareest._pickling import dumps

T = TypeVar("T")
_CLASSES: dict[str, type] = {}


def storable(cls: type[T]) -> type[T]:
    """Let instances be stored by their attributes. Class and attribute names join the format."""
    _CLASSES[cls.__name__] = cls
    return cls


def stored_class(kind: type) -> Any:
    """The nearest storable class among ``kind`` and its bases, or None."""
    return next((base for base in kind.__mro__ if _CLASSES.get(base.__name__) is base), None)


def is_storable(value: Any) -> bool:
    """Whether ``value`` can be stored without pickle."""
    writer = _Writer(pickles=False)
    try:
        writer.tree(value)
    except pickle.PicklingError:
        return False
    return True


def encode(value: Any) -> list[bytes | memoryview]:
    writer = _Writer(pickles=True)
    tree = json.dumps(writer.tree(value)).encode()
    return [len(tree).to_bytes(8, "little"), tree, *writer.blocks]


def decode(data: memoryview, allow_pickle: bool) -> Any:
    size = int.from_bytes(data[:8], "little")
    return _Reader(data[8 + size :], allow_pickle).value(json.loads(bytes(data[8 : 8 + size])))


class _Writer:
    def __init__(self, pickles: bool) -> None:
        self.pickles = pickles
        self.blocks: list[bytes | memoryview] = []
        self.size = 0

    def block(self, data: bytes | memoryview) -> list[int]:
        self.blocks.append(data)
        self.size += len(data)
        return [self.size - len(data), self.size]

    def tree(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        if kind is list:
            return [self.tree(item) for item in value]
        if kind is tuple:
            return {"tuple": [self.tree(item) for item in value]}
        if kind is dict:
            return {"dict": [[self.tree(key), self.tree(item)] for key, item in value.items()]}
        if kind is np.ndarray and value.dtype == object:
            return {"objects": [self.tree(item) for item in value.flat], "shape": value.shape}
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return {
                "array" if isinstance(value, np.ndarray) else "scalar": self.block(
                    np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
                ),
                "dtype": np.lib.format.dtype_to_descr(value.dtype),
                "shape": value.shape,
            }
        stored_as = stored_class(kind)
        if stored_as is kind or (stored_as is not None and hasattr(value, "_stored")):
            kind = stored_as
            fields = value._stored() if hasattr(value, "_stored") else vars(value)
            return {"class": kind.__name__, "fields": {k: self.tree(v) for k, v in fields.items()}}
        if not self.pickles:
            raise pickle.PicklingError(kind.__name__)
        return {"pickle": self.block(dumps(value))}


class _Reader:
    def __init__(self, blocks: memoryview, allow_pickle: bool) -> None:
        self.blocks = blocks
        self.allow_pickle = allow_pickle

    def value(self, tree: Any) -> Any:
        if isinstance(tree, list):
            return [self.value(item) for item in tree]
        match tree:
            case {"float": text}:
                return float(text)
            case {"tuple": items}:
                return tuple(self.value(items))
            case {"dict": pairs}:
                return dict(self.value(pairs))
            case {"objects": items, "shape": shape}:
                return np.fromiter(self.value(items), object, len(items)).reshape(shape)
            case {"array": [start, stop]} | {"scalar": [start, stop]}:
                dtype = np.lib.format.descr_to_dtype(tree["dtype"])
                array = np.frombuffer(self.blocks[start:stop], dtype).reshape(tree["shape"]).copy()
                return array if "array" in tree else array[()]
            case {"class": name, "fields": fields}:
                instance: Any = object.__new__(_CLASSES[name])
                vars(instance).update({key: self.value(item) for key, item in fields.items()})
                return instance
            case {"pickle": [start, stop]}:
                if not self.allow_pickle:
                    raise StorageError(
                        "it holds states that are Python objects, and unpickling them can run "
                        "any code. If you trust the file, pass allow_pickle=True"
                    )
                return pickle.loads(self.blocks[start:stop])
        return tree
