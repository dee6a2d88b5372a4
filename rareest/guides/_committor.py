"""The committor of a Langevin model: the best possible guide for splitting."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rareest._typing import Array
from rareest._validation import check_count, check_memory, check_number
from rareest.models._base import views_of
from rareest.models._calls import as_objects, as_states, refuse_nan
from rareest.models._hitting import HittingModel
from rareest.models._langevin import LangevinStep
from rareest.models._process import Process
from rareest.models.compiled._functions import CythonFunction

BYTES_A_POINT = 2000.0  # most of it for the sparse factors
MAX_RISE = 30  # of a rate's exponent; a steeper wall is no less closed
USUAL_POINTS = {1: 2001, 2: 201}  # on each axis, by the number of axes


class Committor(CythonFunction):
    """The chance of reaching the event before ``stop``, from any state, solved on a grid.

    The committor q is the best possible guide for splitting. It solves
    ``grad V . grad q = laplace q / beta`` for the continuous-time dynamics, with a reflecting
    edge. Call it on an array of states, or pass it as ``importance``; it runs compiled.

    Parameters
    ----------
    model : HittingModel
        A model of one or two coordinates, from ``HittingModel.from_langevin`` or the catalogue.
    bounds : (low, high), or a pair of those
        The box to solve in. It must reach into the event and into ``stop``, and hold the paths
        that matter.
    n_points : int, optional
        Grid points on each axis: by default 2,001 in one dimension and 201 in two.

    Attributes
    ----------
    grid : tuple of ndarray
        The points of each axis.
    values : ndarray
        The committor on the grid.

    References
    ----------
    .. [1] P. Metzner, C. Schütte and E. Vanden-Eijnden, "Illustration of transition path theory
       on a collection of simple examples", Journal of Chemical Physics 125 (2006).

    Examples
    --------
    >>> import rareest
    >>> committor = rareest.Committor(rareest.problems.double_well(), bounds=(-1.5, 1.5))
    >>> committor([0.0]).round(2)
    array([0.5])
    """

    def __init__(self, model: HittingModel, bounds: Any, n_points: int | None = None) -> None:
        process = views_of(model).process
        if process is None or process.langevin is None:
            raise TypeError("Committor needs a model from HittingModel.from_langevin")
        shape = process.step.noise_shape
        if shape not in ((), (1,), (2,)):
            raise ValueError(f"Committor needs one or two coordinates, and the model has {shape}")
        box = np.array(bounds, float, ndmin=2)
        if box.shape != (shape[0] if shape else 1, 2):
            raise ValueError(f"bounds must be (low, high) for each coordinate, got {bounds!r}")
        n = USUAL_POINTS[len(box)] if n_points is None else check_count("n_points", n_points, 3)
        check_memory(BYTES_A_POINT * float(n) ** len(box), f"n_points={n:,}")
        self.grid = tuple(
            np.linspace(check_number("bounds", low), check_number("bounds", high, low), n)
            for low, high in box
        )
        self.values = _solve(process, process.langevin, self.grid)
        # The kernel interpolates log q, so the zeros become far less than any other value.
        axes = [[axis[0], axis[1] - axis[0], n] for axis in self.grid]
        floor = self.values[self.values > 0].min() / 1000
        logs = np.log(self.values.clip(floor))
        data = np.concatenate([[len(axes)], np.ravel(axes), logs.ravel()])
        super().__init__("rareest._kernels.grid", "exp_interpolate", data)

    def __repr__(self) -> str:
        return f"<Committor on {' x '.join(str(len(axis)) for axis in self.grid)} points>"


def _solve(process: Process, langevin: LangevinStep, grid: tuple[Array, ...]) -> Array:
    """Replace the diffusion by jumps between neighbours, at rates exp(-beta dV / 2) / h².

    Those keep detailed balance and are never negative, so even a q of 1e-18 has its digits.
    """
    mesh = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    index = np.arange(mesh[..., 0].size).reshape(mesh.shape[:-1])
    points = mesh.reshape(index.size, *process.step.noise_shape or ())

    states = points if process.vectorized else as_objects(points)
    score, stop, *target = process.observe(states, states, 0)
    is_hit = target[0] != 0 if target else score >= process.goal.last_level
    is_free = ~is_hit & (stop == 0)
    if not is_hit.any() or (is_hit | is_free).all() or not is_free.any():
        raise ValueError("the grid must have points in the event, in stop, and between the two")

    rates: Any = sparse.csr_array((index.size, index.size))
    for axis, ticks in enumerate(grid):
        here = np.delete(index, -1, axis).ravel()
        there = np.delete(index, 0, axis).ravel()
        gradient = _gradient(langevin, (points[here] + points[there]) / 2, process.vectorized)
        h = ticks[1] - ticks[0]
        rise = np.clip(langevin.beta * h / 2 * gradient[:, axis], -MAX_RISE, MAX_RISE)
        rates += sparse.csr_array((np.exp(-rise) / h**2, (here, there)), rates.shape)
        rates += sparse.csr_array((np.exp(rise) / h**2, (there, here)), rates.shape)

    jumps = (sparse.diags_array(1 / rates.sum(axis=1)) @ rates).tocsr()[is_free]
    system = (sparse.eye_array(int(is_free.sum())) - jumps[:, is_free]).tocsc()
    q = is_hit.astype(float)
    q[is_free] = splu(system, diag_pivot_thresh=0).solve(jumps @ q)
    return q.clip(0, 1).reshape(index.shape)


def _gradient(langevin: LangevinStep, x: Array, vectorized: bool) -> Array:
    function = langevin.gradient
    given = function(x.copy()) if vectorized else [function(point.copy()) for point in x]
    gradient = as_states("gradient", function, given, x)
    refuse_nan("gradient", function, gradient, x)
    return gradient.reshape(len(x), -1)
