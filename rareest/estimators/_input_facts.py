"""What the questions need to know of the inputs, put down while the model is at hand."""

from functools import partial

import numpy as np
from scipy import stats

from rareest._names import keys_of
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._regions import regions_of
from rareest.models.inputs._law import Law
from rareest.models.inputs._marginals import Marginal, transform_of
from rareest.models.inputs._normal import NormalInputs
from rareest.results._error_bars import mean_of
from rareest.results._input_laws import SCORES, Geometry, InputFacts, InputLaw, InputLaws
from rareest.results._sample import Event, WeightedSample

ONE_SIDED = 0.85  # of the regions' own distances; a shorter mean of theirs points to none of them


def facts_of_sample(sample: WeightedSample, u: Array | None, normals: NormalInputs) -> InputFacts:
    """``u`` has the latent points of the sample's event, if those are known."""
    geometry = None if u is None else partial(_geometry_of_sample, sample, u, normals)
    return InputFacts(partial(_laws_of, normals), geometry)


def facts_of_points(u: Array, shares: Array, normals: NormalInputs) -> InputFacts:
    """From design points that were searched for."""
    geometry = None
    if len(u):
        direction = _direction(normals.input_scores(u[:1])[0], normals)
        errors = np.full(len(direction), np.inf)
        geometry = Geometry(normals.physical(u), shares, direction, errors, 1.0, _agree(u, shares))
    return InputFacts(partial(_laws_of, normals), geometry)


@one_thread()
def _geometry_of_sample(sample: WeightedSample, u: Array, normals: NormalInputs) -> Geometry | None:
    entries, level = sample.event()
    shares, _ = sample.shares(entries)
    if not shares.any():
        return None
    gaps = sample.need_scores().values[entries] - level
    points, region_shares = regions_of(u, gaps, shares)

    z = normals.input_scores(u) * _varies(normals)
    centre = shares @ z
    direction = _direction(centre, normals)
    across = (z - np.outer(z @ direction, direction)) / (np.linalg.norm(centre) or 1.0)
    mean = mean_of(sample, Event(entries, level), across).interval
    is_one_sided = _agree(points, region_shares)
    return Geometry(
        normals.physical(points),
        region_shares,
        direction,
        mean.standard_error,
        mean.dof,
        is_one_sided,
    )


def _direction(z: Array, normals: NormalInputs) -> Array:
    z = z * _varies(normals)
    return z / (np.linalg.norm(z) or 1.0)


def _varies(normals: NormalInputs) -> Array:
    return np.array([not marginal.is_constant for marginal in normals.columns])


def _agree(points: Array, shares: Array) -> bool:
    return bool(
        np.linalg.norm(shares @ points) >= ONE_SIDED * shares @ np.linalg.norm(points, axis=1)
    )


def _laws_of(normals: NormalInputs) -> InputLaws:
    distinct = {id(marginal): marginal for marginal in normals.columns}
    places = {key: place for place, key in enumerate(distinct)}
    return InputLaws(
        names=normals.names,
        keys=list(normals.aliases or keys_of(normals.names, len(normals.columns))),
        laws=list(map(_law_of, distinct.values())),
        indices=np.array([places[id(marginal)] for marginal in normals.columns]),
        copulas=[(part.start, part.stop, *rest) for part, *rest in normals.dependences()],  # type: ignore[misc]
    )


def _law_of(marginal: Marginal) -> InputLaw | str:
    if marginal.is_discrete:
        return "a constant" if marginal.is_constant else "discrete"
    if marginal.family == "unknown":
        return "without a marginal law of its own"
    law = Law(marginal.distribution)
    name = getattr(law.family, "name", "")
    is_known = hasattr(law.family, "quantile_table") or (hasattr(stats, name) and law.is_of(name))
    return InputLaw(
        quantiles=transform_of([marginal])(SCORES[:, None])[:, 0],
        support=tuple(map(float, marginal.support())),  # type: ignore[arg-type]
        family=name if is_known else None,
        shapes=tuple(map(float, law.shapes)) if is_known else (),
        loc=float(law.loc),
        scale=float(law.scale),
    )
