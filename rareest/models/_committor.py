"""The committor of a Langevin model: the best possible guide for splitting."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rareest._typing import Array
from rareest._validation import check_count, check_memory, check_number
from rareest.models._calls import as_states, refuse_nan
from rareest.models._compiled import CythonFunction
from rareest.models._hitting import HittingModel

BYTES_A_POINT = 2000.0  # most of it for the sparse factors


class Committor(CythonFunction):
    """The chance of reaching the event before ``stop``, from any state, solved on a grid.

    It solves grad V . grad q = laplace q / beta for the continuous-time dynamics, with a
    reflecting edge. Call it on a population, or pass it as ``importance``; it runs compiled.

    Parameters
    ----------
    model : HittingModel
        One with one or two coordinates, from ``HittingModel.from_langevin`` or the catalogue.
    bounds : (low, high), or a pair of those
        The box to solve in. It must reach into both sets, and hold the paths that matter.
    n_points : int, optional
        Grid points on each axis: by default 2,001 in one dimension and 201 in two.

    Attributes
    ----------
    grid : tuple of ndarray
        The points of each axis.
    values : ndarray
        The committor on the grid.
    """

    def __init__(self, model: HittingModel, bounds: Any, n_points: int | None = None) -> None:
        if not hasattr(model, "_langevin"):
            raise TypeError("Committor needs a model from HittingModel.from_langevin")
        shape = model.noise_shape
        if shape not in ((), (1,), (2,)):
            raise ValueError(f"Committor needs one or two coordinates, and the model has {shape}")
        box = np.array(bounds, float, ndmin=2)
        if box.shape != (shape[0] if shape else 1, 2):
            raise ValueError(f"bounds must be (low, high) for each coordinate, got {bounds!r}")
        n = check_count("n_points", n_points or (2001, 201)[len(box) - 1], 3)
        check_memory(BYTES_A_POINT * float(n) ** len(box), f"n_points={n:,}")
        self.grid = tuple(
            np.linspace(check_number("bounds", low), check_number("bounds", high, low), n)
            for low, high in box
        )
        self.values = _solve(model, self.grid)
        axes = [[axis[0], axis[1] - axis[0], n] for axis in self.grid]
        floor = self.values[self.values > 0].min() / 1000
        logs = np.log(self.values.clip(floor))
        data = np.concatenate([[len(axes)], np.ravel(axes), logs.ravel()])
        super().__init__("rareest._kernels.grid", "exp_interpolate", data)

    def __repr__(self) -> str:
        return f"<Committor on {' x '.join(str(len(axis)) for axis in self.grid)} points>"


def _solve(model: Any, grid: tuple[Array, ...]) -> Array:
    """Replace the diffusion by jumps between neighbours, at rates exp(-beta dV / 2) / h².

    Those keep detailed balance and are never negative, so even a q of 1e-18 has its digits.
    """
    points = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    flat = points.reshape(index.size, -1)

    def states(x: Array) -> Array:
        x = x.reshape(len(x), *model.noise_shape)
        return x if model.vectorized else np.fromiter(x, object, len(x))

    score, stop, *target = model._observe(states(flat), states(flat), 0)
    hit = (
        target[0] != 0
        if target
        else score >= (np.inf if model.threshold is None else model.threshold)
    )
    free = ~hit & (stop == 0)
    if not hit.any() or (hit | free).all() or not free.any():
        raise ValueError("the grid must have points in the event, in stop, and between the two")

    rates: Any = sparse.csr_array((index.size, index.size))
    gradient, beta = model._langevin.gradient, model._langevin.beta
    for axis, ticks in enumerate(grid):
        here, there = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        middle = ((flat[here] + flat[there]) / 2).reshape(len(here), *model.noise_shape)
        given = (
            gradient(middle.copy()) if model.vectorized else [gradient(x.copy()) for x in middle]
        )
        slope = as_states("gradient", gradient, given, middle)
        refuse_nan("gradient", gradient, slope, middle)
        h = ticks[1] - ticks[0]
        rise = np.clip(beta * h / 2 * slope.reshape(len(here), -1)[:, axis], -30, 30)
        rates += sparse.csr_array((np.exp(-rise) / h**2, (here, there)), rates.shape)
        rates += sparse.csr_array((np.exp(rise) / h**2, (there, here)), rates.shape)

    jumps = (sparse.diags_array(1 / rates.sum(axis=1)) @ rates).tocsr()[free]
    system = (sparse.eye_array(int(free.sum())) - jumps[:, free]).tocsc()
    q = hit.astype(float)
    q[free] = splu(system, diag_pivot_thresh=0).solve(jumps @ q)
    return q.clip(0, 1).reshape(index.shape)
