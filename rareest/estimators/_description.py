"""Describe a run's settings, its inputs and its start, alike in every process."""

import hashlib
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rareest._typing import Array, Outputs
from rareest.models._calls import as_objects, tidy
from rareest.models._generator import fixed_stream
from rareest.models._inputs import CustomInputs, Inputs
from rareest.models.inputs._marginals import transform_of

BUDGETS = {"max_calls", "max_time"}  # those of a wrapped estimator shape the result, and must stay
MAY_CHANGE = {"n_jobs", "checkpoint", "verbose", *BUDGETS}
MODEL_SETTINGS = (
    "threshold", "n_steps", "event", "noise_shape", "max_steps", "dt", "beta", "vectorized",
    "on_nan", "store_paths", "_sign", "_observers",
)  # fmt: skip
ON_NAN = "the model's on_nan"
OPAQUE = "an object"
MAX_DEPTH = 8
N_STARTS = 8  # drawing one may take a simulation of its own
N_SAMPLES = 200


def settings_of(estimator: Any, model: Any) -> dict[str, str]:
    settings = {"the estimator": type(estimator).__name__, "the model": type(model).__name__}
    for name, value in estimator.get_params(deep=False).items():
        if name not in MAY_CHANGE:
            settings[name] = text_of(value)
    attributes = vars(getattr(model, "chain", model)) | vars(model)
    for name in MODEL_SETTINGS:
        if name in attributes:
            settings[f"the model's {name.lstrip('_')}"] = text_of(attributes[name])
    if "initial" in attributes:
        settings["the model's initial"] = text_of(attributes["initial"])
    if "_inputs" in attributes:
        named = model._inputs._marginals_text()
        settings["the model's inputs"] = f"{digest(named)} {named:.100}"
    return settings


def draws_of(estimator: Any, model: Any) -> dict[str, Callable[[], Outputs]]:
    """What the recorded calls say nothing of: where particles start."""
    laws = estimator._laws(model)
    if hasattr(model, "_inputs"):
        laws["the model's inputs"] = model._inputs
    draws: dict[str, Callable[[], Outputs]] = {
        name: partial(_draw_inputs, law, model.vectorized) for name, law in laws.items()
    }
    chain = getattr(model, "chain", model)
    if hasattr(chain, "initial"):
        draws["the model's initial"] = lambda: (_numbers(chain._start(N_STARTS, fixed_stream())),)
    return draws


def digest(data: str | bytes) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:16]


def text_of(value: Any, depth: int = 0) -> str:
    """Plain values in full. Functions and other objects are judged by what they do."""

    def each(items: Any) -> str:
        return ", ".join(text_of(item, depth + 1) for item in items)

    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value) if isinstance(value, Integral) else repr(float(value)).removesuffix(".0")
    if value is None or isinstance(value, str | bytes | bool | complex | np.bool_):
        return repr(value)
    if isinstance(value, np.random.SeedSequence):
        return f"SeedSequence({value.entropy}, {value.spawn_key})"
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return "a generator"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return each(value.flat) if value.size <= 8 else f"array {digest(value.tobytes())}"
    if depth > MAX_DEPTH:
        return type(value).__name__
    if isinstance(value, list | tuple | range | np.ndarray):
        return f"[{each(value)}]"
    if isinstance(value, dict):
        return f"{{{each(value.items())}}}"
    if isinstance(value, BaseEstimator):
        params = value.get_params(deep=False)
        kept = {name: item for name, item in params.items() if name not in MAY_CHANGE - BUDGETS}
        return f"{type(value).__name__}({text_of(kept, depth)})"
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return f"{value.dist.name}({each([value.args, value.kwds])})"
    if hasattr(value, "to_numpy"):
        return text_of(value.to_numpy(), depth + 1)
    return str(value) if hasattr(type(value), "iccdf") else OPAQUE


def _draw_inputs(inputs: Inputs, vectorized: bool) -> Outputs:
    if isinstance(inputs, CustomInputs):
        stream = fixed_stream()
        x = inputs._draw(N_SAMPLES, stream)
        outputs = [_numbers(x)]
        if inputs.logpdf is not None:
            outputs.append(inputs._log_density(x, vectorized))
        if inputs.kernel is not None:
            outputs.append(_numbers(inputs._proposed(x, stream.generator(), vectorized)))
        return tuple(outputs)
    # Each law's quantiles from tail to tail, where its steps are, and the correlation.
    z = np.linspace(-11.01, 11, 23)[:, None]
    parts = []
    for marginal in {id(marginal): marginal for marginal in inputs._marginals}.values():
        scale = marginal.parameters[1] or 1
        parts.append(np.arcsinh(transform_of([marginal])(z)[:, 0] / scale))
        if marginal.family == "table":
            parts.append(marginal.cuts[np.abs(marginal.cuts) < 11][:32])
    if inputs._mixing is not None:
        parts.append(inputs._mixing.T @ (inputs._mixing @ fixed_stream().normal(inputs._dim)))
    return (np.concatenate(parts),)


def _numbers(states: Array) -> Array:
    """A row for each state. That of an object is the data in it."""
    states = tidy(states)
    if states.dtype.kind in "biufc":
        return states
    rows = [list(_data_in(state, set(), 0)) for state in as_objects(list(states))]
    table = np.zeros((len(rows), max(map(len, rows))))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _data_in(value: Any, seen: set[int], depth: int) -> Iterator[float]:
    if isinstance(value, Real | np.bool_):
        yield float(np.clip(np.array(value, object), -1e308, 1e308))
    elif isinstance(value, str):
        yield zlib.crc32(value.encode(errors="replace"))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from value.ravel()[:: value.size // 1000 + 1].tolist()
    elif id(value) not in seen and depth < MAX_DEPTH and not callable(value):
        seen.add(id(value))
        if hasattr(value, "to_numpy"):
            value = [value.to_numpy()]
        elif not isinstance(value, Mapping | list | tuple | np.ndarray):
            # A private string is mostly a path or a name, which differs from process to process.
            fields = getattr(value, "__dict__", {}).items()
            value = [v for k, v in fields if not (k.startswith("_") and isinstance(v, str))]
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _data_in(item, seen, depth + 1)
