"""Take up a checkpoint of format version 1.

It has one probe, of the run's first calls, and digests of code, which are of no further use.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rareest._running.checkpoint import Checkpoint
from rareest._typing import Array, Outputs
from rareest.estimators._comparison import Trial
from rareest.estimators._description import OPAQUE, digest
from rareest.models._inputs import NormalInputs
from rareest.models._static import Score
from rareest.models._tasks import Observe, Step

INPUTS = "the model's inputs"
CODE_DIGEST = re.compile(r"\b(?!array\b)[A-Za-z_]\w* [0-9a-f]{16}\b")
INPUTS_TEXT = re.compile(r"[0-9a-f]{16} \w+\((.*?)(?:, (\[\[[-+\d.e, \[\]]*\]\]))?\)", re.S)


def mixing_of(model: Any) -> Array | None:
    return getattr(getattr(model, "_inputs", None), "_mixing", None)


def with_mixing(model: Any, mixing: Array) -> Any:
    return model._with(_inputs=model._inputs._with_mixing(mixing))


def as_it_ran(model: Any) -> Any:
    """Version 1 drew correlated inputs along the correlation's principal axes."""
    if mixing_of(model) is None:
        return model
    variances, axes = np.linalg.eigh(model._inputs._correlation)
    return with_mixing(model, np.ascontiguousarray((axes * np.sqrt(variances.clip(0))).T))


def settings_in(header: dict[str, Any], model: Any) -> dict[str, str]:
    """The stored settings, as this release would word them."""
    old = header["settings"]
    settings = {name: CODE_DIGEST.sub(OPAQUE, text) for name, text in old.items()}
    if INPUTS_TEXT.search(old.get("proposal", "") + old.get("estimator", "")):
        settings.pop("proposal", None)  # a GaussianCopula, which is now judged by its draws
        settings.pop("estimator", None)
    parts = INPUTS_TEXT.fullmatch(old.get(INPUTS, ""))
    if old.get(INPUTS) is None or not parts:
        settings.pop(INPUTS, None)
    elif isinstance(getattr(model, "_inputs", None), NormalInputs):
        marginals, correlation = parts.groups()
        independent = np.eye(1)
        then = independent if correlation is None else np.array(ast.literal_eval(correlation))
        now = independent if mixing_of(model) is None else model._inputs._correlation
        if then.shape == now.shape and np.allclose(then, now, rtol=0, atol=1e-8):
            settings[INPUTS] = f"{digest(marginals)} {marginals:.100}"
    return settings


def trials(checkpoint: Checkpoint, model: Any) -> Iterator[tuple[str, list[Trial]]]:
    probe = checkpoint.header["probe"]
    if probe is None:
        return
    kind, (x, t, random) = probe["kind"], probe["arguments"]
    task: Observe | Score
    if kind in ("step", "observe"):
        task = Step(model) if kind == "step" else Observe(model)
        n_outputs = len(model._observers) + (kind == "step")
    else:
        static = model.to_static() if hasattr(model, "to_static") else model
        task, n_outputs = Score(static, physical=kind == "physical"), 1
    old = probe["outputs"][:n_outputs]

    def repeat() -> Outputs:
        noise = None if random is None else random.copy()
        new = task(x, t, noise)
        # Version 1 stored the noise as a step that changes it had left it.
        return new if random is None or np.array_equal(noise, random) else old  # type: ignore[arg-type]

    yield "the model's functions", [(old, repeat)]
