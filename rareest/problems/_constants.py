"""Problems whose answer is the normalising constant of a Feynman-Kac model."""

import math
from functools import partial

import numpy as np

from rareest._typing import Array
from rareest._validation import check_count, check_flag, check_number
from rareest.models import FeynmanKacModel
from rareest.problems._chains import walk_log_transition
from rareest.problems._compiled import compiled

# By enumeration, and for 30 steps the published count.
_N_WALKS = {5: 284, 10: 44_100, 20: 897_697_164, 30: 16_741_957_935_348}
_ROW = 2**20  # a site (i, j) is the integer i * _ROW + j
_NEIGHBOURS = np.array([1, -1, _ROW, -_ROW])


def tube(n_steps: int = 100, half_width: float = 1) -> FeynmanKacModel:
    """Make the event that the Gaussian walk stays near 0 at every step.

    Parameters
    ----------
    n_steps : int, default=100
        The horizon.
    half_width : float, default=1
        How far it may stray.

    Returns
    -------
    FeynmanKacModel
        With the defaults, its ``reference`` is 1.05e-21.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.tube()
    >>> fitted = rareest.InteractingParticles(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    half_width = check_number("half_width", half_width, 0)
    chance = _tube_chance(check_count("n_steps", n_steps), half_width)
    return FeynmanKacModel(
        0.0,
        compiled("walk_step"),
        partial(_inside, half_width),
        n_steps,
        noise_shape=(),
        log_transition=walk_log_transition,
        reference=chance or None,  # it is 0 only by underflow
    )


def self_avoiding_walk(n_steps: int = 30, rosenbluth: bool = False) -> FeynmanKacModel:
    """Make the number of self-avoiding walks on the square lattice.

    The state is the whole walk so far, with site (i, j) as the integer ``i * 2**20 + j``.

    Parameters
    ----------
    n_steps : int, default=30
        Their length.
    rosenbluth : bool, default=False
        Step only to free sites, and weigh by their number. The plain walk steps anywhere, and
        dies on its own track.

    Returns
    -------
    FeynmanKacModel
        With the defaults, its ``reference`` is 1.67e13.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.self_avoiding_walk(n_steps=10)
    >>> fitted = rareest.InteractingParticles(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    start = np.zeros(check_count("n_steps", n_steps) + 1, np.int64)
    is_guided = check_flag("rosenbluth", rosenbluth)
    step, weight = (_free_step, _log_free) if is_guided else (_any_step, _log_avoids)
    return FeynmanKacModel(start, step, weight, n_steps, reference=_N_WALKS.get(n_steps))


def _tube_chance(n_steps: int, half_width: float) -> float:
    """By Gauss-Legendre quadrature of each step, with more nodes in a wider tube."""
    nodes, weights = np.polynomial.legendre.leggauss(60 + int(8 * half_width))
    nodes = half_width * nodes
    weights = half_width * weights
    kernel = np.exp(walk_log_transition(nodes[:, None], nodes, 0)) * weights
    first = np.exp(walk_log_transition(np.zeros(1), nodes, 0)) * weights
    return float((first @ np.linalg.matrix_power(kernel, n_steps - 1)).sum())


def _inside(half_width: float, x_prev: Array, x: Array, t: int) -> Array:
    return np.where(np.abs(x) <= half_width, 0.0, -np.inf)


def _any_step(x: Array, t: int, rng: np.random.Generator) -> Array:
    x[:, t] = x[:, t - 1] + _NEIGHBOURS[rng.integers(4, size=len(x))]
    return x


def _log_avoids(x_prev: Array, x: Array, t: int) -> Array:
    return np.where((x[:, :t] == x[:, [t]]).any(axis=1), -np.inf, math.log(4))


def _free(x: Array, t: int) -> Array:
    """Which neighbours of site t - 1 are unvisited. Only sites of the other parity can be one."""
    offsets = x[:, t % 2 : t : 2] - x[:, [t - 1]]
    return np.column_stack([(offsets != move).all(axis=1) for move in _NEIGHBOURS])


def _free_step(x: Array, t: int, rng: np.random.Generator) -> Array:
    lots = _free(x, t) + rng.random((len(x), 4))  # a free site draws above 1, any other below
    x[:, t] = x[:, t - 1] + _NEIGHBOURS[lots.argmax(axis=1)]
    return x


def _log_free(x_prev: Array, x: Array, t: int) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(_free(x_prev, t).sum(axis=1))
