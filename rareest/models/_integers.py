"""Catch the fractions that a step writes into integer states, which NumPy cuts off in silence."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._typing import Array

N_EARLY_CALLS = 64  # so many calls are all made on floats; after those, the 128th, 256th and so on
EXACT = 2**20  # below this, a product or two of whole floats is still exact


class IntegerStates(np.ndarray):
    """Integer states, which object when a fraction is assigned to them."""

    def __setitem__(self, key: Any, value: Any) -> None:
        self._check(value)
        super().__setitem__(key, value)

    def fill(self, value: Any) -> None:
        self._check(value)
        super().fill(value)

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        self._check(values)
        super().put(indices, values, mode)

    def __deepcopy__(self, memo: dict[int, Any] | None) -> Any:
        """The guard is for one call of a step, and the states that are kept are copies."""
        return np.array(self)

    def _check(self, value: Any) -> None:
        values = np.asarray(value)
        if (
            self.dtype.kind not in "iu"
            or values.dtype == self.dtype
            or values.dtype.kind not in "fiu"
        ):
            return
        with np.errstate(invalid="ignore"):
            is_kept = (values.astype(self.dtype) == values).all()
        if not is_kept:
            raise _cut_off(self.dtype)


def guarded(own: Any) -> Any:
    """A step's own copy of the states, made to object if they are integers."""
    is_whole = type(own) is np.ndarray and own.dtype.kind in "iu"
    return own.view(IntegerStates) if is_whole else own


def guards_for(memo: dict[int, Any]) -> dict[int, Any]:
    """A memo for ``deepcopy`` that guards the integer arrays which an earlier ``memo`` lists."""
    return {key: guarded(part) for key, part in memo.items() if guarded(part) is not part}


def unguarded(state: Any) -> Any:
    return np.asarray(state)[()] if type(state) is IntegerStates else state


class FractionWatch:
    """Catches fractions in a step that sheds the guard by making a plain copy, as ``np.array(x)``.

    Some of its calls get the same states as floats. That changes nothing if the results are whole.
    """

    def __init__(self) -> None:
        self._n_calls = 0  # since the step first shed the guard
        self._takes_floats = True

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker starts afresh, so that a task's pickle stays the same through a run."""
        return FractionWatch, ()

    @property
    def is_busy(self) -> bool:
        """Whether it wants to see every call, so that no shortcut may bypass it."""
        return self._takes_floats and 0 < self._n_calls < N_EARLY_CALLS

    def apply(self, step: Callable[[Array, Array], Any], x: Array, random: Array) -> Any:
        is_due = self.is_busy or (self._takes_floats and self._n_calls.bit_count() == 1)
        has_fractions = False
        if is_due and np.abs(x).max(initial=0) < EXACT:
            try:
                moved = np.asarray(step(x.astype(float), random.copy()), float)
            except ModelError:
                raise
            except Exception:  # as when it indexes by the state
                self._takes_floats = False
            else:
                is_exact = (np.abs(moved) < 2**53).all()  # floats hold every integer up to there
                if is_exact and (moved == np.round(moved)).all():
                    self._n_calls += 1
                    return moved.astype(np.int64)
                has_fractions = bool(np.isfinite(moved).all())

        result = step(x, random)
        if type(result) is np.ndarray and result.dtype == np.int64:
            if has_fractions:
                self._n_calls = 1  # so that another fit is refused too
                raise _cut_off(result.dtype)
            self._n_calls += 1
        return result


def _cut_off(dtype: np.dtype) -> ModelError:
    return ModelError(
        f"a function writes fractions or too large values into states of {dtype}, which cuts them "
        "off: write initial with floats, as in [0.0, 0.0], or round the values yourself"
    )
