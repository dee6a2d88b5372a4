"""Every run of a costly function that is known: the user's earlier ones, and the fit's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rareest._names import by_name, in_columns, places_of
from rareest._storage.schemas import stored
from rareest._typing import Array, Outputs
from rareest.models._latent import Latent
from rareest.models._systems import spreads_of


@stored("evaluations", "x z outputs units")
class Evaluations:
    """Physical points, their normal scores, and their scores with a system's margins."""

    def __init__(self, latent: Latent, known: Any) -> None:
        assert latent.normals is not None
        self.x, scores = read_known(known, latent)
        self.z = latent.normals.normal_scores(self.x) if len(self.x) else np.empty((0, latent.dim))
        self.outputs = [scores]
        self.units: list[Array] | None = None

    def __len__(self) -> int:
        return len(self.x)

    def add(self, u: Array, outputs: Outputs, latent: Latent) -> None:
        """Add calls. If the user's earlier runs of a system came first, no margins are kept."""
        assert latent.normals is not None
        if len(self):
            pairs = zip(self.outputs, outputs, strict=False)
            self.outputs = [_joined(old, new) for old, new in pairs]
        else:
            self.outputs = list(outputs)
            self.units = spreads_of(outputs[1:]) or None
        self.x = np.concatenate([self.x, latent.inputs.physical(u)])
        self.z = np.concatenate([self.z, latent.normals.correlated(u)])

    def gaps(self, latent: Latent) -> Array:
        """The scores less the threshold, so at least 0 in the event."""
        return latent.changed(units=self.units).guide(tuple(self.outputs)) - latent.goal.last_level

    def as_known(self, latent: Latent) -> tuple[Any, Array]:
        """In the form that ``read_known`` takes."""
        scores = self.outputs[0]
        values = np.where(np.isfinite(scores), scores, np.nan)
        if latent.is_margin:
            values = -values
        return by_name(self.x, latent.inputs.names), values


def read_known(known: Any, latent: Latent) -> tuple[Array, Array]:
    """The points and scores of ``(inputs, outputs)``. An output of NaN is a call that failed."""
    assert latent.normals is not None
    if known is None:
        return np.empty((0, len(latent.normals.columns))), np.empty(0)
    if not latent.normals.is_invertible:
        raise ValueError(
            "known needs inputs that are independent or under a Gaussian copula: with others, keep "
            "the runs in a checkpoint"
        )
    if not isinstance(known, tuple | list) or len(known) != 2:
        raise TypeError(f"known must be a pair (inputs, outputs), got {known!r:.80}")
    inputs, outputs = known
    if hasattr(inputs, "sort_index") and hasattr(outputs, "sort_index"):  # from pandas
        if not inputs.index.sort_values().equals(outputs.index.sort_values()):
            raise ValueError("the inputs and the outputs of known must have the same index")
        outputs = outputs if inputs.index.equals(outputs.index) else outputs.loc[inputs.index]
    try:
        x = _in_columns(inputs, latent)
        values = np.array(outputs, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"known cannot be read: {error}") from None
    if x.shape[1:] != (latent.dim,) or values.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(
            f"known must have inputs of shape (n, {latent.dim}) and n outputs, and has "
            f"{x.shape} and {values.shape}"
        )
    if not np.isfinite(x).all():
        raise ValueError("the inputs of known must be finite")
    scores = values.reshape(-1) * (-1 if latent.is_margin else 1)
    return x, np.where(np.isnan(scores), latent.failed_score or -np.inf, scores)


def _in_columns(inputs: Any, latent: Latent) -> Array:
    names = latent.inputs.names
    if not (isinstance(inputs, Mapping) or hasattr(inputs, "columns")):
        x = np.array(inputs, float)
        return x[:, None] if x.ndim == 1 and latent.dim == 1 else x
    names = tuple(range(latent.dim)) if names is None else names
    if missing := [name for name in places_of(names) if name not in inputs]:
        raise ValueError(f"its inputs have labels, and lack {missing}")
    return in_columns(inputs, names)


def _joined(old: Array, new: Array) -> Array:
    """A batch in which every call failed has one column of margins for all."""
    width = max(old.shape[1:], new.shape[1:])
    return np.concatenate([np.broadcast_to(part, (len(part), *width)) for part in (old, new)])
