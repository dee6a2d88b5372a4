"""The surface's curvatures at a design point, and what they do to the probability."""

import math

import numpy as np
from scipy import linalg, special

from rareest._calibration import DesignPoints
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators.design_point._search import DesignPoint
from rareest.estimators.design_point._surface import Surface

LEAST_FACTOR = 0.01  # the formula has a pole where the surface follows the sphere


def curvatures_at(point: DesignPoint, surface: Surface, first_step: float) -> Array:
    """The principal curvatures: the eigenvalues of the Hessian in the tangent plane, over |∇g|.

    ``first_step`` is that of the first differences. Second ones need about its square root.
    """
    with one_thread():
        tangents = linalg.null_space((surface.axes @ point.direction)[None]).T @ surface.axes
    if not len(tangents):
        return np.empty(0)
    step = max(DesignPoints.CURVATURE_STEP, math.sqrt(first_step) * 0.9)
    if surface.latent.has_gradient:
        gradients = surface.given_gradients(np.vstack([point.u, point.u + step * tangents]))
        hessian = np.einsum("ik,jk->ij", gradients[1:] - gradients[0], tangents) / step
    else:
        hessian = _second_differences(point.u, step * tangents, surface) / step**2
    hessian = np.nan_to_num((hessian + hessian.T) / (2 * point.slope), posinf=0, neginf=0)
    with one_thread():
        return np.linalg.eigvalsh(-hessian)


def log_second_order(index: float, curvatures: Array) -> float:
    """Hohenbichler and Rackwitz's formula, for whichever side of the surface is the rarer."""
    if index < 0:
        return math.log1p(-min(math.exp(log_second_order(-index, -curvatures)), 0.5))
    log_tail = special.log_ndtr(-index)
    hazard = math.exp(-(index**2) / 2 - log_tail) / math.sqrt(2 * math.pi)  # φ(β) / Φ(-β)
    return min(log_tail - np.log((1 + hazard * curvatures).clip(LEAST_FACTOR)).sum() / 2, 0.0)


def _second_differences(u: Array, steps: Array, surface: Surface) -> Array:
    """The gap's matrix of them: central ones on the diagonal, and forward ones off it."""
    n = len(steps)
    rows, columns = np.triu_indices(n, 1)
    offsets = np.vstack([np.zeros_like(u), steps, -steps, steps[rows] + steps[columns]])
    centre, ahead, behind, both = np.split(surface.gaps(u + offsets), [1, n + 1, 2 * n + 1])
    with np.errstate(invalid="ignore"):
        differences = np.diag(ahead + behind - 2 * centre)
        differences[rows, columns] = both - ahead[rows] - ahead[columns] + centre
    differences[columns, rows] = differences[rows, columns]
    return differences
