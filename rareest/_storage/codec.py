"""Values to bytes and back: a JSON tree that points into a block of raw array data.

Only plain values, arrays and the types of schemas.py are rebuilt, so reading runs no code
from the file. Other objects, which can only be a model's states, are pickled, and are read
only when the caller allows it.
"""

import json
import math
import pickle
from typing import Any

import numpy as np

from rareest._errors import StorageError
from rareest._pickling import dumps
from rareest._storage.schemas import BY_FORMER_NAME, BY_TAG, schema_of

SIZE_BYTES = 8  # at the start, which hold the length of the JSON text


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
    return [len(tree).to_bytes(SIZE_BYTES, "little"), tree, *writer.blocks]


def decode(data: memoryview, allow_pickle: bool) -> Any:
    tree_end = SIZE_BYTES + int.from_bytes(data[:SIZE_BYTES], "little")
    tree = json.loads(bytes(data[SIZE_BYTES:tree_end]))
    return _Reader(data[tree_end:], allow_pickle).value(tree)


class _Writer:
    """Turns a value into a tree of JSON's types, and collects the raw data that it points to."""

    def __init__(self, pickles: bool) -> None:
        self.pickles = pickles
        self.blocks: list[bytes | memoryview] = []
        self.size = 0

    def block(self, data: bytes | memoryview) -> list[int]:
        """Add raw data, and return where it starts and stops."""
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
            key = "array" if isinstance(value, np.ndarray) else "scalar"
            raw = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
            return {
                key: self.block(raw),
                "dtype": np.lib.format.dtype_to_descr(value.dtype),
                "shape": value.shape,
            }
        if (schema := schema_of(kind)) is not None:
            fields = {name: self.tree(item) for name, item in schema.fields_of(value).items()}
            return {"type": schema.tag, "version": schema.version, "fields": fields}
        if not self.pickles:
            raise pickle.PicklingError(kind.__name__)
        return {"pickle": self.block(dumps(value))}


class _Reader:
    """The inverse of ``_Writer``."""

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
            case {"type": tag, "version": version, "fields": fields}:
                if tag not in BY_TAG:
                    raise StorageError(f"its {tag} is of a later release: upgrade rareest")
                return BY_TAG[tag].value_of(self.fields(fields), version)
            case {"class": name, "fields": fields}:  # format version 1
                schema = BY_FORMER_NAME[name]
                named = {"kind": name} if "kind" in schema.fields else {}
                return schema.value_of(self.fields(fields) | named, 1)
            case {"pickle": [start, stop]}:
                if not self.allow_pickle:
                    raise StorageError(
                        "it holds states that are Python objects, and unpickling them can run "
                        "any code. If you trust the file, pass allow_pickle=True"
                    )
                return pickle.loads(self.blocks[start:stop])
        return tree

    def fields(self, trees: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(tree) for name, tree in trees.items()}
