"""The numba loop that calls a function of one particle on a block of them."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models.compiled._rng import generator_class

# The statuses of a block that failed.
RAISED = 1
WRONG_SIZE = 2


@dataclass(frozen=True)
class Form:
    """How a function is called."""

    shape: tuple[int, ...]  # of a state
    dtype: np.dtype
    width: int  # of a result
    is_timed: bool
    noise_shape: tuple[int, ...] | None = None  # None for a function that is no step
    takes_rng: bool = False  # a step gets a generator, seeded by one uniform, in place of noise
    writes: bool = False  # it changes arguments other than a step's state, so it is given copies

    @property
    def is_step(self) -> bool:
        return self.noise_shape is not None

    @property
    def works_in_place(self) -> bool:
        """Whether it is a step of array states, which gets its row of the output to change."""
        return self.is_step and bool(self.shape)

    @property
    def result_dtype(self) -> np.dtype:
        return self.dtype if self.is_step else np.dtype(np.float64)


def block_of(loop: Function, form: Form) -> Any:
    """Wrap the loop as a C block function.

    A step first copies its states to ``out``, unless the caller has put them there already.
    """
    import numba

    shape = form.shape
    noise_shape = form.noise_shape or ()
    width = form.width
    works_in_place = form.works_in_place
    row_shape = shape if works_in_place else (width,)

    def block(n: Any, _d: Any, _k: Any, t: Any, x: Any, noise: Any, out: Any, _: Any) -> int:
        results = numba.carray(out, n * width)
        if works_in_place:
            states = numba.carray(x, n * width)
            if states.ctypes.data != results.ctypes.data:
                for j in range(n * width):
                    results[j] = states[j]
        inputs = numba.carray(x, (n,) + shape)  # noqa: RUF005 (numba cannot unpack)
        noises = numba.carray(noise, (n,) + noise_shape)  # noqa: RUF005
        rows = numba.carray(out, (n,) + row_shape)  # noqa: RUF005
        try:  # C cannot carry the exception, so the loop is run again from Python to raise it
            return loop(t, inputs, noises, rows, results)
        except Exception:
            return RAISED

    kinds = form.dtype, np.dtype(np.float64), form.result_dtype
    pointers = [numba.types.CPointer(numba.from_dtype(kind)) for kind in kinds]
    return numba.cfunc(numba.intc(*[numba.intp] * 4, *pointers, numba.types.voidptr))(block)


def loop_of(one: Function, form: Form) -> Function:
    """Compile the loop that calls ``one`` for each particle, and returns a status.

    The form's fields are read into local names, which numba sees as constants. So it prunes the
    branches that do not apply.
    """
    import numba

    works_in_place = form.works_in_place
    state_of = _row_getter(form.writes and bool(form.shape))
    noise_of = _row_getter(form.writes and bool(form.noise_shape))
    takes_rng = form.takes_rng
    generator = generator_class() if takes_rng else None
    width = form.width
    store = _storer()
    call = numba.njit(
        {
            (False, False): lambda x, t, noise: one(x),
            (True, False): lambda x, t, noise: one(x, t),
            (False, True): lambda x, t, noise: one(x, noise),
            (True, True): lambda x, t, noise: one(x, t, noise),
        }[form.is_timed, form.is_step],
        forceinline=True,
    )
    is_step = form.is_step

    def loop(t: int, x: Array, noise: Array, rows: Array, results: Array) -> int:
        if takes_rng:
            rng = generator()  # type: ignore[misc]
        for i in range(len(x)):
            state = rows[i] if works_in_place else state_of(x, i)
            if takes_rng:
                rng.seed(noise[i])
                value = call(state, t, rng)
            else:
                value = call(state, t, noise_of(noise, i) if is_step else 0.0)
            if not store(value, results, i, width):
                return WRONG_SIZE
        return 0

    def array(dtype: Any, ndim: int, readonly: bool = False) -> Any:
        return numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C", readonly=readonly)

    signature = numba.intp(
        numba.intp,
        array(form.dtype, 1 + len(form.shape), readonly=True),
        array(np.float64, 1 + len(form.noise_shape or ()), readonly=True),
        array(form.result_dtype, 1 + len(form.shape) if works_in_place else 2),
        array(form.result_dtype, 1),
    )
    return numba.njit(signature, forceinline=True)(loop)


def run_again(loop: Function, form: Form, x: Array, t: int, noise: Array | None) -> None:
    """Run the loop from Python, so that an exception which C could not carry is raised."""
    n = len(x)
    rows = x.copy() if form.works_in_place else np.empty((n, form.width), form.result_dtype)
    noise = np.empty(n) if noise is None else noise.reshape(n, *form.noise_shape or ())
    loop(t, x, noise, rows, rows.reshape(math.prod(rows.shape)))


@cache
def _row_getter(copies: bool) -> Function:
    import numba

    get = (lambda rows, i: rows[i].copy()) if copies else (lambda rows, i: rows[i])
    return numba.njit(get, inline="always")


@cache
def _storer() -> Function:
    """Write a number, a tuple or an array into row i, and say whether it had the right size."""
    from numba import literal_unroll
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

    def unlike_items(value: Any, out: Any, i: Any, width: Any) -> Any:
        j = i * width
        if len(value) == width:
            for item in literal_unroll(value):
                out[j] = item
                j += 1
        return len(value) == width

    def contiguous(value: Any, out: Any, i: Any, width: Any) -> Any:
        is_in_place = value.ctypes.data == out.ctypes.data + i * width * out.itemsize
        if value.size == width and not is_in_place:
            for j, item in enumerate(value.flat):
                out[i * width + j] = item
        return value.size == width

    def anything(value: Any, out: Any, i: Any, width: Any) -> Any:
        return store(np.asarray(value).copy(), out, i, width)  # which may be a view of the row

    @overload(store)
    def choose(value: Any, out: Any, i: Any, width: Any) -> Any:
        if isinstance(value, kinds.Number | kinds.Boolean):
            return number
        if isinstance(value, kinds.Array):
            return contiguous if value.layout == "C" else anything
        parts = [value.dtype] if isinstance(value, kinds.List) else getattr(value, "types", [None])
        if not all(isinstance(part, kinds.Number | kinds.Boolean) for part in parts):
            return anything
        return items if isinstance(value, kinds.UniTuple | kinds.List) else unlike_items

    return store
