"""Fixed-horizon problems."""

import math

import numpy as np
from scipy import special, stats

from rareest._typing import Array
from rareest.models import ChainModel
from rareest.models._base import with_attributes
from rareest.problems._compiled import compiled

# Means of replicated particle runs, with standard errors of 0.1, 0.2, 0.2, 0.2 and 1%.
_FIBRE = {5.0: 1.208e-3, 6.0: 3.85e-5, 7.0: 4.11e-7, 7.5: 1.944e-8, 8.0: 1.07e-10}


def gaussian_walk(
    n_steps: int = 10, threshold: float | None = 15, event: str = "final"
) -> ChainModel:
    """Make a walk from 0 with standard normal steps.

    Parameters
    ----------
    n_steps : int, default=10
        The horizon.
    threshold : float, default=15
        The level of the event.
    event : {"final", "max"}, default="final"
        Whether the walk must end at the threshold, or only reach it.

    Returns
    -------
    ChainModel
        With the defaults, its ``reference`` is 1.05e-6.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk()
    >>> fitted = rareest.InteractingParticles(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = ChainModel(
        0.0,
        compiled("walk_step"),
        compiled("first_coordinate"),
        n_steps,
        threshold,
        noise_shape=(),
        event=event,
        log_transition=walk_log_transition,
    )
    if model.threshold is None:
        return model
    if event == "max":
        reference = _maximum_tail(model.n_steps, model.threshold)
    else:
        reference = float(special.ndtr(-model.threshold / math.sqrt(n_steps)))
    return with_attributes(model, reference=reference)


def running_maximum(n_steps: int = 15, threshold: float | None = 20) -> ChainModel:
    """Make the event that the Gaussian walk reaches a level at any time.

    Parameters
    ----------
    n_steps : int, default=15
        The horizon.
    threshold : float, default=20
        The level of the event.

    Returns
    -------
    ChainModel
        With the defaults, its ``reference`` is 1.38e-7.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.running_maximum(threshold=15)
    >>> fitted = rareest.InteractingParticles(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    return gaussian_walk(n_steps, threshold, event="max")


def optical_fibre(n_steps: int = 15, threshold: float | None = 7, sigma: float = 0.5) -> ChainModel:
    """Make the outage of a fibre by polarisation mode dispersion.

    Each section turns the dispersion vector r by a random angle about a random axis in the plane,
    and adds ``sigma`` along that axis. The score is the delay ``norm(r)``, which starts at 1.

    Parameters
    ----------
    n_steps : int, default=15
        The number of sections.
    threshold : float, default=7
        The delay that counts as an outage.
    sigma : float, default=0.5
        The delay of one section.

    Returns
    -------
    ChainModel
        With the defaults, its ``reference`` is 4.11e-7.

    References
    ----------
    .. [1] P. Del Moral and J. Garnier, "Genealogical particle analysis of rare events", Annals of
       Applied Probability 15 (2005), section 5.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.optical_fibre(threshold=5)
    >>> fitted = rareest.InteractingParticles(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = ChainModel(
        [1.0, 0.0, 0.0],
        compiled("fibre_step", [sigma]),
        compiled("euclidean_norm"),
        n_steps,
        threshold,
        noise_shape=(4,),
    )
    if (n_steps, sigma) == (15, 0.5) and model.threshold in _FIBRE:
        return with_attributes(model, reference=_FIBRE[model.threshold])
    return model


def walk_log_transition(x_prev: Array, x: Array, t: int) -> Array:
    """The log density of a standard normal step."""
    return -0.5 * (x - x_prev) ** 2 - 0.5 * math.log(2 * math.pi)


def _maximum_tail(n_steps: int, threshold: float) -> float | None:
    """The chance that the Gaussian walk reaches the threshold, by Simpson's rule.

    It carries the density of the paths still below the threshold, and adds up what crosses.
    """
    if threshold <= 0:
        return 1.0
    if n_steps > 1000 or threshold > 25 * math.sqrt(n_steps):  # too slow, or below about 1e-138
        return None
    h = 0.02  # the grid's spacing
    depth = threshold + 7 * math.sqrt(n_steps)  # down to 7 standard deviations below 0
    n_intervals = 2 * int(depth / h / 2)
    x = threshold - h * np.arange(n_intervals + 1)
    simpson = np.where(np.arange(len(x)) % 2, 4.0, 2.0) * h / 3
    simpson[[0, -1]] = h / 3
    longest_step = threshold / n_steps + 9  # 9 standard deviations beyond the event's mean step
    reach = int(longest_step / h)
    kernel = stats.norm.pdf(h * np.arange(-reach, reach + 1))
    density = stats.norm.pdf(x)
    total = special.ndtr(-threshold)
    for _ in range(n_steps - 1):
        total += (simpson * density) @ special.ndtr(x - threshold)
        density = np.convolve(simpson * density, kernel)[reach:-reach]
    return float(total)
