"""What all models share."""

from numbers import Number
from typing import Any, Self, TypeVar

from rareest._pickling import faithful
from rareest._validation import check_choice, check_flag
from rareest.models._calls import NAN_SCORES
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._views import Views

M = TypeVar("M", bound="Model")

# The attributes whose values a checkpoint compares, to tell whether it belongs to a model.
SETTINGS = (
    "threshold",
    "n_steps",
    "event",
    "noise_shape",
    "max_steps",
    "dt",
    "horizon",
    "changes",
    "beta",
    "vectorized",
    "on_nan",
    "on_error",
    "initial",
    "store_paths",
    "_sign",
)


class Model:
    """An immutable description of a problem. A copy of a model is the model itself."""

    vectorized: bool
    on_nan: str
    reference: float | None
    threshold: float | None = None

    def _view(self) -> Latent | Process:
        """Build the view in which the model is written."""
        raise NotImplementedError

    def _attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_views"}

    def _set(self, **attributes: Any) -> None:
        """Set attributes despite ``__setattr__``, while the model is being built."""
        vars(self).update(attributes)

    def _set_options(self, vectorized: bool, on_nan: str, reference: float | None) -> None:
        self._set(
            vectorized=check_flag("vectorized", vectorized),
            on_nan=check_choice("on_nan", on_nan, NAN_SCORES),
            reference=reference,
        )

    def _set_weight_options(self, vectorized: bool, on_nan: str, reference: float | None) -> None:
        """Set the options of a model of a constant, which has no event and so no on_nan="hit"."""
        check_choice("on_nan", on_nan, ("raise", "miss"))
        self._set_options(vectorized, on_nan, reference)

    def _with(self, **attributes: Any) -> Self:
        changed = object.__new__(type(self))
        changed._set(**{**self._attributes(), **attributes})
        return changed

    def __getstate__(self) -> dict[str, Any]:
        state = self._attributes()
        if "inputs" in state:
            state["inputs"] = faithful(state["inputs"])
        return state

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"models are immutable: build another one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __sklearn_clone__(self) -> Self:
        return self

    def __repr__(self) -> str:
        shown = ("n_steps", "threshold", "event", "beta", "noise_shape", "horizon")
        parts = [f"{k}={v!r}" for k, v in vars(self).items() if k in shown and v is not None]
        return f"{type(self).__name__}({', '.join(parts)})"


def views_of(model: object) -> Views:
    """What estimators see of a model. It is built once, and kept on the model."""
    if isinstance(model, Views):  # from a fit that runs others
        return model
    if not isinstance(model, Model):
        raise TypeError(f"fit needs a rareest model, such as a StaticModel; got {model!r:.80}")
    if "_views" not in vars(model):
        model._set(_views=_build_views(model))
    return vars(model)["_views"]


def with_attributes(model: M, **attributes: Any) -> M:
    """A changed copy, for the catalogue, which works out some answers from a checked model."""
    return model._with(**attributes)


def _build_views(model: Model) -> Views:
    attributes = model._attributes()
    if isinstance(chain := attributes.get("chain"), Model):  # the result of to_static
        attributes = chain._attributes() | attributes
    settings = {name.lstrip("_"): attributes[name] for name in SETTINGS if name in attributes}
    parts = [
        value
        for name, value in attributes.items()
        if (callable(value) or name in ("_inputs", "initial"))
        and not isinstance(value, Number | str | None)
    ]
    return Views(type(model).__name__, model._view(), settings, parts, model)
