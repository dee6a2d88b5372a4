"""From the many forms of ``inputs`` to the two kinds that estimators know."""

import math
from collections.abc import Mapping
from itertools import groupby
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
    """Read any form of ``inputs``. Messages call the argument ``name``."""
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
    is_flat_array = isinstance(given, np.ndarray) and given.ndim < 2
    if is_flat_array or isinstance(given, Mapping | list | tuple):
        return _collected(given, name)
    pieces = _vector(given, name)
    if isinstance(given, Real):
        raise TypeError(f"{name} must be a whole number of standard normals, got {given!r}")
    inputs = _assembled(pieces or [as_marginal(name, given)], None)
    if is_of_openturns(given):
        inputs.aliases = tuple(given.getDescription())
    return inputs


def _collected(given: Any, name: str) -> NormalInputs:
    """Read a list or a dict, whose items are marginals, vectors and conditional laws."""
    is_named = isinstance(given, Mapping)
    pieces: list[Piece] = []
    names: list[Any] = []
    read: dict[int, Marginal] = {}  # many inputs often share one law
    for key, item in list(given.items() if is_named else enumerate(given)):
        label = f"{name}[{key!r}]"
        if id(item) not in read and (vector := _vector(item, label)):
            pieces += vector
            names += [[key]] * sum(map(_width, vector))  # a list marks the columns of a vector
            continue
        if _is_conditional(item) and pieces:
            before = _assembled(pieces, tuple(names) if is_named else None)
            draws = before.physical(before.draw(N_TRIED, fixed_stream()))
            pieces.append(ConditionalPart(label, item, by_name(draws, before.names)))
        else:
            if id(item) not in read:
                read[id(item)] = as_marginal(label, item)
            pieces.append(read[id(item)])
        names.append(key)
    return _assembled(pieces, tuple(names) if is_named else None)


def _vector(given: Any, name: str) -> list[Piece] | None:
    """The pieces of the law of a vector, or None if it is not one."""
    if isinstance(given, Copula):
        inputs = given._inputs
        if inputs.names is not None:
            raise TypeError(
                f"{name} is one vector, so its parts cannot have names: give a copula a list of "
                "marginals, or from_data an array such as table.to_numpy(). To keep the names, put "
                "all inputs into one copula, with zeros in its correlation"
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
        given = _components(given)
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    if not is_list or hasattr(given, "iloc") or all(isinstance(item, Real) for item in given):
        return None
    distinct = {id(item): item for item in given}
    read = {key: as_marginal(name, item) for key, item in distinct.items()}
    return [read[id(item)] for item in given]


def _components(given: Any) -> list[Any]:
    """A frozen SciPy distribution whose parameters are arrays, as one for each component."""
    law = Law(given)
    parameters = [*law.shapes, law.loc]
    if not law.is_discrete:
        parameters.append(law.scale)
    return [given.dist(*row) for row in np.transpose(np.broadcast_arrays(*parameters))]


def _assembled(pieces: list[Piece], names: tuple[Any, ...] | None) -> NormalInputs:
    """Join the pieces. Neighbouring Gaussian ones merge into one, which can run compiled."""
    if all(map(_is_gaussian, pieces)):
        return _merged(pieces, names)
    parts: list[Any] = []
    for is_gaussian, neighbours in groupby(pieces, _is_gaussian):
        if is_gaussian:
            parts.append(GaussianPart(_merged(list(neighbours), None)))
        else:
            parts += neighbours
    return JointInputs(parts, names)


def _is_gaussian(piece: Piece) -> bool:
    """Whether it is a marginal, or marginals under a Gaussian copula."""
    return isinstance(piece, Marginal | GaussianPart)


def _merged(pieces: list[Piece], names: tuple[Any, ...] | None) -> NormalInputs:
    """Independent Gaussian pieces under one copula, whose correlation is block diagonal."""
    marginals = [marginal for piece in pieces for marginal in _marginals_of(piece)]
    correlations = [
        piece.tied.correlation if isinstance(piece, GaussianPart) else None for piece in pieces
    ]
    if all(correlation is None for correlation in correlations):
        return NormalInputs(marginals, None, names)
    blocks = [
        np.eye(_width(piece)) if correlation is None else correlation
        for piece, correlation in zip(pieces, correlations, strict=True)
    ]
    return NormalInputs(marginals, linalg.block_diag(*blocks), names)


def _marginals_of(piece: Piece) -> list[Marginal]:
    return [piece] if isinstance(piece, Marginal) else piece.marginals


def _width(piece: Piece) -> int:
    return len(_marginals_of(piece))


def _is_conditional(given: Any) -> bool:
    return (
        callable(given)
        and not hasattr(given, "rvs")
        and not isinstance(given, stats.gaussian_kde | type)
    )


def _elliptical(centres: Array, covariance: Array, df: float) -> NormalInputs:
    """The marginals and the correlation of a multivariate t, or of a normal if df is infinite."""
    deviations = np.sqrt(np.diag(covariance))
    scales = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1.0)

    def law(centre: float, scale: float) -> Any:
        if not scale:
            return centre  # a constant
        return stats.t(df, centre, scale) if df < math.inf else stats.Normal(mu=centre, sigma=scale)

    return NormalInputs(list(map(law, centres, deviations)), correlation)
