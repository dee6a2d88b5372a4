"""A function of the state, the score and the time: a linear part plus hinges max(a·z - b, 0).

It is linear in its coefficients, and so quick to fit. It takes a few tens of nanoseconds to
evaluate, and beyond the data it goes on straight for a little way, and then stays flat.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.linear_model import Ridge

from rareest._calibration import Chance
from rareest._scale import safe_scale
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.models._contents import folded_table
from rareest.models.compiled._functions import CythonFunction

N_PROBED = 4000  # points that place the hinges
N_RANKED = 1000  # of those, whose quantiles are the knots
N_EXTRA = 3  # features after the coordinates: the score, the time, and log(1 + time left)
MARGIN = 0.5  # standard deviations beyond the data, after which a feature is held
FEW_FEATURES = 6  # with more, oblique hinges lean towards the features that the trend uses


def coordinates_of(x: Array) -> Array:
    """A row of floats for each state."""
    table = x.reshape(len(x), -1) if x.dtype.kind in "biuf" else folded_table(x).real
    return np.ascontiguousarray(table, np.float64)


def features_of(x: Array, score: Array, t: int, horizon: int) -> Array:
    """The coordinates unless they are too many, the score, the time, and log(1 + time left)."""
    coordinates = coordinates_of(x)
    # An object's table is wide, but mostly padding, which the network leaves out.
    are_few = coordinates.shape[1] <= Chance.MAX_COORDINATES or x.dtype.hasobject
    n_kept = coordinates.shape[1] if are_few else 0
    features = np.empty((len(x), n_kept + N_EXTRA))
    features[:, :n_kept] = coordinates[:, :n_kept]
    features[:, n_kept] = score
    features[:, n_kept + 1 :] = t, np.log1p(horizon - t)
    return features


@stored("hinge network", "width columns low high centre scale directions knots coefficients")
@dataclass(frozen=True, eq=False)
class HingeNetwork:
    """The features ``columns`` are clipped to ``low`` and ``high``, and standardised to give z."""

    width: int  # of the table of features
    columns: Array  # those that vary; the next four arrays have an item for each
    low: Array
    high: Array
    centre: Array
    scale: Array
    directions: Array  # a column for each hinge
    knots: Array
    coefficients: Array  # of the features, of the hinges, and a constant

    @classmethod
    def placed_on(cls, features: Array, values: Array, rng: np.random.Generator) -> Self:
        """Hinges that suit a function like ``values``. The coefficients are left at 0."""
        rows = rng.choice(len(features), N_PROBED)
        probed = np.where(np.isfinite(features[rows]), features[rows], 0.0)
        unit = safe_scale(probed, axis=0)
        spread = (probed / unit).std(axis=0) * unit
        centre = (probed / unit).mean(axis=0) * unit
        varies = spread > 1e-12 * np.abs(centre)  # by more than round-off
        columns = np.flatnonzero(varies)[-(Chance.MAX_COORDINATES + N_EXTRA) :]
        known = features[:, columns]
        is_finite = np.isfinite(known)
        low = known.min(axis=0, initial=np.inf, where=is_finite) - MARGIN * spread[columns]
        high = known.max(axis=0, initial=-np.inf, where=is_finite) + MARGIN * spread[columns]
        z = (probed[:, columns] - centre[columns]) / spread[columns]
        directions, knots = _hinges_for(z, values[rows], rng)
        return cls(
            width=features.shape[1],
            columns=columns,
            low=low,
            high=high,
            centre=centre[columns],
            scale=spread[columns],
            directions=directions,
            knots=knots,
            coefficients=np.zeros(len(columns) + len(knots) + 1),
        )

    @classmethod
    @one_thread()
    def fitted_to(
        cls, features: Array, values: Array, weights: Array, rng: np.random.Generator
    ) -> Self:
        """A network fitted by weighted least squares. The weights sum to 1."""
        network = cls.placed_on(features, values, rng)
        ridge = Ridge(Chance.RIDGE).fit(network.design(features).astype(float), values, weights)
        ridge.coef_[-1] = ridge.intercept_
        return network.with_coefficients(ridge.coef_)

    def with_coefficients(self, coefficients: Array) -> Self:
        return replace(self, coefficients=coefficients)

    def standardised(self, features: Array) -> Array:
        held = np.fmin(np.fmax(features[:, self.columns], self.low), self.high)
        return ((held - self.centre) / self.scale).astype(np.float32)

    def design(self, features: Array) -> Array:
        """The design matrix: a row for each point, and a column for each coefficient."""
        z = self.standardised(features)
        design = np.ones((len(z), len(self.coefficients)), np.float32)
        design[:, : z.shape[1]] = z
        rise = z @ self.directions.astype(np.float32)
        rise -= self.knots.astype(np.float32)
        np.maximum(rise, 0, out=design[:, z.shape[1] : -1])
        return design

    def predict(self, features: Array) -> Array:
        return (self.design(features) @ self.coefficients.astype(np.float32)).astype(float)

    def compiled(self, dim: int, offsets: Array) -> CythonFunction:
        """The network less an offset for each time, for states of ``dim`` coordinates.

        hinges.pyx gives the layout of the data.
        """
        n_features = len(self.columns)
        linear, hinged, constant = np.split(self.coefficients, [n_features, -1])
        n_kept = self.width - N_EXTRA
        columns = np.where(self.columns < n_kept, self.columns, self.columns - n_kept + dim)
        features = [columns, self.low, self.high, self.centre, 1 / self.scale, linear]
        data = [
            [dim, n_features, len(self.knots), len(offsets) - 1],
            constant - offsets,
            np.column_stack(features).ravel(),
            np.column_stack([self.directions.T, self.knots, hinged]).ravel(),
        ]
        return CythonFunction("rareest._kernels.hinges", "log_chance", np.concatenate(data))


def _hinges_for(z: Array, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Directions and knots of hinges: along each axis, along the linear trend, and oblique ones.

    An oblique direction is the difference of two points, with a random factor on each feature.
    The knots are at quantiles of the points.
    """
    n, d = z.shape
    if not d:
        return np.empty((0, 0)), np.empty(0)
    trend = np.linalg.lstsq(z, values - values.mean(), rcond=1e-5)[0]
    n_knots = math.ceil(Chance.AXIS_HINGES / d)
    first, second = rng.choice(n, (2, Chance.OBLIQUE_HINGES))
    even_part = 1 if d <= FEW_FEATURES else 0.2  # that each feature gets, beside its own trend
    leaning = np.abs(trend) + np.abs(trend).mean() * even_part
    oblique = (z[first] - z[second]) * leaning * rng.standard_normal((len(first), d))
    groups = [
        (np.eye(d).repeat(n_knots, axis=0), np.tile(_middles(n_knots), d)),
        (np.tile(trend, (Chance.TREND_HINGES, 1)), _middles(Chance.TREND_HINGES)),
        (oblique, rng.uniform(0.05, 0.95, len(oblique))),
    ]
    directions, levels = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    directions = directions.T / (np.linalg.norm(directions, axis=1) + 1e-9)
    ranked = np.sort(z[:N_RANKED] @ directions, axis=0)
    return directions, ranked[(levels * len(ranked)).astype(int), np.arange(len(levels))]


def _middles(count: int) -> Array:
    """The midpoints of ``count`` equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count
