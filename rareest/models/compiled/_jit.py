"""Compile a user's per-particle Python function into the block C interface, with numba."""

import inspect
import math
import threading
import types
from functools import cache
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._typing import Array, Function
from rareest.models._calls import accepts
from rareest.models.compiled._functions import Compiled

_COMPILING = threading.Lock()


def jit(function: Function) -> Function:
    """Compile a score, step, stop, target or importance that is written for one particle.

    It needs numba: install rareest with the extra ``numba``. The code is compiled on first use,
    which freezes the global variables that it reads.

    Parameters
    ----------
    function : callable
        Its state ``x`` is a float, or a float array for vector states and for a static model's
        inputs. A step is ``step(x, t, noise)``, or ``step(x, noise)`` in a hitting model, and
        needs the model's ``noise_shape``; it returns a number, a tuple or an array.

    Returns
    -------
    callable
        A function of whole populations, which runs without Python inside a fit.
    """
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function):
        raise TypeError(f"jit needs a plain Python function, got {function!r}")
    try:
        import numba  # noqa: F401
    except ImportError as error:
        raise ImportError('rareest.jit needs numba: pip install ".[numba]"') from error
    return Jitted(function)


class Jitted(Compiled):
    """Only the Python function is copied or pickled. Each process compiles it for itself."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.__name__ = function.__name__
        self.__doc__ = function.__doc__
        self._built: dict[tuple[Any, ...], Compiled] = {}
        self._is_frozen = False

    def accepts(self, n_arguments: int) -> bool:
        return accepts(self.function, n_arguments)

    def for_role(self, role: str, x: Array, noise_shape: tuple[int, ...] | None) -> Compiled:
        if noise_shape is None:
            timed = self.accepts(2) and (role == "importance" or not self.accepts(1))
        else:
            timed = not self.accepts(2)
        key = (timed, x.shape[1:], noise_shape)
        if key not in self._built:
            with _COMPILING:
                if key not in self._built:
                    self._built[key] = _Built(self._frozen(), role, *key)
                    self.is_condition = self._built[key].is_condition
        return self._built[key]

    def _frozen(self) -> Function:
        """numba reads globals once. Other processes must compile with those same values."""
        if not self._is_frozen:
            old: Any = self.function
            cells = tuple(types.CellType(cell.cell_contents) for cell in old.__closure__ or ())
            self.function = types.FunctionType(
                old.__code__, dict(old.__globals__), old.__name__, old.__defaults__, cells
            )
            self._is_frozen = True
        return self.function

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": {}}

    def __repr__(self) -> str:
        return f"<jitted {self.__name__}>"


class _Built(Compiled):
    """One function, compiled for one shape of state and of noise."""

    def __init__(
        self,
        function: Function,
        role: str,
        timed: bool,
        shape: tuple[int, ...],
        noise_shape: tuple[int, ...] | None,
    ) -> None:
        import numba

        self.name = f"{role} ({function.__name__})"
        self.width = 1 if noise_shape is None else math.prod(shape)
        one = numba.njit(function, boundscheck=True)
        self.loop = loop = _loop(one, timed, shape, noise_shape)
        dim = math.prod(shape)
        noise_dim = math.prod(noise_shape or ())
        width = self.width
        has_noise = noise_shape is not None

        def block(n: Any, _d: Any, _k: Any, t: Any, x: Any, noise: Any, out: Any, _: Any) -> int:
            states = numba.carray(x, n * dim)
            normals = numba.carray(noise, n * noise_dim) if has_noise else states
            try:  # C cannot carry the exception, so ``fail`` raises it again
                return loop(n, t, states, normals, numba.carray(out, n * width))
            except Exception:
                return 1

        size = numba.intp
        doubles = numba.types.CPointer(numba.float64)
        signature = numba.intc(
            size, size, size, size, doubles, doubles, doubles, numba.types.voidptr
        )
        try:
            compiled = numba.cfunc(signature)(block)
        except numba.errors.NumbaError as error:
            state = f"an array of shape {shape}" if shape else "a float"
            raise ModelError(
                f"numba cannot compile {self.name} for one particle, whose state is {state}. It "
                f"must return {self.width} number(s), using only what numba supports:\n{error}"
            ) from error
        self.block = Block(compiled.address or 0, 0, compiled)
        results = {signature.return_type for signature in one.nopython_signatures}
        self.is_condition = not has_noise and results == {numba.boolean}

    def fail(self, status: int, x: Array, t: int, noise: Array | None) -> None:
        normals = x if noise is None else noise
        self.loop(len(x), t, x.ravel(), normals.ravel(), np.empty(len(x) * self.width))
        raise ModelError(f"{self.name} must return {self.width} number(s) for each particle")


def _loop(
    one: Function, timed: bool, shape: tuple[int, ...], noise_shape: tuple[int, ...] | None
) -> Function:
    """The loop over a block. numba sees the flags as constants, and prunes the other branches."""
    import numba

    fetch_state = _fetcher(shape)
    fetch_noise = _fetcher(noise_shape or ())
    state_room = shape or (0,)
    noise_room = noise_shape or (0,)
    store = _storer()
    width = 1 if noise_shape is None else math.prod(shape)
    call = numba.njit(
        {
            (False, False): lambda x, t, noise: one(x),
            (True, False): lambda x, t, noise: one(x, t),
            (False, True): lambda x, t, noise: one(x, noise),
            (True, True): lambda x, t, noise: one(x, t, noise),
        }[timed, noise_shape is not None]
    )

    def loop(n: int, t: int, x: Array, noise: Array, out: Array) -> int:
        state = np.empty(state_room)
        normals = np.empty(noise_room)
        for i in range(n):
            value = call(fetch_state(x, i, state), t, fetch_noise(noise, i, normals))
            if not store(value, out, i, width):
                return 2
        return 0

    return numba.njit(loop)


def _fetcher(shape: tuple[int, ...]) -> Function:
    """Row i of a flat array: a number, or a copy in ``room`` that the function may change."""
    import numba

    size = math.prod(shape)

    def copy(flat: Array, i: int, room: Array) -> Array:
        for j in range(size):
            room.flat[j] = flat[i * size + j]
        return room

    return numba.njit(copy if shape else lambda flat, i, room: flat[i], inline="always")


@cache
def _storer() -> Function:
    """Write a number, a tuple or an array into row i, and say whether it had the right size."""
    from numba import types as kinds
    from numba.extending import overload

    def store(value: Any, out: Any, i: Any, width: Any) -> Any:
        raise NotImplementedError("this exists only in compiled code")

    def number(value: Any, out: Any, i: Any, width: Any) -> Any:
        out[i] = value
        return width == 1

    def items(value: Any, out: Any, i: Any, width: Any) -> Any:
        for j in range(min(len(value), width)):
            out[i * width + j] = value[j]
        return len(value) == width

    def anything(value: Any, out: Any, i: Any, width: Any) -> Any:
        return store(np.asarray(value).ravel(), out, i, width)

    @overload(store)
    def choose(value: Any, out: Any, i: Any, width: Any) -> Any:
        if isinstance(value, kinds.Number | kinds.Boolean):
            return number
        is_flat = isinstance(value, kinds.Array) and value.ndim == 1
        return items if is_flat or isinstance(value, kinds.UniTuple | kinds.List) else anything

    return store
