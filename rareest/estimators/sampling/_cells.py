"""Proposals for coarse discrete inputs, whose normals count only by the cell that they fall in.

A Gaussian is wasted on where in its cell a normal lies. These proposals change the cells' chances,
and leave the law within each cell as it is.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from rareest._calibration import Proposal
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators._points import effective_number
from rareest.estimators.sampling._gaussian import Gaussian
from rareest.models.inputs._marginals import Marginal
from rareest.models.inputs._normal import NormalInputs

LEAST_POWER = 0.02  # at which the cells are about equally likely
FURTHEST_CUT = 37  # the normal tail beyond it is about the least that a float can hold


@stored("cells", "is_coarse edges")
@dataclass(frozen=True, eq=False)
class Cells:
    """The intervals of each coarse input's normal, in each of which the input has one value."""

    is_coarse: Array  # for each input
    edges: Array  # a row for each coarse input, from -inf, and filled up with inf

    @classmethod
    def of(cls, normals: NormalInputs) -> Self | None:
        """None unless the inputs are independent, and some are coarse."""
        if not normals.has_independent_discrete:
            return None
        cuts = list(map(_coarse_cuts, normals.marginals))
        edges = np.full((len(cuts), max(map(len, cuts)) + 2), np.inf)
        edges[:, 0] = -np.inf
        for row, own in zip(edges, cuts, strict=True):
            row[1 : len(own) + 1] = own
        is_coarse = np.array([len(own) > 0 for own in cuts])
        return cls(is_coarse, edges[is_coarse]) if is_coarse.any() else None

    @property
    def masses(self) -> Array:
        return _mass_between(self.edges[:, :-1], self.edges[:, 1:])

    def index(self, x: Array) -> Array:
        """For each point and coarse input, its cell's place in the flattened table."""
        return _places(x[:, self.is_coarse], self.edges[:, 1:-1])

    def chances_from(self, x: Array, weights: Array) -> Array:
        """The cells' frequencies among the points, smoothed by some imagined points.

        Those follow a power of the cells' own masses, which is chosen so that they have the same
        mean surprise, -log(mass), as the real ones.
        """
        masses = self.masses
        shares = np.repeat(weights / weights.sum(), len(masses))
        seen = np.bincount(self.index(x).ravel(), shares, masses.size).reshape(masses.shape)
        surprise = -np.log(masses, where=masses > 0, out=np.zeros(masses.shape))

        def excess(power: float) -> float:
            return float(((_normalised(masses**power) - seen) * surprise).sum())

        if excess(1.0) >= 0:
            power = 1.0
        elif excess(LEAST_POWER) <= 0:
            power = LEAST_POWER
        else:
            power = optimize.brentq(excess, LEAST_POWER, 1.0, xtol=1e-3)
        imagined = Proposal.IMAGINED_POINTS * _normalised(masses**power)
        return _normalised(effective_number(weights) * seen + imagined)


@stored("lumpy gaussian", "cells chances gaussian")
@dataclass(frozen=True, eq=False)
class CategoricalGaussian:
    """Independent ``chances`` of the coarse inputs' cells, and a Gaussian on the other inputs."""

    cells: Cells
    chances: Array
    gaussian: Gaussian

    @classmethod
    def fit(cls, cells: Cells, x: Array, weights: Array) -> Self:
        gaussian = Gaussian.fit(x[:, ~cells.is_coarse], weights)
        return cls(cells, cells.chances_from(x, weights), gaussian)

    def ladder(self) -> list[Self]:
        return [replace(self, gaussian=rung) for rung in self.gaussian.ladder()]

    def from_noise(self, noise: Array) -> Array:
        """A normal's rank picks the cell, and what is left of the rank the place within it."""
        cells = self.cells
        ranks = special.ndtr(noise[:, cells.is_coarse])
        tops = np.cumsum(self.chances, axis=1)
        places = _places(ranks, np.where(cells.edges[:, 1:-1] < np.inf, tops[:, :-1], np.inf))
        within = (tops.ravel()[places] - ranks) / self.chances.ravel()[places]
        within = within.clip(1e-9, 1 - 1e-9)  # so that round-off stays in the cell
        low = cells.edges[:, :-1].ravel()[places]
        high = cells.edges[:, 1:].ravel()[places]
        side = np.where(low > 0, -1, 1)  # each tail is worked out on its own side
        start = special.ndtr(np.minimum(side * low, side * high))
        x = np.empty_like(noise)
        x[:, cells.is_coarse] = side * special.ndtri(start + within * cells.masses.ravel()[places])
        x[:, ~cells.is_coarse] = self.gaussian.from_noise(noise[:, ~cells.is_coarse])
        return x

    def log_density(self, x: Array) -> Array:
        cells = self.cells
        with np.errstate(divide="ignore", invalid="ignore"):
            log_tilts = np.log(self.chances / cells.masses).ravel()
        coarse = log_tilts[cells.index(x)] - np.square(x[:, cells.is_coarse]) / 2
        return coarse.sum(axis=1) + self.gaussian.log_density(x[:, ~cells.is_coarse])


def _coarse_cuts(marginal: Marginal) -> Array:
    """The cuts around the likeliest value, or none if that is not very likely."""
    cuts = marginal.cuts
    if marginal.family != "table":
        return cuts[:0]
    masses = _mass_between(np.append(-np.inf, cuts[:-1]), cuts)
    mode = int(masses.argmax())
    if masses[mode] < Proposal.COARSE:
        return cuts[:0]
    near = cuts[max(mode - Proposal.CELLS_A_SIDE, 0) : mode + Proposal.CELLS_A_SIDE]
    return np.unique(near[np.abs(near) < FURTHEST_CUT])


def _mass_between(low: Array, high: Array) -> Array:
    """Of a standard normal, from the nearer tail so that it keeps its digits."""
    upper = special.ndtr(-low) - special.ndtr(-high)
    return np.where(low > 0, upper, special.ndtr(high) - special.ndtr(low))


def _places(values: Array, cuts: Array) -> Array:
    """Where each value falls among its input's row of ``cuts``, in a flat table of all cells."""
    n_inputs, n_cuts = cuts.shape
    places = np.tile(np.arange(n_inputs) * (n_cuts + 1), (len(values), 1))
    for column in cuts.T:
        places += values > column
    return places


def _normalised(table: Array) -> Array:
    return table / table.sum(axis=1, keepdims=True)
