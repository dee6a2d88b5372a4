"""Tell whether a checkpoint belongs to this run.

Parameters and the model's description must match exactly. Its code may differ, so that a run
can go on after a crash has been mended; it must then repeat a few recorded model calls.
"""

import functools
import hashlib
import types
from contextlib import suppress
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rareest._errors import StorageError
from rareest._kernels.random import Stream
from rareest._running.checkpoint import Checkpoint
from rareest._typing import Array
from rareest._version import __version__
from rareest.models import ChainModel, CustomInputs
from rareest.models._base import Model
from rareest.models._calls import tidy
from rareest.models._inputs import NormalInputs
from rareest.models._static import InputModel, Score
from rareest.models._tasks import Observe, Step

BUDGETS = {"max_calls", "max_time"}  # those of a wrapped estimator shape the result, and must stay
MAY_CHANGE = {"n_jobs", "checkpoint", "verbose", *BUDGETS}
MAX_DEPTH = 8
MAX_ITEMS = 1000
_NOT_THE_MODEL = {"reference", "inputs", "chain"}


def claim(checkpoint: Checkpoint, estimator: Any, model: Model, stream: Array) -> None:
    """Begin a new checkpoint, or raise unless the existing one is this run's."""
    settings, code = _describe(estimator, model)
    if not checkpoint.header:
        header = {"rareest": __version__, "settings": settings, "code": code}
        checkpoint.begin({**header, "stream": stream.copy()})
        return
    old = checkpoint.header["settings"]
    # A setting that only one release knows is no difference.
    changed = [
        f"{k} was {old[k]:.60}, now {v:.60}" for k, v in settings.items() if old.get(k, v) != v
    ]
    if not changed and checkpoint.header["code"] != code and not _behaves_alike(checkpoint, model):
        changed = ["the model's functions give other results"]
    if changed:
        raise StorageError(
            f"the checkpoint {checkpoint.path} belongs to another run: {'; '.join(changed)}. "
            "Restore the settings, or delete it or choose another path to start afresh"
        )


def _describe(estimator: Any, model: Any) -> tuple[dict[str, str], str]:
    settings = {"the estimator": type(estimator).__name__, "the model": type(model).__name__}
    for name, value in estimator.get_params(deep=False).items():
        if name not in MAY_CHANGE:
            settings[name] = _text(value)
    functions = []
    for name, value in vars(model).items():
        if callable(value) or isinstance(value, CustomInputs):
            functions.append(value)
        elif name not in _NOT_THE_MODEL:
            settings[f"the model's {name.lstrip('_')}"] = _text(value)
    # The recorded calls say nothing of where particles start, and little of where they stop.
    stream = Stream(np.random.SeedSequence(0))
    if isinstance(model, InputModel):
        drawn = model._inputs._physical(model._inputs._draw(200, stream))
        settings["a draw of the model's inputs"] = _digest(_text(_rounded(drawn)))
    elif callable(model.initial):
        settings["a draw of the model's initial"] = _digest(
            _text(_rounded(model._start(8, stream)))
        )
    for name in ("stop", "target"):
        if callable(getattr(model, name, None)):
            settings[f"the model's {name}"] = _digest(_text(getattr(model, name)))
    return settings, _digest(_text(functions, thorough=True))


def _rounded(values: Array) -> Array:
    """Another machine's math library may differ in the last digit."""
    values = tidy(values)
    return values.astype(np.float32) if values.dtype.kind == "f" else values


def _behaves_alike(checkpoint: Checkpoint, model: Any) -> bool:
    probe = checkpoint.probe
    if probe is None:  # then there is no doubt only if there is no work either
        return not (checkpoint.snapshot or checkpoint.journal)
    task: Observe | Score
    if probe["kind"] in ("step", "observe"):
        task = Step(model) if probe["kind"] == "step" else Observe(model)
    else:
        static = model.to_static() if isinstance(model, ChainModel) else model
        task = Score(static, physical=probe["kind"] == "physical")
    pairs = zip(map(tidy, task(*probe["arguments"])), map(tidy, probe["outputs"]), strict=False)
    return all(
        new.dtype.hasobject or np.allclose(new, old, rtol=1e-9, atol=0, equal_nan=True)
        for new, old in pairs
    )


def _digest(data: str | bytes) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:16]


def _text(value: Any, depth: int = 0, thorough: bool = False) -> str:
    """A description that is the same in every process for the same value.

    A ``thorough`` one also looks at private attributes, modules and classes, and so may differ
    for no good reason.
    """

    def each(items: Any) -> str:
        return ", ".join(_text(item, depth + 1, thorough) for item in islice(items, MAX_ITEMS))

    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value) if isinstance(value, Integral) else repr(float(value)).removesuffix(".0")
    if value is None or isinstance(value, str | bytes | bool | complex | np.bool_):
        return repr(value)
    if isinstance(value, np.random.SeedSequence):
        return f"SeedSequence({value.entropy}, {value.spawn_key})"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return each(value.flat) if value.size <= 8 else f"array {_digest(value.tobytes())}"
    if isinstance(value, NormalInputs):
        return f"{_digest(repr(value))} {value!r}"
    if depth > MAX_DEPTH or isinstance(value, types.ModuleType | type):
        return type(value).__name__
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return "a generator"
    if isinstance(value, list | tuple | range | np.ndarray):
        return f"[{each(value)}]"
    if isinstance(value, dict):
        return f"{{{each(value.items())}}}"
    if isinstance(value, BaseEstimator):
        kept = {
            k: v for k, v in value.get_params(deep=False).items() if k not in MAY_CHANGE - BUDGETS
        }
        return f"{type(value).__name__}({_text(kept, depth)})"
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return f"{value.dist.name}({each([value.args, value.kwds])})"
    if hasattr(value, "iccdf"):
        return str(value)
    return f"{type(value).__name__} {_digest(each(_parts(value, thorough)))}"


def _parts(value: Any, thorough: bool) -> list[Any]:
    """What an object's behaviour depends on, as far as it shows."""
    if isinstance(value, types.CodeType):
        return [
            value.co_code,
            value.co_names,
            [c for c in value.co_consts if type(c) is not frozenset],
        ]
    if isinstance(value, types.FunctionType):
        if (value.__module__ or "").startswith("rareest."):
            return [value.__name__]
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        cells = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # not yet filled
                cells.append(cell.cell_contents)
        if thorough:  # such as settings.GAIN
            owners = [x for x in used + cells if isinstance(x, types.ModuleType | type)]
            found = (vars(owner).get(name) for owner in owners for name in value.__code__.co_names)
            used += [x for x in found if not callable(x)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "mean") and hasattr(value, "cov"):
        return [value.mean, value.cov]
    # Private attributes are mostly caches and handles, which differ from process to process.
    attributes = getattr(value, "__dict__", {}).items()
    fields = {
        k: v
        for k, v in attributes
        if k != "block" and (k != "_built" if thorough else not k.startswith("_"))
    }
    call = getattr(type(value), "__call__", None)  # noqa: B004
    return [
        getattr(value, "__name__", ""),
        fields,
        call if isinstance(call, types.FunctionType) else None,
    ]
