"""Jump processes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rareest._typing import Array
from rareest._validation import check_count, check_number
from rareest.models import JumpModel

# By value iteration, and by the matrix exponential.
_REPAIRABLE: dict[tuple[tuple[float, ...], ...], float] = {
    ((4, 4, 4), (1e-4, 1e-4, 1e-4)): 6.0042019e-12,
    ((2, 6, 6), (1e-4, 1e-2, 1e-2)): 2.0064985e-7,
}
_SCHLOGL = {(90, 5.0): 1.8824802e-5}
_VOLUME = 25.0  # of the vessel in which Schlögl's reactions take place


def repairable(
    units: Sequence[int] = (4, 4, 4), failure_rates: Sequence[float] = (1e-4, 1e-4, 1e-4)
) -> JumpModel:
    """Make subsystems of redundant units, of which one is lost before all units work again.

    The state is the number of failed units in each, and the score the greatest share of those.
    Each subsystem has a crew that repairs one unit at a time, at the rate 1.

    Parameters
    ----------
    units : sequence of int, default=(4, 4, 4)
        In each subsystem.
    failure_rates : sequence of float, default=(1e-4, 1e-4, 1e-4)
        Of one unit in each. With the units (2, 6, 6) and the rates (1e-4, 1e-2, 1e-2), the score
        mostly rises in the subsystems that seldom cause the loss.

    Returns
    -------
    JumpModel
        With the defaults, its ``reference`` is 6.00e-12.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.repairable()
    >>> fitted = rareest.AutoEstimator(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    sizes = np.array([check_count("units", n) for n in units])
    rates = np.array([check_number("failure_rates", rate, 0) for rate in failure_rates])
    if len(sizes) != len(rates):
        raise ValueError("units and failure_rates must have one item for each subsystem")
    one_each = np.eye(len(sizes), dtype=int)
    return JumpModel(
        np.zeros(len(sizes), int),
        partial(_failures_and_repairs, sizes, rates),
        np.vstack([one_each, -one_each]),
        partial(_worst_share, sizes),
        1,
        stop=_is_all_zero,
        reference=_REPAIRABLE.get((tuple(units), tuple(failure_rates))),
    )


def schlogl(threshold: int = 90, horizon: float = 5.0) -> JumpModel:
    """Make Schlögl's bistable reactions, which switch from 2 molecules to many within a horizon.

    Parameters
    ----------
    threshold : int, default=90
        The number of molecules, near the upper stable state.
    horizon : float, default=5.0
        The time allowed.

    Returns
    -------
    JumpModel
        With the defaults, its ``reference`` is 1.88e-5.

    References
    ----------
    .. [1] F. Schlögl, "Chemical reaction models for non-equilibrium phase transitions",
       Zeitschrift für Physik 253 (1972).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.schlogl()
    >>> fitted = rareest.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    reference = _SCHLOGL.get((threshold, horizon))
    return JumpModel(
        2, _schlogl_rates, [1, -1], np.asarray, threshold, horizon=horizon, reference=reference
    )


def single_queue(threshold: int = 25, load: float = 0.5) -> JumpModel:
    """Make an M/M/1 queue, which from one customer reaches a length before it is empty.

    Its long-run share of time at that length or more is ``load ** threshold``.

    Parameters
    ----------
    threshold : int, default=25
        That length.
    load : float, default=0.5
        The rate of arrivals. That of service is 1.

    Returns
    -------
    JumpModel
        With the defaults, its ``reference`` is 2.98e-8.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.single_queue(threshold=15)
    >>> fitted = rareest.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    at_length = check_number("load", load, 0, 1) ** check_count("threshold", threshold)
    return JumpModel(
        1,
        partial(_arrivals_and_services, load),
        [1, -1],
        np.asarray,
        threshold,
        stop=_is_all_zero,
        reference=(1 / load - 1) * at_length / (1 - at_length),
    )


def _failures_and_repairs(units: Array, rates: Array, failed: Array) -> Array:
    return np.hstack([(units - failed) * rates, failed > 0])


def _worst_share(units: Array, failed: Array) -> Array:
    return (failed / units).max(axis=1)


def _is_all_zero(x: Array) -> Array:
    return np.abs(x).reshape(len(x), -1).sum(axis=1) == 0


def _schlogl_rates(n: Array) -> tuple[Array, Array]:
    pairs = n * (n - 1) / _VOLUME
    births = 3 * pairs + 0.25 * _VOLUME  # 2X → 3X, and ∅ → X
    deaths = 0.6 * pairs * (n - 2) / _VOLUME + 2.95 * n  # 3X → 2X, and X → ∅
    return births, deaths


def _arrivals_and_services(load: float, length: Array) -> tuple[float, Array]:
    return load, length > 0
