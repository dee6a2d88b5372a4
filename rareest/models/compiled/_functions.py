"""Compiled callables: the Python side of the block C interface."""

import ctypes
import importlib
import os
import pickle
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import LowLevelCallable

from rareest._errors import ModelError
from rareest._kernels.blocks import Block, Status, note_swallowed, open_capsule
from rareest._typing import Array

SIGNATURE = (
    "int (intptr_t n, intptr_t dim, intptr_t noise_dim, intptr_t t, "
    "double *x, double *noise, double *out, void *data)"
)
# The C types that may stand for intptr_t in it. Some are that wide only on some platforms.
_SIZE_TYPES = {"intptr_t", "npy_intp", "Py_ssize_t", "ssize_t", "ptrdiff_t"}
_WIDE_TYPES = {"long": ctypes.c_long, "longlong": ctypes.c_longlong, "int64_t": ctypes.c_int64}
_SIZE_TYPES |= {
    name
    for name, kind in _WIDE_TYPES.items()
    if ctypes.sizeof(kind) == ctypes.sizeof(ctypes.c_ssize_t)
}

DOUBLE = np.dtype(np.float64)

# The state of ``catching_swallowed_errors``, which fits in several threads share.
_hooking = threading.Lock()
_fits: list[None] = []  # one for each fit under way that needs the hook
_outer_hooks: list[Any] = []  # the sys.unraisablehook to put back
_swallowed: list[BaseException] = []  # the last exception that a callback swallowed


class Compiled:
    """A block function. From Python it is called like the NumPy function that it stands for."""

    is_condition = False  # whether its results stand for True and False
    dtype = DOUBLE  # of the states that it takes
    width = 1  # of its result for one particle, unless it is a step

    @cached_property
    def block(self) -> Block:
        return self._load()

    def _load(self) -> Block:
        raise NotImplementedError

    def for_role(self, role: str, x: Array, noise_shape: None = None) -> "Compiled":
        """The function to run as this role on such states. Jitted ones are built here.

        ``noise_shape`` is part of the released signature of ``Committor``.
        """
        return self

    def _as_step(self, x: Array, noise_shape: tuple[int, ...] | None) -> "Compiled":
        """The function to run as a step. Without a ``noise_shape``, a uniform seeds its ``rng``."""
        return self

    def _check_takes_rng(self) -> None:
        """Raise unless it can be the step of a model without a ``noise_shape``."""
        raise ValueError("a step in C is driven by normals: give the model a noise_shape")

    def _with_width(self, width: int) -> "Compiled":
        """The same function, as one that returns so many numbers for each particle."""
        wide = object.__new__(type(self))  # copy.copy would use __reduce__, which may refuse
        vars(wide).update(self.__getstate__(), width=width)
        return wide

    def accepts(self, n_arguments: int) -> bool:
        return True

    def __call__(self, x: Any, *arguments: Any) -> Array:
        """Take ``(x)`` or ``(x, t)``; and as a step, noise or a generator after those."""
        x = np.asarray(x)
        last: Any = arguments[-1] if arguments else 0
        takes_rng = isinstance(last, np.random.Generator)
        is_step = takes_rng or np.ndim(last) > 0
        times = arguments[:-1] if is_step else arguments
        t = times[0] if times else 0
        if not is_step:
            out = self.for_role("score", x).run(x, t)
            return out != 0 if self.is_condition else out
        noise = last.random(len(x)) if takes_rng else np.asarray(last)
        return self._as_step(x, None if takes_rng else noise.shape[1:]).run(x, t, noise)

    def run(self, x: Array, t: int, noise: Array | None = None) -> Array:
        """The next states if given noise, and otherwise ``width`` numbers for each particle."""
        states = np.ascontiguousarray(x, self.dtype)
        if noise is None:
            out = np.empty(len(x) if self.width == 1 else (len(x), self.width))
        else:
            noise = np.ascontiguousarray(noise, np.float64)
            if len(noise) != len(x):
                raise ValueError(f"{self!r} got noise for {len(noise)} states, and {len(x)} states")
            out = np.empty_like(states)
        status = self.block(states, noise, t, out)
        if status:
            self.fail(status, states, t, noise)
        return out if noise is None else restore_integers(out, x.dtype)

    def fail(self, status: int, x: Array, t: int, noise: Array | None) -> None:
        """Raise for the block on which the function returned a status other than zero."""
        if status == Status.WRONG_SHAPE:
            given = "no noise" if noise is None else f"noise of shape {noise.shape[1:]}"
            raise ModelError(
                f"the compiled function {self!r} was not written for states of shape "
                f"{x.shape[1:]} with {given}: keep the initial and noise_shape of its own model"
            )
        if status == Status.SWALLOWED:
            cause = _swallowed[-1] if _swallowed else None
            raise ModelError(f"the compiled function {self!r} raised {cause!r}") from cause
        if status == Status.UNWRITTEN:
            raise ModelError(
                f"the compiled function {self!r} returned 0 but left a part of out unwritten, as "
                "happens when a callback raises an exception"
            )
        raise ModelError(f"the compiled function {self!r} failed with status {status}")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Compiled":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "block"}


def restore_integers(states: Array, dtype: np.dtype) -> Array:
    """Turn the doubles of compiled code back into integers, if the states were and still are so."""
    if dtype.kind in "iu" and states.dtype == DOUBLE and (np.abs(states) <= 2**53).all():
        whole = states.astype(np.int64)
        if (whole == states).all():
            return whole
    return states


class CythonFunction(Compiled):
    """A ``cdef api`` function of a Cython module, with an array of doubles as its data."""

    def __init__(
        self, module: str, name: str, data: Sequence[float] | Array = (), condition: bool = False
    ) -> None:
        self.module = module
        self.name = name
        self.is_condition = condition
        self.data = np.array(data, np.float64)

    def _load(self) -> Block:
        data = ctypes.c_void_p(self.data.ctypes.data)
        module = importlib.import_module(self.module)
        return _open(LowLevelCallable.from_cython(module, self.name, data), self.data)

    def __repr__(self) -> str:
        return f"<compiled {self.name}>"


class LowLevelFunction(Compiled):
    """A user's ``scipy.LowLevelCallable``."""

    def __init__(self, function: LowLevelCallable, role: str) -> None:
        result, *arguments = re.split(r"[(,]", re.sub(r"\bconst\b|[\s)]", "", function.signature))
        pointers = ["double*", "double*", "double*", "void*"]
        if result != "int" or not set(arguments[:4]) <= _SIZE_TYPES or arguments[4:] != pointers:
            raise TypeError(
                f"the compiled {role} must have the signature {SIGNATURE}; got {function.signature}"
            )
        self.function = function
        self.role = role
        self.is_condition = role in ("stop", "target")

    def _load(self) -> Block:
        return _open(self.function, None)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a library and a symbol, since an address means nothing in another process."""
        found = (ctypes.c_void_p * 4)()  # Dl_info: the file, its address, a symbol, its address
        address, context = _pointer(self.function.function)
        if os.name == "posix" and not context and self.function.user_data is None:
            ctypes.CDLL(None).dladdr(ctypes.c_void_p(address), found)
        if found[3] != address:
            raise pickle.PicklingError(
                f"the compiled {self.role} cannot be sent to another process: that needs a "
                "function exported by a shared library, without user_data, or rareest.jit"
            )
        library, symbol = (os.fsdecode(ctypes.string_at(found[k] or 0)) for k in (0, 2))
        return _from_library, (os.path.abspath(library), symbol, self.role), {"width": self.width}

    def __repr__(self) -> str:
        return f"<compiled {self.role}>"


@contextmanager
def catching_swallowed_errors(functions: list[Any]) -> Iterator[None]:
    """ctypes, numba and Cython only print an exception in a callback. Make it end the fit."""
    if not any(isinstance(function, LowLevelFunction) for function in functions):
        yield
        return
    with _hooking:
        if not _fits:
            _outer_hooks.append(sys.unraisablehook)
            sys.unraisablehook = _note
        _fits.append(None)
    try:
        yield
    finally:
        with _hooking:
            _fits.pop()
            if not _fits:
                sys.unraisablehook = _outer_hooks.pop()
                _swallowed.clear()


def _note(unraisable: Any) -> None:
    _swallowed[:] = [unraisable.exc_value]
    note_swallowed()
    _outer_hooks[-1](unraisable)


def _from_library(path: str, symbol: str, role: str) -> LowLevelFunction:
    sizes = [ctypes.c_ssize_t] * 4
    arrays = [ctypes.POINTER(ctypes.c_double)] * 3
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, *sizes, *arrays, ctypes.c_void_p)
    return LowLevelFunction(LowLevelCallable(prototype((symbol, ctypes.CDLL(path)))), role)


def _open(function: LowLevelCallable, owner: object) -> Block:
    address, data = _pointer(function.function)
    if function.user_data is not None:
        data = _pointer(function.user_data)[0]
    return Block(address, data, (function, owner), is_foreign=owner is None)


def _pointer(handle: Any) -> tuple[int, int]:
    """The address in a capsule, a cffi pointer or a ctypes one, and a capsule's context."""
    if type(handle).__name__ == "PyCapsule":
        return open_capsule(handle)
    if type(handle).__module__ == "_cffi_backend":
        return int(importlib.import_module("cffi").FFI().cast("uintptr_t", handle)), 0
    return ctypes.cast(handle, ctypes.c_void_p).value or 0, 0
