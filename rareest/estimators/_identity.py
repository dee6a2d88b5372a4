"""Tell whether a checkpoint belongs to this run.

Plain settings must match exactly. Functions and distributions are never looked into: they must
give what they gave before, on a few recorded arguments.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rareest._errors import StorageError
from rareest._kernels.random import Stream
from rareest._running.checkpoint import Checkpoint
from rareest._storage.files import VERSION
from rareest._typing import Outputs
from rareest._version import __version__
from rareest.estimators import _version_1
from rareest.estimators._comparison import Likeness, Trial, compare
from rareest.estimators._description import ON_NAN, draws_of, settings_of
from rareest.estimators._probes import Guide, ProbeRecorder, Probes, ask, condition
from rareest.models._base import Model


def claim(
    checkpoint: Checkpoint, estimator: Any, model: Model, stream: Stream
) -> tuple[Model, ProbeRecorder]:
    """Begin a new checkpoint, or raise unless the existing one is this run's.

    Returns the model to run, and what records its calls.
    """
    settings, draws = settings_of(estimator, model), draws_of(estimator, model)
    guides = estimator._guides(model)

    def description() -> dict[str, Any]:
        drawn = {name: draw() for name, draw in draws.items()}
        return {"rareest": __version__, "settings": settings, "draws": drawn, "probes": Probes()}

    header = checkpoint.header
    if not header:
        checkpoint.begin({**description(), "began_in": VERSION, "stream": stream.state.copy()})
    elif checkpoint.version == 1:
        model = _version_1.as_it_ran(model)
        _check_settings(checkpoint, _version_1.settings_in(header, model), settings)
        _check_behaviour(checkpoint, _version_1.trials(checkpoint, model))
        upgraded = {**description(), "began_in": 1, "stream": header["stream"], "runs": "runs"}
        checkpoint.header = {**upgraded, "mixing": _version_1.mixing_of(model)}
        if "result" not in checkpoint.snapshot:
            checkpoint.rewrite(checkpoint.header)
    else:
        _check_settings(checkpoint, header["settings"], settings)
        _check_behaviour(checkpoint, _trials(header, model, draws, guides))
        if header.get("mixing") is not None:
            model = _version_1.with_mixing(model, header["mixing"])
        if header["settings"] != settings and "result" not in checkpoint.snapshot:
            checkpoint.rewrite({**header, "settings": settings})

    recorder = ProbeRecorder(model, guides, checkpoint.header["probes"])
    checkpoint.new_probes = recorder.if_changed
    return model, recorder


def _check_settings(checkpoint: Checkpoint, old: dict[str, str], new: dict[str, str]) -> None:
    # A setting that only one release knows is no difference.
    changed = {name: text for name, text in new.items() if old.get(name, text) != text}
    if old.get(ON_NAN) == repr("raise"):  # so no stored call gave NaN
        changed.pop(ON_NAN, None)
    if changed:
        reasons = [f"{name} was {old[name]:.60}, now {text:.60}" for name, text in changed.items()]
        raise _refusal(checkpoint, "; ".join(reasons))


def _check_behaviour(checkpoint: Checkpoint, trials: Iterator[tuple[str, list[Trial]]]) -> None:
    unsure = []
    for subject, calls in trials:
        likeness = compare(calls)
        if likeness is Likeness.DIFFERENT:
            raise _refusal(checkpoint, f"{subject} give other results")
        if likeness is Likeness.UNREPEATABLE:
            unsure.append(subject)
    if unsure:
        warnings.warn(
            f"{unsure[0]} do not repeat their results, so only a gross change to them would have "
            f"been noticed. If you have changed them, delete the checkpoint {checkpoint.path}",
            stacklevel=4,
        )


def _trials(
    header: dict[str, Any],
    model: Any,
    draws: dict[str, Callable[[], Outputs]],
    guides: dict[str, Guide],
) -> Iterator[tuple[str, list[Trial]]]:
    """What to repeat, by subject, the cheapest first."""
    for name in sorted(draws.keys() & header["draws"].keys()):
        yield f"the draws of {name}", [(header["draws"][name], draws[name])]
    probes: Probes = header["probes"]
    for role, (states, _, verdicts) in probes.edges.items():
        repeat = partial(_as_outputs, condition, model, role, states)
        yield f"the calls of the model's {role}", [((verdicts,), repeat)]

    made = [probe for probe in probes.calls() if probe.outputs is not None]
    for name, guide in guides.items():
        asked = [(p.guides[name], p) for p in made if p.guides and name in p.guides]
        yield f"the calls of {name}", [(old, partial(ask, guide, probe)) for old, probe in asked]

    scored = [probe for probe in made if probe.t is None]
    yield "the model's functions", [(p.outputs or (), partial(p.repeat, model)) for p in scored]
    stepped = [(probe, probe.outputs or ()) for probe in made if probe.t is not None]
    # The score on its own too, in case the step does not repeat itself.
    yield (
        "the model's functions",
        [(old[1:], partial(model._observe, p.x, old[0], p.t)) for p, old in stepped[-2:]],
    )
    yield "the model's functions", [(old, partial(p.repeat, model)) for p, old in stepped]


def _as_outputs(function: Callable[..., Any], *arguments: Any) -> Outputs:
    return (function(*arguments),)


def _refusal(checkpoint: Checkpoint, reason: str) -> StorageError:
    return StorageError(
        f"the checkpoint {checkpoint.path} belongs to another run: {reason}. "
        "Restore the settings, or delete it or choose another path to start afresh"
    )
