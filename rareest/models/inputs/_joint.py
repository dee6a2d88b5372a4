"""Inputs that are more than marginals of correlated normals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rareest._names import Names, by_name
from rareest._typing import Array
from rareest.models.inputs._marginals import Marginal
from rareest.models.inputs._normal import STANDARD, TRANSFORM_STEP, NormalInputs


class Part:
    """Some columns of the inputs, as a function of normals of their own and of those before."""

    n_normals: int
    marginals: list[Marginal]  # of its columns; a stand-in where it has none
    is_smooth = True

    @property
    def marginals_by_normal(self) -> list[Marginal]:
        """For each normal: the marginal that it alone drives, or else a standard one."""
        return [STANDARD] * self.n_normals

    def physical(self, u: Array, earlier: Any) -> Array:
        """Its columns, from its own normals u and the ``earlier`` inputs."""
        raise NotImplementedError

    def scores(self, u: Array) -> Array:
        """A standard normal for each column, which rises with it."""
        return u

    def log_density(self, x: Array, earlier: Any) -> Array:
        raise NotImplementedError

    def has_density(self) -> bool:
        return True

    def dependence(self) -> tuple[Array | None, float] | None:
        """The correlation and degrees of freedom of its copula, if it is an elliptical one."""
        return None

    def describe(self) -> str:
        raise NotImplementedError


class JointInputs(NormalInputs):
    """Inputs made of parts, each of which may depend on those before it.

    There may be more normals than inputs. ``marginals`` has an item for each normal, and
    ``columns`` one for each physical input.
    """

    is_invertible = False

    def __init__(self, parts: list[Part], names: Names | None) -> None:
        super().__init__([marginal for part in parts for marginal in part.marginals_by_normal])
        self.parts = parts
        self.names = names
        self.columns = [marginal for part in parts for marginal in part.marginals]
        self.is_standard = self.is_native = False
        self.is_smooth = all(part.is_smooth for part in parts)

    def physical(self, u: Array) -> Array:
        x = np.empty((len(u), len(self.columns)))
        for part, normals, columns in self._places():
            x[:, columns] = part.physical(u[:, normals], self._before(x, columns))
        return x

    def input_scores(self, u: Array) -> Array:
        return np.hstack([part.scores(u[:, normals]) for part, normals, _ in self._places()])

    def pulled_back(self, u: Array, gradients: Array) -> Array:
        steps = TRANSFORM_STEP * np.eye(self.dim)
        slopes = [(self.physical(point + steps) - self.physical(point - steps)) for point in u]
        return np.einsum("ijk,ik->ij", slopes, gradients) / (2 * TRANSFORM_STEP)

    def log_density(self, x: Array, vectorized: bool = True) -> Array:
        total = np.zeros(len(x))
        for part, _, columns in self._places():
            rows = total > -np.inf  # a later law need not accept what is impossible
            if rows.any():
                total[rows] += part.log_density(x[rows, columns], self._before(x[rows], columns))
        return total

    def has_density(self) -> bool:
        return all(part.has_density() for part in self.parts)

    def dependences(self) -> list[tuple[slice, Array | None, float]]:
        found = [(columns, part.dependence()) for part, _, columns in self._places()]
        return [(columns, *copula) for columns, copula in found if copula is not None]

    def describe(self) -> str:
        return f"{[part.describe() for part in self.parts]} as {self.names}"

    def _places(self) -> Iterator[tuple[Part, slice, slice]]:
        """Each part, with its slices of the normals and of the physical columns."""
        normals = columns = slice(0, 0)
        for part in self.parts:
            normals = slice(normals.stop, normals.stop + part.n_normals)
            columns = slice(columns.stop, columns.stop + len(part.marginals))
            yield part, normals, columns

    def _before(self, x: Array, columns: slice) -> Any:
        return by_name(x[:, : columns.start], self.names and self.names[: columns.start])
