"""Marginals under a Gaussian or a Student copula, as parts of joint inputs."""

from typing import Any

import numpy as np
from scipy import stats

from rareest._typing import Array
from rareest.models.inputs._joint import Part
from rareest.models.inputs._marginals import MAX_SCORE, Marginal, as_marginal, transform_of
from rareest.models.inputs._normal import NormalInputs

N_KNOTS = 20_000  # between so many knots, the normal score of t is linear in arcsinh(t) to 1e-6


class GaussianPart(Part):
    """Marginals under a Gaussian copula, or independent ones."""

    def __init__(self, tied: NormalInputs) -> None:
        self.tied = tied
        self.n_normals = tied.dim
        self.marginals = tied.marginals
        self.is_smooth = tied.is_smooth

    @property
    def marginals_by_normal(self) -> list[Marginal]:
        return self.marginals if self.tied.mixing is None else super().marginals_by_normal

    def physical(self, u: Array, earlier: Any) -> Array:
        return self.tied.physical(u)

    def scores(self, u: Array) -> Array:
        return self.tied.correlated(u)

    def log_density(self, x: Array, earlier: Any) -> Array:
        return self.tied.log_density(x)

    def has_density(self) -> bool:
        return self.tied.has_density()

    def dependence(self) -> tuple[Array | None, float]:
        correlation = None if self.tied.mixing is None else self.tied.correlation
        return correlation, np.inf

    def describe(self) -> str:
        return self.tied.describe()


class StudentPart(Part):
    """Correlated normals times the root of an inverse gamma, which the last normal drives.

    A Rosenblatt transform would need no further normal. But a joint extreme would then be a curved
    shell, where here it is nearly a half-space.
    """

    def __init__(self, tied: NormalInputs, df: float) -> None:
        self._tied = tied
        self._df = df
        self._variance = as_marginal("df", stats.invgamma(df / 2, scale=df / 2))
        self._t = as_marginal("df", stats.t(df))
        self.n_normals = tied.dim + 1
        self.marginals = tied.marginals
        self.is_smooth = tied.is_smooth
        self._knot_scores = np.linspace(0, min(MAX_SCORE - 2, self._t.reach[1]), N_KNOTS)
        self._knots = np.arcsinh(self._quantiles(self._knot_scores))

    def physical(self, u: Array, earlier: Any) -> Array:
        return self._tied.of_scores(self.scores(u))

    def scores(self, u: Array) -> Array:
        variances = transform_of([self._variance])(u[:, -1:])
        t = self._tied.correlated(u[:, :-1]) * np.sqrt(variances)
        return np.sign(t) * np.interp(np.arcsinh(np.abs(t)), self._knots, self._knot_scores)

    def log_density(self, x: Array, earlier: Any) -> Array:
        t = self._quantiles(self._tied.normal_scores(x))
        joint = stats.multivariate_t(shape=self._tied.correlation, df=self._df).logpdf(t)
        apart = NormalInputs(self.marginals).log_density(x)
        return apart + joint - stats.t.logpdf(t, self._df).sum(axis=1)

    def has_density(self) -> bool:
        return self._tied.has_density() and not any(m.is_discrete for m in self.marginals)

    def dependence(self) -> tuple[Array | None, float]:
        return self._tied.correlation, self._df

    def describe(self) -> str:
        return f"{self._tied.describe()}, df={self._df:g}"

    def _quantiles(self, z: Array) -> Array:
        return transform_of([self._t])(z.reshape(-1, 1)).reshape(z.shape)
