"""Hitting problems."""

import math
from functools import partial

import numpy as np
from scipy import special

from rareest._typing import Array
from rareest._validation import check_count, check_number
from rareest.models import HittingModel
from rareest.models._base import with_attributes
from rareest.models._langevin import LangevinStep
from rareest.problems._compiled import compiled

# By quadrature of the Euler chains, by linear solves, and for the three-hole by plain Monte
# Carlo with standard errors of 0.4 and 1%.
_DOUBLE_WELL = {5.0: 1.3451714e-3, 15.0: 1.1949228e-7, 40.0: 3.9284384e-18}
_DRIFTED_WALK = {8.0: 3.5965881e-4, 24.0: 1.2031547e-10}
_TANDEM_QUEUE = {15: 8.1963316e-9, 25: 4.0429955e-15, 50: 3.8012248e-31}
_THREE_HOLE = {1.67: 7.13e-3, 4.1: 2.74e-5}

# The three-hole potential is a quartic wall about the middle, and Gaussians (height, centre).
_MIDDLE = (0, 1 / 3)
_BUMPS = [(3, _MIDDLE), (-3, (0, 5 / 3)), (-5, (1, 0)), (-5, (-1, 0))]


def double_well(beta: float = 15, dt: float = 0.001) -> HittingModel:
    """Make Langevin dynamics in V = x⁴ - 2x², from -0.9 to 1 before -1.

    Parameters
    ----------
    beta : float, default=15
        The inverse temperature.
    dt : float, default=0.001
        The time step of Euler's scheme.

    Returns
    -------
    HittingModel
        With the defaults, its ``reference`` is 1.19e-7.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.double_well(beta=5)
    >>> fitted = rareest.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    langevin = LangevinStep(_double_well_gradient, beta, dt)
    model = HittingModel(
        -0.9,
        compiled("double_well_step", [dt, math.sqrt(2 * dt / beta)]),
        compiled("first_coordinate"),
        1,
        stop=compiled("sum_at_most", [-1], condition=True),
        noise_shape=(),
        dt=dt,
        reference=_DOUBLE_WELL.get(beta) if dt == 0.001 else None,
    )
    return with_attributes(model, _langevin=langevin)


def three_hole(beta: float = 1.67, dt: float = 0.01) -> HittingModel:
    """Make Langevin dynamics in ``three_hole_potential``, from (-0.75, 0), guided by x alone.

    The event is to reach the disc of radius 0.2 at (1, 0) before the one at (-1, 0). One
    channel is direct; the other passes through a shallow well above.

    Parameters
    ----------
    beta : float, default=1.67
        The inverse temperature.
    dt : float, default=0.01
        The time step of Euler's scheme.

    Returns
    -------
    HittingModel
        With the defaults, its ``reference`` is 7.13e-3.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.three_hole()
    >>> fitted = rareest.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    langevin = LangevinStep(_three_hole_gradient, beta, dt)
    model = HittingModel(
        [-0.75, 0.0],
        compiled("three_hole_step", [dt, math.sqrt(2 * dt / beta)]),
        compiled("first_coordinate"),
        0.8,
        stop=compiled("in_disc", [-1, 0.2], condition=True),
        target=compiled("in_disc", [1, 0.2], condition=True),
        noise_shape=(2,),
        max_steps=10**7,
        dt=dt,
        reference=_THREE_HOLE.get(beta) if dt == 0.01 else None,
    )
    return with_attributes(model, _langevin=langevin)


def tandem_queue(
    threshold: int = 15, rates: tuple[float, float, float] = (0.1, 0.45, 0.45)
) -> HittingModel:
    """Make two queues in a row, from (1, 0), whose total reaches a level before 0.

    Parameters
    ----------
    threshold : int, default=15
        That level.
    rates : three floats, default=(0.1, 0.45, 0.45)
        Of the arrivals and of the two servers.

    Returns
    -------
    HittingModel
        With the defaults, its ``reference`` is 8.20e-9.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.tandem_queue()
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    shares = np.cumsum([check_number("rates", rate, 0) for rate in rates]) / sum(rates)
    cuts = special.ndtri(shares[:2])  # a standard normal chooses among the three moves
    return HittingModel(
        [1, 0],
        compiled("tandem_step", cuts),
        compiled("scaled_sum", [1]),
        threshold,
        stop=compiled("sum_at_most", [0], condition=True),
        noise_shape=(),
        reference=_TANDEM_QUEUE.get(threshold) if tuple(rates) == (0.1, 0.45, 0.45) else None,
    )


def gamblers_ruin(threshold: int = 40, p: float = 0.4, start: int = 1) -> HittingModel:
    """Make a walk of steps +1 and -1 that reaches a level before 0.

    Parameters
    ----------
    threshold : int, default=40
        That level.
    p : float, default=0.4
        The chance of a step up.
    start : int, default=1
        The gambler's first fortune.

    Returns
    -------
    HittingModel
        With the defaults, its ``reference`` is 4.52e-8.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gamblers_ruin(threshold=20)
    >>> fitted = rareest.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    odds = (1 - check_number("p", p, 0, 1)) / p
    goal = check_count("threshold", threshold, check_count("start", start))
    exact = _chance_of_goal(start, goal, odds)
    stop = partial(np.greater_equal, 0)
    return HittingModel(start, partial(_bet, p), np.asarray, goal, stop=stop, reference=exact)


def drifted_walk(beta: float = 8) -> HittingModel:
    """Make a walk of steps -0.1 + sqrt(0.2 / beta) w, from 1, that reaches 1.9 before 0.1.

    Parameters
    ----------
    beta : float, default=8
        The inverse temperature.

    Returns
    -------
    HittingModel
        With the defaults, its ``reference`` is 3.60e-4.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.drifted_walk()
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    return HittingModel.from_langevin(
        np.ones_like,
        beta,
        0.1,
        1.0,
        np.asarray,
        1.9,
        stop=partial(np.greater_equal, 0.1),
        reference=_DRIFTED_WALK.get(beta),
    )


def autoregression(threshold: float = 6, memory: float = 0.9) -> HittingModel:
    """Make an AR(1) series of unit variance, whose cycles end at or below 0.

    It is for ``SteadyState``, whose answer is the normal tail, and for ``TransitionRate``.

    Parameters
    ----------
    threshold : float, default=6
        In standard deviations.
    memory : float, default=0.9
        The correlation of two successive values.

    Returns
    -------
    HittingModel
        With the defaults, it spends 9.87e-10 of its time beyond the threshold.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.autoregression(threshold=4)
    >>> share_of_time = rareest.SteadyState(random_state=0).fit(model).estimate()
    >>> 2e-5 < share_of_time.value < 5e-5
    True
    """
    spread = math.sqrt(1 - check_number("memory", memory, -1, 1) ** 2)
    return HittingModel(
        0.0,
        compiled("autoregression_step", [memory, spread]),
        compiled("first_coordinate"),
        threshold,
        stop=compiled("sum_at_most", [0], condition=True),
        noise_shape=(),
    )


def three_hole_potential(x: Array) -> Array:
    """Evaluate the potential with two deep wells and a shallow one.

    Parameters
    ----------
    x : ndarray of shape (..., 2)
        Points in the plane.

    Returns
    -------
    ndarray
        The potential at each.

    References
    ----------
    .. [1] P. Metzner, C. Schütte and E. Vanden-Eijnden, "Illustration of transition path theory
       on a collection of simple examples", Journal of Chemical Physics 125 (2006).

    Examples
    --------
    >>> import rareest
    >>> import numpy as np
    >>> deep, shallow = rareest.problems.three_hole_potential(np.array([[1, 0], [0, 1.5]]))
    >>> print(f"{deep:.1f}, {shallow:.1f}")
    -4.0, -2.2
    """
    wells = sum(height * np.exp(-np.square(x - centre).sum(-1)) for height, centre in _BUMPS)
    return wells + 0.2 * ((x - _MIDDLE) ** 4).sum(-1)


def _three_hole_gradient(x: Array) -> Array:
    gradient = 0.8 * (x - _MIDDLE) ** 3
    for height, centre in _BUMPS:
        offset = x - centre
        gradient -= 2 * height * offset * np.exp(-np.square(offset).sum(-1, keepdims=True))
    return gradient


def _double_well_gradient(x: Array) -> Array:
    return 4 * x * (x * x - 1)


def _chance_of_goal(start: int, goal: int, odds: float) -> float:
    """(1 - odds^start) / (1 - odds^goal) for the odds of a step down, without overflow."""
    if odds == 1:
        return start / goal
    if odds < 1:
        return (1 - odds**start) / (1 - odds**goal)
    inverse = 1 / odds
    return (1 - inverse**start) / (1 - inverse**goal) * inverse ** (goal - start)


def _bet(p: float, x: Array, rng: np.random.Generator) -> Array:
    return x + 2 * (rng.random(len(x)) < p) - 1
