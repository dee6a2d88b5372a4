"""Take up a checkpoint of format version 1.

It has one probe, of the run's first calls, and digests of code, which are of no further use.
"""

import ast
import re
from typing import Any

import numpy as np

from rareest._typing import Array, Outputs
from rareest.estimators._resuming.comparison import Trial
from rareest.estimators._resuming.description import INPUTS, OPAQUE, with_digest
from rareest.models._scoring import Score
from rareest.models._tasks import Observe, Step
from rareest.models._views import Views
from rareest.models.inputs._normal import NormalInputs

CODE_DIGEST = re.compile(r"\b(?!array\b)[A-Za-z_]\w* [0-9a-f]{16}\b")
INPUTS_TEXT = re.compile(r"[0-9a-f]{16} \w+\((.*?)(?:, (\[\[[-+\d.e, \[\]]*\]\]))?\)", re.S)


def mixing_of(views: Views) -> Array | None:
    """Version 1 drew correlated inputs along the correlation's principal axes."""
    normals = _normals_of(views)
    if normals is None or normals.correlation is None or normals.mixing is None:
        return None
    variances, axes = np.linalg.eigh(normals.correlation)
    return np.ascontiguousarray((axes * np.sqrt(variances.clip(0))).T)


def with_mixing(views: Views, mixing: Array | None) -> Views:
    normals = _normals_of(views)
    if normals is None or mixing is None:
        return views
    return views.seen_as(views.latent().changed(inputs=normals.with_mixing(mixing)))


def settings_in(header: dict[str, Any], views: Views) -> dict[str, str]:
    """The stored settings, as this release would word them."""
    old = header["settings"]
    settings = {name: CODE_DIGEST.sub(OPAQUE, text) for name, text in old.items()}
    for name, text in old.items():
        # A GaussianCopula is now judged by its draws, and a tuned potential has other parameters.
        is_copula = name in ("proposal", "estimator") and INPUTS_TEXT.search(text)
        if is_copula or "_TunedPotential" in text:
            del settings[name]

    parts = INPUTS_TEXT.fullmatch(old.get(INPUTS, ""))
    if not parts:
        settings.pop(INPUTS, None)
    elif (normals := _normals_of(views)) is not None:
        marginals, correlation = parts.groups()
        independent = np.eye(1)
        then = independent if correlation is None else np.array(ast.literal_eval(correlation))
        now = independent if normals.mixing is None else np.asarray(normals.correlation)
        if then.shape == now.shape and np.allclose(then, now, rtol=0, atol=1e-8):
            settings[INPUTS] = with_digest(marginals)
    return settings


def trials(header: dict[str, Any], views: Views) -> list[Trial]:
    """The one recorded call, if there is one, and how to repeat it."""
    probe = header["probe"]
    if probe is None:
        return []
    kind = probe["kind"]
    x, t, random = probe["arguments"]
    task: Observe | Score
    if kind in ("step", "observe"):
        assert views.process is not None
        task = Step(views.process) if kind == "step" else Observe(views.process)
        n_outputs = len(views.process.observers) + (kind == "step")
    else:
        task = Score(views.latent(), physical=kind == "physical")
        n_outputs = 1
    old = probe["outputs"][:n_outputs]

    def repeat() -> Outputs:
        if random is None:
            return task(x, t, None)
        noise = random.copy()
        new = task(x, t, noise)
        # Version 1 stored the noise as a step that changes it had left it.
        return new if np.array_equal(noise, random) else old

    return [(old, repeat)]


def _normals_of(views: Views) -> NormalInputs | None:
    return views.latent().normals if views.chain is None else None
