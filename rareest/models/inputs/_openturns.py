"""OpenTURNS' joint distributions, through its own Rosenblatt transform where we have none."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from rareest._typing import Array
from rareest.models.inputs._foreign import OPENTURNS_REACH, class_name, with_true_zeros
from rareest.models.inputs._joint import Part
from rareest.models.inputs._marginals import Marginal, as_marginal
from rareest.models.inputs._normal import NormalInputs
from rareest.models.inputs._parts import GaussianPart, StudentPart

REACH = (-OPENTURNS_REACH, OPENTURNS_REACH)
MOST_SCORE = 8.0  # beyond it, a normal's cdf rounds to 1


def part_of(given: Any, name: str) -> Part:
    dim = given.getDimension()
    if class_name(given) not in ("JointDistribution", "ComposedDistribution", "Normal", "Student"):
        return RosenblattPart(given, None)
    marginals = [as_marginal(f"{name}[{j}]", given.getMarginal(j)) for j in range(dim)]
    if given.hasIndependentCopula():
        return GaussianPart(NormalInputs(marginals))
    copula = given.getCopula()
    parameters = list(copula.getParameter())
    match class_name(copula):
        case "NormalCopula":
            return GaussianPart(NormalInputs(marginals, _correlation(parameters, dim)))
        case "StudentCopula":
            df, *correlations = parameters
            return StudentPart(NormalInputs(marginals, _correlation(correlations, dim)), df)
    return RosenblattPart(given, NormalInputs(marginals))


class RosenblattPart(Part):
    """A joint law through OpenTURNS' inverse Rosenblatt transform.

    If its marginals are given ``apart``, only the copula is left to OpenTURNS.
    """

    def __init__(self, given: Any, apart: NormalInputs | None) -> None:
        self._given = given
        self._apart = apart
        self.n_normals = given.getDimension()
        self.is_smooth = given.isContinuous()
        stand_ins = [Marginal("OpenTURNS' law", "unknown")] * self.n_normals
        marginals = stand_ins if apart is None else apart.marginals
        self.marginals = [replace(marginal, reach=REACH) for marginal in marginals]

    def physical(self, u: Array, earlier: Any) -> Array:
        if self._apart is None:
            return self._transformed(self._given, u)
        return self._apart.of_scores(self.scores(u))

    def scores(self, u: Array) -> Array:
        if self._apart is None:
            return u
        grades = self._transformed(self._given.getCopula(), u)
        return special.ndtri(grades).clip(-MOST_SCORE, MOST_SCORE)

    def log_density(self, x: Array, earlier: Any) -> Array:
        return with_true_zeros(np.ravel(self._given.computeLogPDF(x)))

    def describe(self) -> str:
        return str(self._given)

    @staticmethod
    def _transformed(law: Any, u: Array) -> Array:
        import openturns

        if not len(u):
            return u
        inverse = openturns.Function(openturns.InverseRosenblattEvaluation(law))
        return np.array(inverse(openturns.Sample(u.clip(-MOST_SCORE, MOST_SCORE))))


def _correlation(below_the_diagonal: list[float], dim: int) -> Array:
    lower = np.zeros((dim, dim))
    lower[np.tril_indices(dim, -1)] = below_the_diagonal
    return np.eye(dim) + lower + lower.T
