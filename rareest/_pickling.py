"""Copies that keep what Python's own would lose.

SciPy rebuilds a copied ``Normal(mu=100, sigma=2)``, or an instance of a subclass, by calling its
class with no arguments, which silently gives a standard normal. And an exception is rebuilt by
calling its class with its ``args``, which fails for many that users write.
"""

import copy
import io
import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle
from scipy import stats
from sklearn.base import clone


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, known: Sequence[Any]) -> None:
        super().__init__(file)
        self._known = {id(value): index for index, value in enumerate(known)}

    def persistent_id(self, value: Any) -> int | None:
        return self._known.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, stats.Normal):
            return _blank, (type(value),), vars(value)
        if isinstance(value, BaseException) and not _survives(value):
            fields = {name: _or_text(field) for name, field in vars(value).items()}
            return _blank, (type(value), *map(_or_text, value.args)), fields
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, known: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._known = known

    def persistent_load(self, index: Any) -> Any:
        return self._known[index]


def dumps(value: Any, known: Sequence[Any] = ()) -> bytes:
    """Pickle ``value``, leaving out the ``known`` objects, which the reader has already."""
    file = io.BytesIO()
    _Pickler(file, known).dump(value)
    return file.getvalue()


def loads(data: bytes, known: Sequence[Any] = ()) -> Any:
    return _Unpickler(data, known).load()


def deep_copy(value: Any, memo: dict[int, Any] | None = None) -> Any:
    """As ``copy.deepcopy``. ``memo`` is left with each part's copy, by the original's ``id``."""
    memo = {} if memo is None else memo
    duplicate = copy.deepcopy(value, memo)
    for original in memo.get(id(memo), ()):  # where deepcopy lists all that it has copied
        if isinstance(original, stats.Normal):
            memo[id(original)].__class__ = type(original)
    return duplicate


def cloned(value: Any) -> Any:
    """As ``sklearn.base.clone(value, safe=False)``."""
    if type(value) is dict:
        return {key: cloned(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(cloned, value))
    is_estimator = hasattr(value, "get_params") and not isinstance(value, type)
    return clone(value) if is_estimator else deep_copy(value)


def faithful(value: Any) -> Any:
    """For a ``__getstate__``: ``value``, with its distributions and exceptions safe to copy."""
    if type(value) is dict:
        return {key: faithful(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(faithful, value))
    is_fragile = hasattr(type(value), "iccdf") or isinstance(value, BaseException)
    return _Sealed(value) if is_fragile else value


def restored(distribution: Any) -> Any:
    """Undo what a copy made by other code, such as scikit-learn's searches, did to a Normal."""
    parameters = getattr(distribution, "_original_parameters", None)
    if type(distribution) is type(stats.Normal()) and parameters:
        return stats.Normal(**parameters)
    return distribution


class _Sealed:
    """Comes out of a pickle or a deep copy as the value inside."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return loads, (dumps(self.value),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self.value


def _blank(kind: type[Any], *arguments: Any) -> Any:
    """An instance on which no constructor of its own has run."""
    if not issubclass(kind, BaseException):
        return object.__new__(kind)
    built_in = next(base for base in kind.__mro__ if base.__module__ == "builtins")
    error = built_in.__new__(kind, *arguments)
    error.args = arguments
    return error


def _survives(error: BaseException) -> bool:
    """Whether an ordinary pickle would bring it back with the same message."""
    try:
        cloudpickle.dumps(error)
        return str(copy.copy(error)) == str(error)
    except Exception:
        return False


def _or_text(value: Any) -> Any:
    """The value, or its ``repr`` if it cannot be pickled."""
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return repr(value)
    return value
