"""Inputs that are functions of independent standard normals."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from rareest._kernels.marginals import Transform
from rareest._kernels.random import Stream
from rareest._names import Names, keys_of
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.models.inputs._correlation import square_root
from rareest.models.inputs._marginals import Marginal, as_marginal, transform_of

MAX_MIXED_IN_C = 64  # with more correlated inputs than this, BLAS does the mixing
BYTES_AN_INPUT = 250.0  # the memory that each input takes while a model is built
TRANSFORM_STEP = 1e-4  # in z, for central differences of the transform; they cost no model call
STANDARD = as_marginal("inputs", stats.norm())


class NormalInputs:
    """Nataf's transform: marginals under a Gaussian copula, as functions of independent normals u.

    The normal scores are z = u @ mixing, and the physical input x[j] is marginal j at z[j].
    """

    is_movable = True
    is_invertible = True  # ``latent_points`` undoes ``physical``
    aliases: tuple[str, ...] | None = None  # labels for results, where the score gets no names

    def __init__(
        self, marginals: Any, correlation: Array | None = None, names: Names | None = None
    ) -> None:
        is_named = isinstance(marginals, Mapping)
        self.names = tuple(marginals) if is_named else names
        distinct: dict[int, Marginal] = {}
        self.marginals = []
        for key, given in list(marginals.items() if is_named else enumerate(marginals)):
            if id(given) not in distinct:
                is_ready = isinstance(given, Marginal)
                distinct[id(given)] = given if is_ready else as_marginal(f"inputs[{key!r}]", given)
            self.marginals.append(distinct[id(given)])
        self.columns = self.marginals  # one for each physical input; in ``JointInputs`` they differ
        self.dim = len(self.marginals)
        if not self.dim:
            raise ValueError("inputs must not be empty")

        self.correlation = correlation
        self.mixing = None if correlation is None else square_root(correlation, self.dim)
        are_independent = self.mixing is None
        self.is_standard = are_independent and all(m.is_standard for m in distinct.values())
        self.is_smooth = all(m.is_constant or not m.is_discrete for m in distinct.values())
        # Whether some inputs are discrete and independent, so that a move may draw them afresh.
        self.has_independent_discrete = are_independent and any(
            m.family == "table" for m in distinct.values()
        )
        self.is_native = are_independent or self.dim <= MAX_MIXED_IN_C  # ``transform`` does it all

    @cached_property
    def transform(self) -> Transform:
        return transform_of(self.marginals, self.mixing if self.is_native else None)

    def with_mixing(self, mixing: Array) -> "NormalInputs":
        """The same law, from another square root of the correlation."""
        turned = copy.copy(self)
        turned.mixing = mixing
        return turned

    def draw(self, n: int, stream: Stream) -> Array:
        return stream.normal((n, self.dim))

    def point_bytes(self) -> int:
        return 8 * self.dim

    def correlated(self, u: Array) -> Array:
        """The normal scores of latent points."""
        if self.mixing is None:
            return u
        with one_thread():
            return u @ self.mixing

    def physical(self, u: Array) -> Array:
        if self.is_standard:
            return u
        return self.transform(u if self.is_native else self.correlated(u))

    def input_scores(self, u: Array) -> Array:
        """A standard normal for each physical input, which rises with it."""
        return self.correlated(u)

    def pulled_back(self, u: Array, gradients: Array) -> Array:
        """Gradients with respect to the physical inputs, as ones with respect to u."""
        z = self.correlated(u)
        above, below = (self.of_scores(z + step) for step in (TRANSFORM_STEP, -TRANSFORM_STEP))
        by_score = gradients * (above - below) / (2 * TRANSFORM_STEP)
        with one_thread():
            return by_score if self.mixing is None else by_score @ self.mixing.T

    def dependences(self) -> list[tuple[slice, Array | None, float]]:
        """For each elliptical copula: the columns that it ties, its correlation and its df."""
        correlation = None if self.mixing is None else self.correlation
        return [(slice(0, self.dim), correlation, np.inf)]

    def of_scores(self, z: Array) -> Array:
        """The physical points with these normal scores."""
        return transform_of(self.marginals)(z)

    def normal_scores(self, x: Array) -> Array:
        """The normal scores of physical points."""
        return np.column_stack([m.to_normal(x[:, j]) for j, m in enumerate(self.marginals)])

    def latent_points(self, x: Array) -> Array:
        return self._decorrelated(self.normal_scores(x))

    def log_density(self, x: Array, vectorized: bool = True) -> Array:
        total = np.sum([m.log_density(x[:, j]) for j, m in enumerate(self.marginals)], axis=0)
        if self.mixing is None:
            return total
        z = self.normal_scores(x)
        u = self._decorrelated(z)
        # The marginals' densities, times that of the Gaussian copula.
        return total + (z * z - u * u).sum(axis=1) / 2 - np.linalg.slogdet(self.mixing)[1]

    def has_density(self) -> bool:
        if self.mixing is None:
            return True
        is_regular = np.linalg.matrix_rank(self.mixing, 1e-6) == self.dim
        return is_regular and not any(marginal.is_discrete for marginal in self.marginals)

    def describe(self) -> str:
        """The marginals as text that is the same in every process."""
        shown = list(map(str, self.marginals))
        keys = keys_of(self.names, self.dim)
        return str(shown if self.names is None else dict(zip(keys, shown, strict=True)))

    def _decorrelated(self, z: Array) -> Array:
        """The inverse of ``correlated``."""
        if self.mixing is None:
            return z
        with one_thread():
            return np.linalg.solve(self.mixing.T, z.T).T

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "transform"}


def standard_normals(dim: int) -> NormalInputs:
    return NormalInputs([STANDARD] * dim)
