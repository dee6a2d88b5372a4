"""What all models share."""

from numbers import Number
from typing import Any, Self

from rareest._pickling import faithful
from rareest._validation import check_choice, check_flag
from rareest.models._calls import NAN_SCORES
from rareest.models._compiled import Compiled


class Model:
    """An immutable description of a problem. A copy of a model is the model itself."""

    vectorized: bool
    on_nan: str
    reference: float | None
    threshold: float | None = None

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def _set_options(self, vectorized: bool, on_nan: str, reference: float | None) -> None:
        self._set(
            vectorized=check_flag("vectorized", vectorized),
            on_nan=check_choice("on_nan", on_nan, NAN_SCORES),
            reference=reference,
        )

    def _set_weight_options(self, vectorized: bool, on_nan: str, reference: float | None) -> None:
        """For a model of a constant: it has no event to hit."""
        self._set_options(vectorized, check_choice("on_nan", on_nan, ("raise", "miss")), reference)

    def _with(self, **attributes: Any) -> Self:
        changed = object.__new__(type(self))
        changed._set(**{**vars(self), **attributes})
        return changed

    @property
    def _has_answer(self) -> bool:
        """Whether ``estimate()`` means something: there is an event, or else a constant."""
        has_event = self.threshold is not None or getattr(self, "target", None) is not None
        return has_event or not hasattr(self, "score")

    @property
    def _compiled(self) -> bool:
        """Whether every function that is called again and again runs without the GIL."""
        return self.vectorized and all(
            isinstance(value, Compiled)
            for name, value in vars(self).items()
            if callable(value) and name not in ("initial", "log_transition", "_langevin")
        )

    def _parts(self) -> list[Any]:
        """The user's own objects, which may be large."""
        parts = []
        for name, value in vars(self).items():
            if isinstance(value, Model):
                parts += value._parts()
            elif callable(value) or name in ("inputs", "_inputs", "initial"):
                parts.append(value)
        return [part for part in parts if not isinstance(part, Number | str | None)]

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value if name != "inputs" else faithful(value)
            for name, value in vars(self).items()
        }

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"models are immutable: build another one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __sklearn_clone__(self) -> Self:
        return self

    def __repr__(self) -> str:
        shown = ("n_steps", "threshold", "event", "beta", "noise_shape")
        parts = [f"{k}={v!r}" for k, v in vars(self).items() if k in shown and v is not None]
        return f"{type(self).__name__}({', '.join(parts)})"
