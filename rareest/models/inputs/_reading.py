"""From the many forms of ``inputs`` to the two kinds that estimators know."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import linalg, stats

from rareest._names import by_name
from rareest._typing import Array
from rareest._validation import check_count, check_memory
from rareest.models._generator import fixed_stream
from rareest.models.inputs import _openturns
from rareest.models.inputs._conditional import ConditionalPart
from rareest.models.inputs._copulas import Copula
from rareest.models.inputs._custom import CustomInputs, SampledInputs
from rareest.models.inputs._foreign import is_of_openturns
from rareest.models.inputs._joint import JointInputs, Part
from rareest.models.inputs._kde import KernelPart
from rareest.models.inputs._law import Law
from rareest.models.inputs._marginals import Marginal, as_marginal, is_distribution
from rareest.models.inputs._normal import BYTES_AN_INPUT, NormalInputs, standard_normals
from rareest.models.inputs._parts import GaussianPart, StudentPart

Inputs = NormalInputs | SampledInputs
Piece = Marginal | Part

N_TRIED = 5  # draws of the earlier inputs, on which a conditional law is tried


def as_inputs(given: Any, name: str = "inputs") -> Inputs:
    if isinstance(given, Copula):
        return given._inputs
    if isinstance(given, CustomInputs):
        return SampledInputs(given)
    if isinstance(given, Integral):
        dim = check_count(name, given)
        check_memory(BYTES_AN_INPUT * dim, f"{name}={dim:,}")
        return standard_normals(dim)
    if hasattr(given, "to_dict") and getattr(given, "ndim", 0) == 1 and given.dtype == object:
        given = given.to_dict()  # a pandas Series of distributions
    if (
        isinstance(given, Mapping | list | tuple | np.ndarray)
        and np.ndim(getattr(given, "T", 0)) < 2
    ):
        return _collected(given, name)
    pieces = _vector(given, name)
    if isinstance(given, Real):
        raise TypeError(f"{name} must be a whole number of standard normals, got {given!r}")
    inputs = _assembled(pieces or [as_marginal(name, given)], None)
    if is_of_openturns(given):
        inputs.aliases = tuple(given.getDescription())
    return inputs


def _collected(given: Any, name: str) -> NormalInputs:
    is_named = isinstance(given, Mapping)
    pieces: list[Piece] = []
    names: list[Any] = []
    read: dict[int, Marginal] = {}  # many inputs often share one law
    for key, item in list(given.items() if is_named else enumerate(given)):
        label = f"{name}[{key!r}]"
        if id(item) not in read and (vector := _vector(item, label)):
            pieces += vector
            names += [[key]] * sum(map(_width, vector))
            continue
        if _is_conditional(item) and pieces:
            before = _assembled(pieces, tuple(names) if is_named else None)
            draws = before.physical(before.draw(N_TRIED, fixed_stream()))
            pieces.append(ConditionalPart(label, item, by_name(draws, before.names)))
        else:
            pieces.append(read.setdefault(id(item), read.get(id(item)) or as_marginal(label, item)))
        names.append(key)
    return _assembled(pieces, tuple(names) if is_named else None)


def _vector(given: Any, name: str) -> list[Piece] | None:
    """None unless it is the law of a vector."""
    if isinstance(given, Copula):
        inputs = given._inputs
        if inputs.names is not None:
            raise TypeError(
                f"{name} is one vector, so give its copula a list of marginals. To keep their "
                "names, put all inputs into one copula, with zeros in its correlation"
            )
        return list(inputs.parts) if isinstance(inputs, JointInputs) else [GaussianPart(inputs)]
    if isinstance(given, type(stats.multivariate_normal())):
        return [GaussianPart(_elliptical(given.mean, given.cov, math.inf))]
    if isinstance(given, type(stats.multivariate_t())):
        return [StudentPart(_elliptical(given.loc, given.shape, given.df), float(given.df))]
    if isinstance(given, stats.gaussian_kde) and given.d > 1:
        return [KernelPart(given)]
    if is_of_openturns(given) and given.getDimension() > 1:
        return [_openturns.part_of(given, name)]
    if hasattr(given, "dist") and is_distribution(given):
        with np.errstate(invalid="ignore"):
            if np.ndim(given.support()[0]) != 1:
                return None
        law = Law(given)
        parameters = np.broadcast_arrays(*law.shapes, law.loc, *[law.scale] * (not law.is_discrete))
        given = [given.dist(*row) for row in np.transpose(parameters)]
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if not is_list or hasattr(given, "iloc") or all(isinstance(item, Real) for item in given):
        return None
    read = {id(item): as_marginal(name, item) for item in {id(i): i for i in given}.values()}
    return [read[id(item)] for item in given]


def _assembled(pieces: list[Piece], names: tuple[Any, ...] | None) -> NormalInputs:
    """Neighbours that are marginals of correlated normals merge, since those run compiled."""
    parts: list[Part] = []
    run: list[Marginal | GaussianPart] = []
    for piece in pieces:
        if isinstance(piece, Marginal | GaussianPart):
            run.append(piece)
            continue
        parts += [GaussianPart(_merged(run, None))] if run else []
        parts.append(piece)
        run = []
    if not parts:
        return _merged(run, names)
    return JointInputs(parts + ([GaussianPart(_merged(run, None))] if run else []), names)


def _merged(run: list[Marginal | GaussianPart], names: tuple[Any, ...] | None) -> NormalInputs:
    marginals = [m for piece in run for m in getattr(piece, "marginals", [piece])]
    blocks = [piece.tied.correlation if isinstance(piece, GaussianPart) else None for piece in run]
    if all(block is None for block in blocks):
        return NormalInputs(marginals, None, names)
    blocks = [np.eye(_width(p)) if b is None else b for p, b in zip(run, blocks, strict=True)]
    return NormalInputs(marginals, linalg.block_diag(*blocks), names)


def _width(piece: Piece) -> int:
    return 1 if isinstance(piece, Marginal) else len(piece.marginals)


def _is_conditional(given: Any) -> bool:
    return (
        callable(given)
        and not hasattr(given, "rvs")
        and not isinstance(given, stats.gaussian_kde | type)
    )


def _elliptical(centres: Array, covariance: Array, df: float) -> NormalInputs:
    deviations = np.sqrt(np.diag(covariance))
    scales = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1.0)

    def law(centre: float, scale: float) -> Any:
        return stats.t(df, centre, scale) if df < math.inf else stats.Normal(mu=centre, sigma=scale)

    pairs = zip(centres, deviations, strict=True)
    return NormalInputs([law(c, scale) if scale else c for c, scale in pairs], correlation)
