"""Tell whether a checkpoint belongs to this run.

Plain settings must match exactly. Functions and distributions are never looked into: they must
give what they gave before, on a few recorded arguments.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sklearn.base import BaseEstimator

from rareest._errors import StorageError
from rareest._kernels.random import Stream
from rareest._running.checkpoint import Checkpoint
from rareest._storage.files import VERSION
from rareest._typing import Array, Outputs
from rareest._version import __version__
from rareest.estimators._resuming import version_1
from rareest.estimators._resuming.comparison import Likeness, Trial, compare
from rareest.estimators._resuming.description import ON_FAULTS, draws_of, settings_of
from rareest.estimators._resuming.probes import Guide, Probe, Probes
from rareest.models._process import Process
from rareest.models._views import Views
from rareest.models.inputs._reading import Inputs

FUNCTIONS = "the model's functions"


@dataclass
class Steering:
    """The user's functions and distributions among an estimator's parameters, by name."""

    guides: dict[str, Guide] = field(default_factory=dict)
    laws: dict[str, Inputs] = field(default_factory=dict)

    def include(self, other: "Steering", owner: str) -> None:
        self.guides |= {f"{name} {owner}": guide for name, guide in other.guides.items()}
        self.laws |= {f"{name} {owner}": law for name, law in other.laws.items()}


def claim(
    checkpoint: Checkpoint,
    estimator: BaseEstimator,
    views: Views,
    steering: Steering,
    stream: Stream,
) -> Views:
    """Begin a new checkpoint, or raise unless the existing one is this run's.

    Returns the views to run on.
    """
    settings = settings_of(estimator, views)
    draws = draws_of(views, steering.laws)
    header = checkpoint.header
    is_unfinished = "result" not in checkpoint.snapshot

    def description() -> dict[str, Any]:
        drawn = {name: draw() for name, draw in draws.items()}
        return {"rareest": __version__, "settings": settings, "draws": drawn, "probes": Probes()}

    if not header:
        checkpoint.begin({**description(), "began_in": VERSION, "stream": stream.state.copy()})
        return views

    if checkpoint.version == 1:
        mixing = version_1.mixing_of(views)
        views = version_1.with_mixing(views, mixing)
        _check_settings(checkpoint, version_1.settings_in(header, views), settings)
        _check_behaviour(checkpoint, views, [(FUNCTIONS, version_1.trials(header, views))])
        inherited = {"began_in": 1, "stream": header["stream"], "runs": "runs", "mixing": mixing}
        if is_unfinished:
            checkpoint.rewrite(description() | inherited)
        return views

    _check_settings(checkpoint, header["settings"], settings)
    _check_behaviour(checkpoint, views, _trials(header, views, draws, steering.guides))
    if header["settings"] != settings and is_unfinished:
        checkpoint.rewrite({**header, "settings": settings})
    return version_1.with_mixing(views, header.get("mixing"))


def _check_settings(checkpoint: Checkpoint, old: dict[str, str], new: dict[str, str]) -> None:
    # A setting that only one release knows is no difference.
    changed = {name: text for name, text in new.items() if old.get(name, text) != text}
    for name in ON_FAULTS:
        if old.get(name) == repr("raise"):  # so no stored call had that fault
            changed.pop(name, None)
    if changed:
        reasons = [f"{name} was {old[name]:.60}, now {text:.60}" for name, text in changed.items()]
        raise _refusal(checkpoint, "; ".join(reasons))


def _check_behaviour(
    checkpoint: Checkpoint, views: Views, trials: Iterable[tuple[str, list[Trial]]]
) -> None:
    unsure = []
    for subject, calls in trials:
        likeness = compare(calls, views.parts)
        if likeness is Likeness.DIFFERENT:
            raise _refusal(checkpoint, f"{subject} give other results")
        if likeness is Likeness.UNREPEATABLE:
            unsure.append(subject)
    if unsure:
        warnings.warn(
            f"{unsure[0]} do not repeat their results, so only a gross change to them would have "
            f"been noticed. If you have changed them, delete the checkpoint {checkpoint.path}",
            stacklevel=5,  # the user's call to fit
        )


def _trials(
    header: dict[str, Any],
    views: Views,
    draws: dict[str, Callable[[], Outputs]],
    guides: dict[str, Guide],
) -> Iterator[tuple[str, list[Trial]]]:
    """What to repeat, by subject, the cheapest first."""
    for name in sorted(draws.keys() & header["draws"].keys()):
        yield f"the draws of {name}", [(header["draws"][name], draws[name])]
    probes: Probes = header["probes"]
    made = [(probe, probe.outputs) for probe in probes.calls() if probe.outputs is not None]
    scores = [(probe, old) for probe, old in made if probe.t is None]
    steps = [(probe, old) for probe, old in made if probe.t is not None]

    if (process := views.process) is not None:
        for role, (states, _, verdicts) in probes.edges.items():
            ask_again = partial(_verdicts, process, role, states)
            yield f"the calls of the model's {role}", [((verdicts,), ask_again)]
        for name, guide in guides.items():
            yield f"the calls of {name}", _trials_of_guide(name, guide, probes.calls())
        # The observers on their own too, in case the step does not repeat itself.
        yield FUNCTIONS, [_trial_of_observers(process, probe, old) for probe, old in steps[-2:]]
    yield FUNCTIONS, [(old, partial(probe.repeat, views)) for probe, old in scores]
    yield FUNCTIONS, [(old, partial(probe.repeat, views)) for probe, old in steps]


def _trials_of_guide(name: str, guide: Guide, probes: list[Probe]) -> list[Trial]:
    return [
        (probe.guides[name], partial(probe.ask, guide))
        for probe in probes
        if probe.guides and name in probe.guides
    ]


def _trial_of_observers(process: Process, probe: Probe, outputs: Outputs) -> Trial:
    """On the states that the step gave when it was recorded."""
    return outputs[1:], partial(process.observe, probe.x, outputs[0], probe.t or 0)


def _verdicts(process: Process, role: str, states: Array) -> Outputs:
    return (process.ask(role, states),)


def _refusal(checkpoint: Checkpoint, reason: str) -> StorageError:
    return StorageError(
        f"the checkpoint {checkpoint.path} belongs to another run: {reason}. "
        "Restore the settings, or delete it or choose another path to start afresh"
    )
