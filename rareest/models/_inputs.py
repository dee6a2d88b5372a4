"""The random inputs of a static model.

Estimators work on *latent* points, and users only see *physical* ones. For everything but
``CustomInputs`` the latent points are independent standard normals.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import stats

from rareest._errors import ModelError
from rareest._kernels.marginals import FAMILIES, Transform
from rareest._kernels.random import Stream
from rareest._typing import Array, Function
from rareest._validation import check_count, check_flag
from rareest.models import _calls
from rareest.models._marginals import Marginal, as_marginal

MAX_MIXED_IN_C = 64  # above this, BLAS does the mixing


class NormalInputs:
    """Inputs that are functions of standard normals: x[j] = marginal j of (u @ mixing)[j]."""

    def __init__(self, marginals: Any, correlation: Array | None = None) -> None:
        self._names = tuple(marginals) if isinstance(marginals, Mapping) else None
        items = list(marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals))
        parsed: dict[int, Marginal] = {}
        self._marginals = []
        for key, given in items:
            if id(given) not in parsed:
                is_ready = isinstance(given, Marginal)
                parsed[id(given)] = given if is_ready else as_marginal(f"inputs[{key!r}]", given)
            self._marginals.append(parsed[id(given)])
        self._dim = len(items)
        if not self._dim:
            raise ValueError("inputs must not be empty")
        self._mixing = None if correlation is None else _root(correlation, self._dim)
        self._slow = [
            (marginal, np.flatnonzero([other is marginal for other in self._marginals]))
            for marginal in parsed.values()
            if marginal.family == "scipy"
        ]
        self._is_standard = self._mixing is None and all(
            m.family == "norm" and m.parameters[:2] == (0, 1) for m in parsed.values()
        )
        self._mixed_in_python = self._mixing is not None and self._dim > MAX_MIXED_IN_C
        self._has_free_tables = self._mixing is None and any(len(m.cuts) for m in parsed.values())
        self._is_native = not self._slow and not self._mixed_in_python

    @cached_property
    def _transform(self) -> Transform:
        marginals = self._marginals
        families = ["norm" if m.family == "scipy" else m.family for m in marginals]
        return Transform(
            np.array([FAMILIES.index(family) for family in families], np.int64),
            np.array([m.parameters for m in marginals], float),
            np.cumsum([0] + [len(m.cuts) for m in marginals], dtype=np.int64),
            np.concatenate([m.cuts for m in marginals]),
            np.concatenate([m.values for m in marginals]),
            None if self._mixed_in_python else self._mixing,
        )

    def _draw(self, n: int, stream: Stream) -> Array:
        return stream.normal((n, self._dim))

    def _point_bytes(self) -> int:
        return 8 * self._dim

    def _correlated(self, u: Array) -> Array:
        return u if self._mixing is None else u @ self._mixing

    def _physical(self, u: Array) -> Array:
        if self._is_standard:
            return u
        x = self._transform(self._correlated(u) if self._mixed_in_python else u)
        for marginal, columns in self._slow:
            x[:, columns] = marginal.from_normal(x[:, columns])
        return x

    def _normal_scores(self, x: Array) -> Array:
        return np.column_stack([m.to_normal(x[:, j]) for j, m in enumerate(self._marginals)])

    def _log_density(self, x: Array, vectorized: bool = True) -> Array:
        total = np.sum([m.log_density(x[:, j]) for j, m in enumerate(self._marginals)], axis=0)
        if self._mixing is None:
            return total
        z = self._normal_scores(x)
        u = np.linalg.solve(self._mixing.T, z.T).T
        return total + (z * z - u * u).sum(axis=1) / 2 - np.linalg.slogdet(self._mixing)[1]

    def _has_density(self) -> bool:
        return self._mixing is None or (
            np.linalg.matrix_rank(self._mixing, 1e-6) == self._dim
            and not any(marginal.is_discrete for marginal in self._marginals)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transform"}

    def __repr__(self) -> str:
        mixing = (
            ""
            if self._mixing is None
            else f", {np.round(self._mixing.T @ self._mixing, 9).tolist()}"
        )
        shown = list(map(str, self._marginals))
        named = shown if self._names is None else dict(zip(self._names, shown, strict=True))
        return f"{type(self).__name__}({named}{mixing})"


class GaussianCopula(NormalInputs):
    """Dependent inputs: given marginals, tied together through correlated normals.

    Parameters
    ----------
    marginals : list or dict of distributions
        As for ``inputs``.
    correlation : array of shape (d, d)
        The correlation of the underlying normals. Unless the marginals are normal, that of the
        inputs themselves is somewhat different.
    """

    def __init__(self, marginals: Any, correlation: Any) -> None:
        if not isinstance(marginals, Mapping | Sequence | np.ndarray):
            raise TypeError(f"marginals must be a list or a dict, got {marginals!r}")
        super().__init__(marginals, np.array(correlation, float))


class CustomInputs:
    """Inputs of any kind, continuous or discrete, with your own way to draw and to move them.

    Plain Monte Carlo needs ``sample`` alone. Splitting and tempering need ``logpdf`` or
    ``kernel``, and importance sampling needs ``logpdf``.

    Parameters
    ----------
    sample : callable
        ``sample(n, rng)`` returns n independent draws, on axis 0.
    logpdf : callable, optional
        ``logpdf(x)`` returns the log density of each; -inf outside the support. Without a
        kernel, moves are a random walk that tunes itself, accepted by the ratio of densities.
    kernel : callable, optional
        ``kernel(x, rng)`` moves each point at random. It must be reversible for the inputs' law.
    symmetric : bool
        The kernel is not reversible but a symmetric proposal, to be accepted by ``logpdf``.
    """

    _names = None
    _is_native = False

    def __init__(
        self,
        sample: Function,
        logpdf: Function | None = None,
        kernel: Function | None = None,
        *,
        symmetric: bool = False,
    ) -> None:
        self.sample = _calls.as_function("sample", sample)
        self.logpdf = None if logpdf is None else _calls.as_function("logpdf", logpdf)
        self.kernel = None if kernel is None else _calls.as_function("kernel", kernel)
        self.symmetric = check_flag("symmetric", symmetric)
        if symmetric and (kernel is None or logpdf is None):
            raise ValueError("symmetric=True needs both a kernel and a logpdf")

    def _draw(self, n: int, stream: Stream) -> Array:
        drawn = self.sample(n, stream.generator())
        try:
            x = np.array(drawn, order="C")
        except ValueError:  # of unequal shapes
            x = _calls.as_objects(drawn)
        if x.dtype.hasobject and x.ndim > 1:
            x = _calls.as_objects(drawn)
        if x.shape[:1] != (n,):
            _calls.wrong_shape("sample", self.sample, (n, *x.shape[1:]), x.shape)
        if _calls.has_nan(x):
            raise ModelError(f"{_calls.describe('sample', self.sample)} returned NaN")
        return x

    def _point_bytes(self) -> int:
        return self._draw(2, Stream(np.random.SeedSequence(0))).nbytes // 2

    def _physical(self, u: Array) -> Array:
        return u

    def _log_density(self, x: Array, vectorized: bool = True) -> Array:
        assert self.logpdf is not None
        values = _calls.numbers("logpdf", self.logpdf, vectorized, x).copy()
        _calls.refuse_nan("logpdf", self.logpdf, values, x)
        return values

    def _has_density(self) -> bool:
        return self.logpdf is not None

    def __repr__(self) -> str:
        return "CustomInputs(...)"


Inputs = NormalInputs | CustomInputs
_STANDARD = as_marginal("inputs", stats.norm())


def as_inputs(given: Any, name: str = "inputs") -> Inputs:
    if isinstance(given, Inputs):
        return given
    if isinstance(given, Integral):
        return NormalInputs([_STANDARD] * check_count(name, given))
    if isinstance(given, Mapping | list | tuple | np.ndarray):
        return NormalInputs(given)
    if isinstance(given, type(stats.multivariate_normal())):
        deviations = np.sqrt(np.diag(given.cov))
        scale = np.where(deviations > 0, deviations, 1.0)
        correlation = given.cov / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        marginals = [
            stats.Normal(mu=mean, sigma=deviation) if deviation else mean
            for mean, deviation in zip(given.mean, deviations, strict=True)
        ]
        return NormalInputs(marginals, correlation)
    if hasattr(given, "median"):
        return NormalInputs([given])
    raise TypeError(
        f"{name} must be a number of standard normals, a list or dict of SciPy distributions, a "
        f"multivariate_normal, a GaussianCopula or CustomInputs; got {given!r}"
    )


def _root(correlation: Array, dim: int) -> Array | None:
    """M with M.T @ M = correlation. Its rows are the principal axes, which suits the moves."""
    if correlation.shape != (dim, dim):
        raise ValueError(f"correlation must have shape {(dim, dim)}, got {correlation.shape}")
    if not (np.allclose(correlation, correlation.T) and np.allclose(np.diag(correlation), 1)):
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    if np.array_equal(correlation, np.eye(dim)):
        return None
    variances, axes = np.linalg.eigh(correlation)
    if variances[0] < -1e-9:
        raise ValueError(
            f"correlation must be positive semi-definite; it has the eigenvalue {variances[0]:.3g}"
        )
    return np.ascontiguousarray((axes * np.sqrt(variances.clip(0))).T)
