"""Compile a user's per-particle Python function into the block C interface, with numba."""

import inspect
import math
import threading
import types
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._typing import Array, Function
from rareest.models._calls import accepts
from rareest.models._integers import guarded
from rareest.models.compiled._functions import DOUBLE, Compiled
from rareest.models.compiled._loops import Form, block_of, loop_of, run_again
from rareest.models.compiled._rng import METHODS, global_draw_in

LARGE = 64  # a state of so many integers or more keeps its type, and is not converted to doubles
N_TRIAL_STEPS = 200  # in plain Python, to see that a step keeps such integers whole

_COMPILING = threading.Lock()


def jit(function: Function) -> Function:
    """Compile a score, step, rates, stop, target or importance that is written for one particle.

    It needs numba: install rareest with the extra ``numba``. The code is compiled on first use,
    which freezes the global variables that it reads.

    Parameters
    ----------
    function : callable
        Its state ``x`` is a float, or a float array for vector states and for a static model's
        inputs. An integer state of 64 numbers or more stays in its own type. A step is
        ``step(x, t, rng)``, or ``step(x, rng)`` in a hitting model, and returns a number, a tuple
        or an array. If the model has a ``noise_shape``, normals take the place of ``rng``.

    Returns
    -------
    callable
        A function of whole populations, which runs without Python inside a fit.

    Examples
    --------
    >>> import rareest
    >>> @jit
    ... def step(x, t, rng):
    ...     return 0.9 * x + rng.standard_normal()
    >>> rareest.ChainModel(0.0, step, score=jit(lambda x: x), n_steps=50, threshold=12)
    ChainModel(n_steps=50, threshold=12.0, event='final')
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
    """What ``jit`` returns. It is compiled once for each form in which it is called.

    Only the Python function is copied or pickled. Each process compiles it for itself.
    """

    def __init__(self, function: Function) -> None:
        self.function = function
        self.__name__ = function.__name__
        self.__doc__ = function.__doc__
        self._built: dict[Form, Compiled] = {}
        self._is_frozen = False

    def accepts(self, n_arguments: int) -> bool:
        return accepts(self.function, n_arguments)

    def for_role(self, role: str, x: Array, noise_shape: None = None) -> Compiled:
        is_timed = self.accepts(2) and (role == "importance" or not self.accepts(1))
        return self._for(role, Form(x.shape[1:], _dtype_for(x), self.width, is_timed), x)

    def _as_step(self, x: Array, noise_shape: tuple[int, ...] | None) -> Compiled:
        shape = x.shape[1:]
        form = Form(
            shape,
            _dtype_for(x),
            math.prod(shape),
            is_timed=not self.accepts(2),
            noise_shape=noise_shape or (),
            takes_rng=noise_shape is None,
        )
        return self._for("step", form, x)

    def _check_takes_rng(self) -> None:
        if name := global_draw_in(self.function):
            raise ValueError(
                f"the compiled step ({self.__name__}) calls {name}, which no seed of the run "
                f"controls: draw from its last argument, rng, which has {METHODS}"
            )

    def _for(self, role: str, form: Form, x: Array) -> Compiled:
        if form not in self._built:
            with _COMPILING:
                if form not in self._built:
                    self._built[form] = _build(self._frozen(), role, form, x)
                    self.is_condition = self._built[form].is_condition
        return self._built[form]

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
    """One function, compiled for one form."""

    def __init__(self, function: Function, name: str, form: Form) -> None:
        import numba

        self.name = name
        self.dtype = form.dtype
        self.width = form.width
        self._form = form
        one = numba.njit(function, boundscheck=True, forceinline=True)  # which shows it the shapes
        self._loop = loop_of(one, form)
        compiled = block_of(self._loop, form)
        self.block = Block(compiled.address or 0, 0, compiled)
        results = {signature.return_type for signature in one.nopython_signatures}
        self.is_condition = not form.is_step and results == {numba.boolean}

    def fail(self, status: int, x: Array, t: int, noise: Array | None) -> None:
        run_again(self._loop, self._form, x, t, noise)
        raise ModelError(f"{self.name} must return {self.width} number(s) for each particle")


def _build(function: Function, role: str, form: Form, x: Array) -> _Built:
    """Compile the function in the quickest form that numba accepts."""
    import numba

    name = f"{role} ({function.__name__})"
    in_doubles = replace(form, dtype=DOUBLE)
    forms = [in_doubles, replace(in_doubles, writes=True)]
    if form != in_doubles and (not form.is_step or _keeps_whole(function, form, x[0])):
        forms = [form, replace(form, writes=True), *forms]
    for each in forms[:-1]:
        with suppress(numba.errors.NumbaError):
            return _Built(function, name, each)
    try:
        return _Built(function, name, forms[-1])
    except numba.errors.NumbaError as error:
        state = f"an array of shape {form.shape}" if form.shape else "a float"
        hint = f" Its rng has {METHODS}; for normals in its place, give the model a noise_shape."
        raise ModelError(
            f"numba cannot compile {name} for one particle, whose state is {state}. It must return "
            f"{form.width} number(s), using only what numba supports."
            f"{hint if form.takes_rng else ''}\n{error}"
        ) from error


def _dtype_for(x: Array) -> np.dtype:
    is_lattice = x.dtype.kind in "iu" and math.prod(x.shape[1:]) >= LARGE
    return x.dtype if is_lattice else DOUBLE


def _keeps_whole(step: Function, form: Form, state: Array) -> bool:
    """Whether a trial in plain Python keeps the states within their integer type.

    Compiled code would cut off in silence what does not fit.
    """
    rng = np.random.default_rng(0)
    try:
        with np.errstate(all="ignore"):
            for t in range(1, N_TRIAL_STEPS + 1):
                source = rng if form.takes_rng else rng.standard_normal(form.noise_shape or ())[()]
                time = (t,) if form.is_timed else ()
                moved = np.asarray(step(guarded(state.copy()), *time, source))
                state = moved.astype(form.dtype).reshape(form.shape)
                if moved.dtype.kind not in "iu" or (state.ravel() != moved.ravel()).any():
                    return False
    except IndexError:  # beyond the horizon, or where the path would have stopped
        return t > 1
    except Exception:
        return False
    return True
