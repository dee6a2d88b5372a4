"""What a fit leaves behind, apart from the estimator that made it."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rareest._storage.codec import is_storable
from rareest._storage.schemas import Fields, stored
from rareest.results._sample import Result
from rareest.results.questions._questions import Questions

STORED_WHOLE = ("starts_",)  # attributes that hold states, and so are kept even if they need pickle


def _take(fitted: "Fitted") -> Fields:
    return {**vars(fitted), "attributes": for_storage(fitted.attributes)}


@stored("fit", "result attributes", take=_take)
@dataclass(frozen=True)
class Fitted:
    """The result, and the other attributes whose names end in an underscore."""

    result: Result | None
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_version_1(cls, old: Fields) -> "Fitted":
        bookkeeping = ("_sample_", "_finished_", "_probe_", "_seconds_")
        return cls(old.get("_sample_"), {k: v for k, v in old.items() if k not in bookkeeping})


def is_fitted_name(name: str) -> bool:
    """By scikit-learn's convention."""
    return name.endswith("_") and not name.endswith("__")


def for_storage(value: Any) -> Any:
    """``value`` with the user's own objects, such as functions, replaced by their descriptions."""
    if isinstance(value, dict):
        return {k: v if k in STORED_WHOLE else for_storage(v) for k, v in value.items()}
    if isinstance(value, Questions) or is_storable(value):
        return value
    if isinstance(value, np.ndarray):
        return np.fromiter(map(for_storage, value), object, len(value))
    if isinstance(value, list | tuple):
        return [for_storage(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else repr(value)
