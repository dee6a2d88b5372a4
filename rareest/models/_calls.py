"""Call a user's function on a population, and trust nothing about what it does or returns.

The function gets copies, so it may work in place; and ``Run`` copies what is returned here, so it
may reuse a buffer. The rules are the same for NumPy, compiled and per-particle functions.
"""

import copy
import inspect
import re
from numbers import Number
from typing import Any, NoReturn

import numpy as np
from scipy import LowLevelCallable

from rareest._errors import ModelError
from rareest._kernels.vector import any_nan
from rareest._typing import Array, Function
from rareest.models._copies import copy_of
from rareest.models.compiled._functions import Compiled, LowLevelFunction

# The score that stands for a NaN or a failed call, by the value of on_nan or on_error.
NAN_SCORES = {"raise": np.nan, "hit": np.inf, "miss": -np.inf}

# A function's *role* is the name by which the user gave it, and by which messages call it.
_OF_ONE_STATE = ("score", "limit state", "energy", "stop", "target", "logpdf", "gradient", "rates")
_OF_TWO_STATES = ("potential", "log_potential", "log_transition", "additive")

# What NumPy says when a function that expects one number is given an array.
_WANTED_A_SCALAR = re.compile(
    r"truth value of an array|arrays can be converted to|scalar arrays can be"
    r"|too many values to unpack"
)
_HINT = (
    "Functions get the whole population, with particles on axis 0; "
    "for one particle at a time, pass vectorized=False to the model."
)


def as_function(role: str, function: Any) -> Function:
    """Check that a user's function suits its role, and wrap it if it is written in C."""
    if isinstance(function, LowLevelCallable | Compiled) and role in _OF_TWO_STATES:
        raise TypeError(f"{role} takes two states, so it cannot be compiled: write it in NumPy")
    if type(function).__name__ == "CFunc":  # from numba.cfunc
        function = LowLevelCallable(function.ctypes)
    if isinstance(function, LowLevelCallable):
        return LowLevelFunction(function, role)
    if not callable(function):
        raise TypeError(f"{role} must be callable, got {function!r}")
    if role in _OF_ONE_STATE and not accepts(function, 1):
        raise TypeError(f"{describe(role, function)} must take one argument, x")
    return function


def accepts(function: Function, n_arguments: int) -> bool:
    if isinstance(function, Compiled):
        return function.accepts(n_arguments)
    try:
        inspect.signature(function).bind(*[None] * n_arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in that does not say
        pass
    return True


def describe(role: str, function: Any) -> str:
    name = getattr(function, "__name__", None) or repr(function)
    return role if name == role else f"{role} ({name})"


def numbers(
    role: str, function: Function, vectorized: bool, x: Any, *rest: Any, t: int | None = None
) -> Array:
    """One float for each particle, from ``function(x, *rest)``, with ``t`` last if given."""
    if isinstance(function, Compiled):
        x = as_plain_array(x)
        values = function.for_role(role, x).run(x, t or 0)
        if role == "limit state":
            refuse_verdicts(function, values)
        return values
    n = size_of(x)
    time = () if t is None else (t,)
    if vectorized:
        result = call(role, function, n, private(x), *map(private, rest), *time)
    else:
        result = [
            function(particle(x, i), *[particle(other, i) for other in rest], *time)
            for i in range(n)
        ]
    return as_numbers(role, function, result, n)


def size_of(x: Any) -> int:
    """The number of particles, also of a dict of columns."""
    return len(next(iter(x.values()))) if type(x) is dict else len(x)


def as_numbers(role: str, function: Any, result: Any, n: int) -> Array:
    """Check that a result has one real number for each of n particles, and return those."""
    values = as_array(role, function, result, (n,))
    if values.dtype.kind not in "biuf" and not all(
        isinstance(value, Number) and not isinstance(value, complex) for value in values.flat
    ):
        has_parts = role == "limit state" and any(isinstance(v, dict) for v in values.flat)
        hint = ". For several margins, wrap it in series_system" if has_parts else ""
        raise ModelError(
            f"{describe(role, function)} must return real numbers of shape {(n,)}, "
            f"and returned {result!r:.80} of shape {values.shape}{hint}"
        )
    if role == "limit state":
        refuse_verdicts(function, values)
    if values.shape != (n,):
        if values.shape != (n, 1):
            wrong_shape(role, function, (n,), values.shape)
        values = values[:, 0]
    return np.ascontiguousarray(values, np.float64)


def refuse_verdicts(limit_state: Any, values: Array) -> None:
    """Refuse a limit state that returns booleans: False is 0, and so would count as failure."""
    are_booleans = values.dtype.kind == "b" or (
        values.dtype.hasobject and all(isinstance(value, bool | np.bool_) for value in values.flat)
    )
    if are_booleans or getattr(limit_state, "is_condition", False):
        raise ModelError(
            f"{describe('limit state', limit_state)} returned True and False: it must return a "
            "margin, which is at most 0 in failure"
        )


def as_states(role: str, function: Any, result: Any, like: Array) -> Array:
    """A C-contiguous population with the shape of ``like``."""
    states = as_array(role, function, result, like.shape)
    if states.shape != like.shape:
        wrong_shape(role, function, like.shape, states.shape)
    return np.ascontiguousarray(states)


def as_array(role: str, function: Any, result: Any, expected: tuple[int, ...]) -> Array:
    """A result as a plain array, of any shape. ``expected`` serves only the error's message."""
    if type(result) is np.ndarray:
        return result
    if isinstance(result, np.ma.MaskedArray):
        return np.ma.filled(result.astype(np.float64), np.nan)
    if hasattr(result, "sort_index") and result.index.dtype.kind == "i":  # from pandas
        in_order = result.sort_index()
        if np.array_equal(in_order.index, np.arange(len(result))):  # so it numbers the particles
            result = in_order
    try:
        return np.asarray(result)
    except ValueError:
        wrong_shape(role, function, expected, "ragged")


def call(role: str, function: Function, n: int, *arguments: Any) -> Any:
    """Call a function on n particles, and explain the error of one that expected just one."""
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        if _WANTED_A_SCALAR.search(str(error)) is None:
            raise
        raise ModelError(
            f"{describe(role, function)} is not vectorised: a result of shape ({n}, ...) was "
            f"expected, and it raised {error!r}. {_HINT}"
        ) from error


def wrong_shape(role: str, function: Any, expected: tuple[int, ...], got: Any) -> NoReturn:
    raise ModelError(
        f"{describe(role, function)} returned shape {got}, and shape {expected} was expected. "
        + _HINT
    )


def private(x: Any) -> Any:
    """A copy of the population, which a user's function may change."""
    if type(x) is dict:
        return {name: copy.copy(column) for name, column in x.items()}
    return as_objects([copy_of(state) for state in x]) if x.dtype.hasobject else x.copy()


def particle(x: Any, i: int) -> Any:
    """A copy of particle i, which a user's function may change."""
    if type(x) is dict:
        return {name: column[i].copy() for name, column in x.items()}
    return copy_of(x[i])


def as_objects(states: Any) -> Array:
    """A flat array of objects, one for each state, even where the states are arrays themselves."""
    return np.fromiter(states, object, len(states))


def as_plain_array(states: Array) -> Array:
    """Stack an array of objects that are numbers, or arrays of one shape. Leave any other."""
    if (
        states.dtype.hasobject
        and all(isinstance(state, float | int | np.number | np.ndarray) for state in states)
        and len({np.shape(state) for state in states}) == 1
    ):
        return np.array(list(states))
    return states


def check_draws(role: str, function: Any, draws: Array, n: int) -> None:
    """Check that a function that was asked for n draws gave that many, and no NaN."""
    if draws.shape[:1] != (n,):
        wrong_shape(role, function, (n, *draws.shape[1:]), draws.shape)
    if has_nan(draws):
        raise ModelError(f"{describe(role, function)} returned NaN")


def has_nan(values: Array) -> bool:
    if values.dtype == np.float64 and values.flags.c_contiguous:
        return any_nan(values)
    return values.dtype.kind in "fc" and bool(np.isnan(values).any())


def refuse_nan(role: str, function: Any, values: Array, x: Any) -> None:
    """Raise if ``values``, computed from the population ``x``, holds a NaN."""
    if has_nan(values):
        first = int(np.isnan(values).reshape(len(values), -1).any(axis=1).argmax())
        with np.printoptions(legacy="1.25", precision=17, floatmode="unique"):
            shown = repr(particle(x, first))
        advice = ' If NaN has a meaning, give the model on_nan="hit" or on_nan="miss".'
        raise ModelError(
            f"{describe(role, function)} returned NaN for the input {shown}."
            + (advice if role in ("score", "limit state", "step", "energy") else "")
        )


def refuse_unbounded(role: str, function: Any, log_weights: Array, x: Any) -> None:
    """A log weight may be -inf, but neither NaN nor +inf."""
    refuse_nan(role, function, log_weights, x)
    if log_weights.max() == np.inf:
        shown = particle(x, int(log_weights.argmax()))
        raise ModelError(f"{describe(role, function)} gives an infinite weight to {shown!r}")


def settle_nan(role: str, function: Any, values: Array, x: Any, on_nan: str) -> Array:
    """Apply ``on_nan``: a NaN score is an error, above every level, or below every level."""
    if on_nan == "raise":
        refuse_nan(role, function, values, x)
    elif any_nan(values):
        return np.where(np.isnan(values), NAN_SCORES[on_nan], values)
    return values
