"""Describe a run's settings, its inputs and its start, alike in every process."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from rareest._typing import Outputs
from rareest.models._calls import as_plain_array
from rareest.models._contents import folded_table, table_of
from rareest.models._generator import fixed_stream
from rareest.models._jumps import JumpStep
from rareest.models._outside_randomness import global_generators_kept
from rareest.models._process import Process
from rareest.models._views import Views
from rareest.models._watched_generator import N_RANKS, watched
from rareest.models.inputs._custom import SampledInputs
from rareest.models.inputs._marginals import transform_of
from rareest.models.inputs._normal import NormalInputs
from rareest.models.inputs._reading import Inputs

BUDGETS = {"max_calls", "max_time"}  # those of a wrapped estimator shape the result, and must stay
MAY_CHANGE = {"n_jobs", "checkpoint", "verbose", *BUDGETS}
ON_FAULTS = ("the model's on_nan", "the model's on_error")
INPUTS = "the model's inputs"
OPAQUE = "an object"  # the text of anything that is judged by its behaviour instead
MAX_DEPTH = 8  # of nested containers
MAX_LISTED = 8  # numbers of an array; a larger one is described by a digest
N_STARTS = 8  # drawing one may take a simulation of its own
N_SAMPLES = 200  # of custom inputs
REACH = 11  # in normal scores, out to which the marginals are compared: about 1e-28
N_CUTS = 32  # of a discrete marginal, that are compared
# Tail probabilities from 2e-4 to 0.06 on each side, so that a tenfold change crosses one of them.
RARE_RANKS = [0, 5, 35, 230, N_RANKS - 231, N_RANKS - 36, N_RANKS - 6, N_RANKS - 1]
MAX_STEERED_SIZE = 32 * N_STARTS  # of one draw from rng that is given those rare values


def settings_of(estimator: BaseEstimator, views: Views) -> dict[str, str]:
    """By name, the text of each plain setting that a checkpoint must share with the run."""
    settings = {"the estimator": type(estimator).__name__, "the model": views.kind}
    for name, value in estimator.get_params(deep=False).items():
        if name not in MAY_CHANGE:
            settings[name] = text_of(value)
    for name, value in views.settings.items():
        settings[f"the model's {name}"] = text_of(value)
    if (process := views.chain) is None:
        settings[INPUTS] = with_digest(views.latent().inputs.describe())
    else:
        settings["the model's observers"] = text_of(list(process.observers))
    return settings


def draws_of(views: Views, laws: dict[str, Inputs]) -> dict[str, Callable[[], Outputs]]:
    """By name, functions that draw from fixed seeds: starts, rare moves, and the inputs' laws.

    They show the changes that the recorded calls of a run would not.
    """
    draws: dict[str, Callable[[], Outputs]] = {}
    if (process := views.chain) is None:
        laws = {**laws, INPUTS: views.latent().inputs}
    else:
        draws["the model's initial"] = partial(_draw_starts, process)
        draws["the model's step"] = partial(_first_steps, process)
    for name, law in laws.items():
        if isinstance(law, NormalInputs):
            draws[name] = partial(_quantiles, law)
        else:
            draws[name] = partial(_draw_custom, law, views.own.vectorized)
    return draws


def with_digest(text: str) -> str:
    """The start of a text that may be long, after a digest of all of it."""
    return f"{digest(text)} {text:.100}"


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
        return each(value.flat) if value.size <= MAX_LISTED else f"array {digest(value.tobytes())}"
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
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen distribution of SciPy's
        return f"{value.dist.name}({each([value.args, value.kwds])})"
    if hasattr(value, "to_numpy"):  # from pandas
        return text_of(value.to_numpy(), depth + 1)
    if hasattr(type(value), "iccdf"):  # a random variable of SciPy's newer interface
        return str(value)
    return OPAQUE


def _draw_starts(process: Process) -> Outputs:
    outputs = [folded_table(process.start.draw(N_STARTS, fixed_stream()))]
    if process.start.is_random and process.vectorized:
        with suppress(Exception), np.errstate(all="ignore"):  # it need not accept such draws
            outputs.append(table_of(process.start.drawn(N_STARTS, _with_rare_draws())))
    return tuple(outputs)


def _first_steps(process: Process) -> Outputs:
    """What one step from the start shows, beyond what the recorded calls do.

    That is all the rates of a jump process, the moves of a step whose ``rng`` is made to give rare
    values, or the functions that a state holds if it is a Python object.
    """
    step = process.step
    stream = fixed_stream()
    with suppress(Exception), np.errstate(all="ignore"), global_generators_kept():
        x = process.start.draw(N_STARTS if process.vectorized else 1, stream)
        random = step.draw(stream, len(x))
        if isinstance(step, JumpStep):
            return (np.log(step.rates_at(x).clip(1e-300)),)
        if not step.is_divisible:
            time = (1,) if step.is_timed else ()
            source = step.steered_source(random, RARE_RANKS, MAX_STEERED_SIZE)
            return (table_of(np.array(step.function(x, *time, source))),)
        if as_plain_array(x).dtype.hasobject:
            return (folded_table(step.move(x, 1, random)),)
    return (np.zeros(1),)


def _with_rare_draws() -> np.random.Generator:
    return watched(fixed_stream().generator()).steered(RARE_RANKS, MAX_STEERED_SIZE)


def _draw_custom(inputs: SampledInputs, vectorized: bool) -> Outputs:
    stream = fixed_stream()
    x = inputs.draw(N_SAMPLES, stream)
    outputs = [table_of(x)]
    if inputs.has_density():
        outputs.append(inputs.log_density(x, vectorized))
    if inputs.has_kernel:
        outputs.append(table_of(inputs.proposed(x, stream.generator(), vectorized)))
    return tuple(outputs)


def _quantiles(inputs: NormalInputs) -> Outputs:
    """Each law's quantiles from tail to tail, where its steps are, and the correlation."""
    if not inputs.is_invertible:
        return (np.arcsinh(inputs.physical(2 * inputs.draw(N_STARTS, fixed_stream()))),)
    z = np.linspace(-REACH - 0.01, REACH, 2 * REACH + 1)[:, None]  # not 0, where a step may be
    parts = []
    for marginal in {id(marginal): marginal for marginal in inputs.marginals}.values():
        scale = marginal.parameters[1] or 1
        parts.append(np.arcsinh(transform_of([marginal])(z)[:, 0] / scale))
        if marginal.family == "table":
            parts.append(marginal.cuts[np.abs(marginal.cuts) < REACH][:N_CUTS])
    if inputs.mixing is not None:
        parts.append(inputs.mixing.T @ (inputs.mixing @ fixed_stream().normal(inputs.dim)))
    return (np.concatenate(parts),)
