"""One curve from several fits, each good over its own range (Del Moral and Garnier, section 5)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._typing import Array
from rareest.results._curve import Curve, curve_of, edges_for, thresholds_for
from rareest.results._estimate import Estimate
from rareest.results._questions import Questions, warn_of_points


def stitch_tail(
    fits: Sequence[Questions], thresholds: Any = None, confidence_level: float = 0.95
) -> Curve:
    """The tail of one model from several fits, taking the most precise reliable one at each point.

    The curve's ``source`` says which that was.
    """
    points = thresholds_for(_samples(fits), thresholds)
    offers = [
        {k: fit._estimate(x) for k, fit in enumerate(fits) if x <= fit._sample.ceiling}
        for x in points
    ]
    return _best(points, offers, confidence_level, False, thresholds is not None)


def stitch_density(
    fits: Sequence[Questions], bins: Any = 40, confidence_level: float = 0.95
) -> Curve:
    """The same for the density."""
    edges = edges_for(_samples(fits), bins)
    offers = [
        {
            k: fit._bin_estimates(edges[i : i + 2])[0]
            for k, fit in enumerate(fits)
            if edges[i + 1] <= fit._sample.ceiling
        }
        for i in range(len(edges) - 1)
    ]
    return _best(edges, offers, confidence_level, True, np.ndim(bins) > 0)


def _samples(fits: Any) -> list[Any]:
    if (
        not isinstance(fits, Sequence)
        or not fits
        or not all(isinstance(f, Questions) for f in fits)
    ):
        raise TypeError("fits must be a list of fitted estimators")
    return [fit._sample for fit in fits]


def _best(
    points: Array, offers: list[dict[int, Estimate]], level: float, binned: bool, chosen: bool
) -> Curve:
    if not all(offers):
        raise ValueError("every fit stopped its paths at a threshold below some of these points")
    sources = [
        min(offer.items(), key=lambda item: (not item[1].reliable, item[1].relative_error))[0]
        for offer in offers
    ]
    estimates = [offer[source] for offer, source in zip(offers, sources, strict=True)]
    warn_of_points(points, estimates, chosen)
    return replace(curve_of(points, estimates, level, binned), source=np.array(sources))
