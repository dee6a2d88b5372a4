"""What the questions need to know of the inputs, recorded while the model is at hand."""

from functools import partial

import numpy as np
from scipy import stats

from rareest._names import keys_of
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._points import direction_of
from rareest.estimators._regions import regions_of
from rareest.models.inputs._law import Law
from rareest.models.inputs._marginals import Marginal, transform_of
from rareest.models.inputs._normal import NormalInputs
from rareest.results._error_bars import mean_of
from rareest.results._input_laws import SCORES, Geometry, InputFacts, InputLaw, InputLaws
from rareest.results._sample import Event, WeightedSample

# Regions lie on one side if the mean of their design points is this share as far out as the points
# themselves. A shorter mean points to none of them.
ONE_SIDED = 0.85


def facts_of_sample(sample: WeightedSample, u: Array | None, normals: NormalInputs) -> InputFacts:
    """The facts for a sample. ``u`` has the latent points of its event, if those are known."""
    geometry = None if u is None else partial(_geometry_of_sample, sample, u, normals)
    return InputFacts(partial(_laws_of, normals), geometry)


def facts_of_points(u: Array, shares: Array, normals: NormalInputs) -> InputFacts:
    """The facts for the design points ``u`` of a search, which have no error bars."""
    geometry = None
    if len(u):
        direction = _direction(normals.input_scores(u[:1])[0], normals)
        geometry = Geometry(
            points=normals.physical(u),
            shares=shares,
            factors=direction,
            factor_errors=np.full(len(direction), np.inf),
            dof=1.0,
            is_one_sided=_are_one_sided(u, shares),
        )
    return InputFacts(partial(_laws_of, normals), geometry)


def varying_inputs(normals: NormalInputs) -> Array:
    """For each physical input, whether it is not a constant."""
    return np.array([not marginal.is_constant for marginal in normals.columns])


@one_thread()
def _geometry_of_sample(sample: WeightedSample, u: Array, normals: NormalInputs) -> Geometry | None:
    entries, level = sample.event()
    shares, _ = sample.shares(entries)
    if not shares.any():
        return None
    gaps = sample.need_scores().values[entries] - level
    points, region_shares = regions_of(u, gaps, shares)

    z = normals.input_scores(u) * varying_inputs(normals)
    centre = shares @ z
    direction = _direction(centre, normals)
    # By the delta method, only the scatter across the direction is an error in it.
    across = (z - np.outer(z @ direction, direction)) / (np.linalg.norm(centre) or 1.0)
    mean = mean_of(sample, Event(entries, level), across).interval
    return Geometry(
        points=normals.physical(points),
        shares=region_shares,
        factors=direction,
        factor_errors=mean.standard_error,
        dof=mean.dof,
        is_one_sided=_are_one_sided(points, region_shares),
    )


def _direction(z: Array, normals: NormalInputs) -> Array:
    """The unit vector along ``z``, without the constant inputs."""
    return direction_of(z * varying_inputs(normals))


def _are_one_sided(points: Array, shares: Array) -> bool:
    distances = np.linalg.norm(points, axis=1)
    return bool(np.linalg.norm(shares @ points) >= ONE_SIDED * shares @ distances)


def _laws_of(normals: NormalInputs) -> InputLaws:
    distinct = {id(marginal): marginal for marginal in normals.columns}
    places = {key: place for place, key in enumerate(distinct)}
    copulas = [(part.start, part.stop, matrix, df) for part, matrix, df in normals.dependences()]
    return InputLaws(
        names=normals.names,
        keys=list(normals.aliases or keys_of(normals.names, len(normals.columns))),
        laws=list(map(_law_of, distinct.values())),
        indices=np.array([places[id(marginal)] for marginal in normals.columns]),
        copulas=copulas,
    )


def _law_of(marginal: Marginal) -> InputLaw | str:
    """A continuous law as plain data, or for another input a few words on what it is."""
    if marginal.is_discrete:
        return "a constant" if marginal.is_constant else "discrete"
    if marginal.family == "unknown":
        return "without a marginal law of its own"
    law = Law(marginal.distribution)
    name = getattr(law.family, "name", "")
    low, high = marginal.support()
    is_known = hasattr(law.family, "quantile_table") or (hasattr(stats, name) and law.is_of(name))
    return InputLaw(
        quantiles=transform_of([marginal])(SCORES[:, None])[:, 0],
        support=(float(low), float(high)),
        family=name if is_known else None,
        shapes=tuple(map(float, law.shapes)) if is_known else (),
        loc=float(law.loc),
        scale=float(law.scale),
    )
