"""One curve from several fits, each good over its own range (Del Moral and Garnier, section 5)."""

from collections.abc import Sequence
from typing import Any

from rareest.results._curve import Curve
from rareest.results._sample import WeightedSample
from rareest.results.questions._curves import density_of, tail_of
from rareest.results.questions._fit import sample_of
from rareest.results.questions._questions import Questions


def stitch_tail(
    fits: Sequence[Questions], thresholds: Any = None, confidence_level: float = 0.95
) -> Curve:
    """Join the tails of several fits of one model, taking the best fit at each point.

    The best is the most precise of those that are reliable there.

    Parameters
    ----------
    fits : list of fitted estimators
        Typically with different tilts.
    thresholds : array-like, optional
        By default a grid over all the scores seen.
    confidence_level : float, default=0.95
        Of the band.

    Returns
    -------
    Curve
        Its ``source`` says which fit each point comes from.

    Examples
    --------
    >>> import rareest
    >>> walk = rareest.problems.gaussian_walk()
    >>> potentials = [rareest.IncrementPotential(alpha) for alpha in (0, 1.4)]
    >>> fits = [rareest.InteractingParticles(potential=p, random_state=0) for p in potentials]
    >>> rareest.stitch_tail([fit.fit(walk) for fit in fits], [0, 15]).source
    array([0, 1])
    """
    return tail_of(_samples(fits, "stitch_tail"), thresholds, confidence_level)


def stitch_density(
    fits: Sequence[Questions], bins: Any = 40, confidence_level: float = 0.95
) -> Curve:
    """Join the densities of several fits of one model, taking the best fit in each bin.

    Parameters
    ----------
    fits : list of fitted estimators
        Typically with different tilts.
    bins : int or array-like, default=40
        A number of bins, or their edges.
    confidence_level : float, default=0.95
        Of the band.

    Returns
    -------
    Curve
        Its ``source`` says which fit each bin comes from.

    Examples
    --------
    >>> import rareest
    >>> walk = rareest.problems.gaussian_walk()
    >>> potentials = [rareest.IncrementPotential(alpha) for alpha in (0, 1.4)]
    >>> fits = [rareest.InteractingParticles(potential=p, random_state=0) for p in potentials]
    >>> rareest.stitch_density([fit.fit(walk) for fit in fits], [-2, 2, 14, 16]).source[[0, -1]]
    array([0, 1])
    """
    return density_of(_samples(fits, "stitch_density"), bins, confidence_level)


def _samples(fits: Any, question: str) -> list[WeightedSample]:
    is_list = isinstance(fits, Sequence) and len(fits) > 0
    if not is_list or not all(isinstance(fit, Questions) for fit in fits):
        raise TypeError("fits must be a list of fitted estimators")
    return [sample_of(fit, question) for fit in fits]
