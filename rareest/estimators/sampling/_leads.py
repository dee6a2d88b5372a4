"""Follow a far probe that is in the event, though the surrogate took it for safe.

A second failure mode can be hidden by the first wherever the calls have been. A gradient at the
probe gives its tangent plane, and so its likeliest point (Rackwitz and Fiessler, 1978).
"""

from collections.abc import Callable, Iterator

import numpy as np

from rareest._calibration import Scouting, Surrogates
from rareest._typing import Array
from rareest.estimators.sampling._surrogate import Surrogate

Gaps = Callable[[Array], Array]  # by true calls


def hidden_regions(
    probes: Array, gaps: Array, surrogate: Surrogate, index: float, gaps_at: Gaps
) -> Iterator[Array]:
    """Yield a point in each, near its likeliest. The known event has the reliability ``index``."""
    is_open = (gaps >= 0) & np.isfinite(gaps) & (surrogate.predict(probes)[0] < 0)
    for _ in range(Surrogates.MOST_LEADS):
        if not is_open.any():
            return
        lead = np.flatnonzero(is_open)[gaps[is_open].argmax()]
        is_open[lead] = False
        point = _descend(probes[lead], gaps[lead], surrogate, index, gaps_at)
        if point is not None:
            is_open &= probes @ point * Surrogates.INSIDE < point @ point  # not in its half-space
            yield point


def _descend(
    u: Array, gap: float, surrogate: Surrogate, index: float, gaps_at: Gaps
) -> Array | None:
    """A hit just inside the tangent plane at ``u``, by the plane's likeliest point.

    None if the plane is too far out to matter, or if the surrogate knows of that hit already.
    """
    for _ in range(Surrogates.DESCENTS):
        rises = gaps_at(u + Surrogates.STEP * np.eye(len(u))) - gap
        gradient = np.where(np.isfinite(rises), rises, 0.0) / Surrogates.STEP
        if not (slope := np.hypot.reduce(gradient)):
            return None
        direction = gradient / slope
        distance = u @ direction - gap / slope
        target = Surrogates.INSIDE * max(distance, 1.0) * direction
        if distance**2 > index**2 + Scouting.FURTHER or surrogate.predict(target[None])[0] > 0:
            return None
        if gaps_at(target[None])[0] >= 0:
            return target
        u = (u + target) / 2  # the surface bends away, so take a plane that is nearer
        if not 0 <= (gap := gaps_at(u[None])[0]) < np.inf:
            return None
    return None
