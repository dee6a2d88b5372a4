"""A group of weighted points of an event, and the design point that they suggest."""

from typing import NamedTuple

import numpy as np

from rareest._typing import Array
from rareest.estimators._points import direction_of, squared_lengths
from rareest.estimators._quadratic import design_points_from

FEW_INPUTS = 5  # up to which the nearest point of a sample is near the design point
# In a smooth region, |u|² exceeds that of the design point by about a χ² of dim + 1 degrees of
# freedom, so some 40% of the points exceed it by less than dim. A small sample may show only this.
LEAST_NEAR = 0.1
# Of the heights, in units of 1 / β, which is their spread in a half-space. Noise in the direction
# of the centre adds to that.
MOST_SPREAD = 3


class Group(NamedTuple):
    """Latent points, their gaps (score - threshold) and their shares of the event."""

    u: Array
    gaps: Array
    weights: Array

    @property
    def share(self) -> float:
        return float(self.weights.sum())

    @property
    def centre(self) -> Array:
        return np.average(self.u, 0, self.weights)

    @property
    def heights(self) -> Array:
        """How far each point lies along the direction of the centre."""
        return self.u @ direction_of(self.centre)

    @property
    def scatter(self) -> float:
        """The weighted sum of the heights' squared deviations."""
        return float(self.weights @ (self.heights - np.linalg.norm(self.centre)) ** 2)

    @property
    def foot(self) -> Array:
        """The design point of a half-space with this centre, which lies about 1 / β beyond it."""
        centre = self.centre
        return centre * (1 - 1 / max(float(centre @ centre), 1.0))

    def parts(self, labels: Array) -> list["Group"]:
        masks = [labels == label for label in np.unique(labels)]
        return [Group(self.u[mask], self.gaps[mask], self.weights[mask]) for mask in masks]

    def joined(self, other: "Group") -> "Group":
        return Group(*map(np.concatenate, zip(self, other, strict=True)))

    def design_point(self) -> Array:
        """That of a fitted quadratic; or the foot; or the nearest point, which is in the event."""
        if self.heights.min() > 0:  # or else the group holds the origin, or surrounds it
            points = design_points_from([self.centre], *self)
            if points is not None and self._lies_around(points[0]):
                return points[0]
        if self.u.shape[1] > FEW_INPUTS and self._is_half_space():
            return self.foot
        return self.u[squared_lengths(self.u).argmin()]

    def _is_half_space(self) -> bool:
        spread = np.sqrt(self.scatter / self.share) * np.linalg.norm(self.centre)
        return bool(spread < MOST_SPREAD) and self._lies_around(self.foot)

    def _lies_around(self, point: Array) -> bool:
        """False for a point between regions, which is too near the origin for their points."""
        is_near = squared_lengths(self.u) < point @ point + len(point)
        return bool(self.weights @ is_near >= LEAST_NEAR * self.share)
