"""From the many forms of ``inputs`` to the two kinds that estimators know."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import stats

from rareest._validation import check_count, check_memory
from rareest.models.inputs._custom import CustomInputs, SampledInputs
from rareest.models.inputs._normal import (
    BYTES_AN_INPUT,
    GaussianCopula,
    NormalInputs,
    standard_normals,
)

Inputs = NormalInputs | SampledInputs


def as_inputs(given: Any, name: str = "inputs") -> Inputs:
    if isinstance(given, GaussianCopula):
        return given._inputs
    if isinstance(given, CustomInputs):
        return SampledInputs(given)
    if isinstance(given, Integral):
        dim = check_count(name, given)
        check_memory(BYTES_AN_INPUT * dim, f"{name}={dim:,}")
        return standard_normals(dim)
    if isinstance(given, Mapping | list | tuple | np.ndarray):
        return NormalInputs(given)
    if isinstance(given, type(stats.multivariate_normal())):
        return _correlated_normals(given.mean, given.cov)
    if hasattr(given, "median") and not hasattr(given, "index"):  # which a pandas Series has too
        return NormalInputs([given])
    raise TypeError(
        f"{name} must be a number of standard normals, a list or dict of SciPy distributions, a "
        f"multivariate_normal, a GaussianCopula or CustomInputs; got {given!r}"
    )


def _correlated_normals(means: Any, covariance: Any) -> NormalInputs:
    deviations = np.sqrt(np.diag(covariance))
    scales = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1.0)
    marginals = [
        stats.Normal(mu=mean, sigma=deviation) if deviation else mean
        for mean, deviation in zip(means, deviations, strict=True)
    ]
    return NormalInputs(marginals, correlation)
