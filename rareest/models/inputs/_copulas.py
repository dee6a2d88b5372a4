"""Dependent inputs, from their marginals and a correlation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rareest._validation import check_choice, check_number
from rareest.models.inputs._correlation import LEAST_EIGENVALUE, check_matrix, in_order
from rareest.models.inputs._joint import JointInputs
from rareest.models.inputs._nataf import KINDS, normal_correlation
from rareest.models.inputs._normal import NormalInputs
from rareest.models.inputs._parts import StudentPart


class Copula:
    """What the two copulas share: inputs that are already read, for a model to take."""

    _inputs: NormalInputs


class GaussianCopula(Copula):
    """Dependent inputs: given marginals, tied together through correlated normals.

    Parameters
    ----------
    marginals : list or dict of distributions
        One-dimensional ones, as for the ``inputs`` of a ``StaticModel``.
    correlation : array-like of shape (d, d), or DataFrame
        A labelled table is matched to the marginals' names.
    kind : {"normal", "pearson", "spearman", "kendall"}, default="normal"
        Which correlation that is: of the underlying normals, of the inputs themselves (Nataf's
        model), or of their ranks. A value that the marginals cannot have is an error.

    References
    ----------
    .. [1] P.-L. Liu and A. Der Kiureghian, "Multivariate distribution models with prescribed
       marginals and covariances", Probabilistic Engineering Mechanics 1 (1986).

    Examples
    --------
    >>> from scipy import stats
    >>> GaussianCopula([stats.expon(), stats.gamma(2)], [[1, 0.5], [0.5, 1]])
    GaussianCopula(['expon()', 'gamma(2)'], [[1.0, 0.5], [0.5, 1.0]])
    """

    def __init__(self, marginals: Any, correlation: Any, kind: str = "normal") -> None:
        check_choice("kind", kind, KINDS)
        self._inputs = _tied(marginals, correlation, kind)

    def __repr__(self) -> str:
        correlation = np.round(np.asarray(self._inputs.correlation), 9).tolist()
        return f"GaussianCopula({self._inputs.describe()}, {correlation})"


class StudentCopula(Copula):
    """Dependent inputs whose extremes come together, as the losses of a portfolio do.

    They are tied through a multivariate Student's t. Estimators see d inputs as d + 1 standard
    normals, of which the last scales all the others.

    Parameters
    ----------
    marginals : list or dict of distributions
        As for ``GaussianCopula``.
    correlation : array-like of shape (d, d), or DataFrame
        The correlation matrix of the underlying t. From Kendall's τ, it is sin(π τ / 2).
    df : float
        The degrees of freedom. The fewer, the more the extremes coincide.

    References
    ----------
    .. [1] S. Demarta and A. J. McNeil, "The t copula and related copulas", International
       Statistical Review 73 (2005).

    Examples
    --------
    >>> from scipy import stats
    >>> losses = StudentCopula([stats.lognorm(0.5)] * 2, [[1, 0.3], [0.3, 1]], df=4)
    """

    def __init__(self, marginals: Any, correlation: Any, df: float) -> None:
        tied = _tied(marginals, correlation, "normal")
        if check_number("df", df, 0, ends="(]") < np.inf:
            tied = JointInputs([StudentPart(tied, float(df))], tied.names)
        self._inputs = tied

    def __repr__(self) -> str:
        return f"StudentCopula({self._inputs.describe()})"


def _tied(marginals: Any, correlation: Any, kind: str) -> NormalInputs:
    """The marginals under the Gaussian copula that gives them this ``kind`` of correlation."""
    if hasattr(marginals, "to_dict") and hasattr(marginals, "index"):  # a pandas Series
        marginals = marginals.to_dict()
    if not isinstance(marginals, Mapping | Sequence | np.ndarray):
        raise TypeError(f"marginals must be a list or a dict, got {marginals!r}")
    apart = NormalInputs(marginals)
    keys = list(apart.names or range(apart.dim))
    given = check_matrix(in_order(correlation, keys), apart.dim)
    normal = normal_correlation(given, kind, apart.marginals, keys)
    if kind != "normal" and np.linalg.eigvalsh(normal)[0] < LEAST_EIGENVALUE:
        raise ValueError(
            f"no Gaussian copula has all of these {kind.capitalize()} correlations together, since "
            "those of the normals would not be positive semi-definite: weaken the strongest"
        )
    return NormalInputs(apart.marginals, normal, apart.names)
