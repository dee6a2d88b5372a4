"""The derivative of log P by an input's mean or standard deviation, from the sample at hand.

It is the mean, given the event, of the same derivative of the inputs' log density (Rubinstein,
1986). Let v(z) be the rate at which the parameter changes the normal score z of a fixed value.
Then that derivative is v'(z) + v(z) ∂/∂z log p, where p is the joint density of the scores.

The other of the two moments stays as it is, and so do the copula and the laws given this input.
"""

import warnings
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline, PchipInterpolator

from rareest._names import in_columns, label_of
from rareest._typing import Array
from rareest.results._input_laws import SCORES, InputLaw, InputLaws

WEIGHTS = special.softmax(-(SCORES**2) / 2)
NUDGE = 1e-4  # relative, of a parameter
RESOLVED = 1e-9  # of a quantile; a smaller step to the next is lost in round-off
LIGHT = 1e-6  # of the variance may lie in the last unit of the scores
MOMENTS = ("mean", "std")


class NoSensitivity(ValueError):
    """This input has none."""


def column_of(laws: InputLaws, key: Any) -> int:
    labels = list(map(label_of, laws.keys))
    if key in laws.keys:
        return laws.keys.index(key)
    if key in labels:
        return labels.index(key)
    if isinstance(key, int | np.integer) and -len(labels) <= key < len(labels):
        return int(key) % len(labels)
    raise ValueError(
        f"input must be a number below {len(labels)}, or one of {labels[:30]}; got {key!r}"
    )


class DensitySlopes:
    """At some physical points."""

    def __init__(self, laws: InputLaws, points: Any) -> None:
        self._laws = laws
        self._x = points if laws.names is None else in_columns(points, laws.names)
        self._scores: dict[int, Array] = {}

    def __call__(self, column: int, moment: str) -> Array:
        law = self._law(column, column)
        inside = _resolved(law)
        by_parameters = _quantile_slopes(law, self._name(column))
        with np.errstate(all="ignore"):
            centred = law.quantiles - WEIGHTS @ law.quantiles
            spread = _std(centred)
            terms = WEIGHTS * (centred / spread) ** 2
        if not terms[np.abs(SCORES) > SCORES[-1] - 1].sum() < LIGHT:
            raise NoSensitivity(
                f"{self._name(column)} has too heavy a tail for a standard deviation"
            )
        of_moments = np.array([WEIGHTS, WEIGHTS * centred / spread]) @ by_parameters
        by_moment = by_parameters @ np.linalg.inv(of_moments)[:, MOMENTS.index(moment)]

        slopes = CubicSpline(SCORES[inside], law.quantiles[inside])(SCORES[inside], 1)
        rate = CubicSpline(SCORES[inside], -by_moment[inside] / slopes)
        z = self._scores_of(column, column)
        return rate(z, 1) + rate(z) * self._copula_slope(column)

    def _copula_slope(self, column: int) -> Array:
        """∂/∂z log p."""
        found = [copula for copula in self._laws.copulas if copula[0] <= column < copula[1]]
        if not found:
            raise NoSensitivity(
                f"{self._name(column)} is under a copula that is neither Gaussian nor Student's: "
                "fit again with its parameter changed"
            )
        ((first, stop, correlation, df),) = found
        z = self._scores_of(column, column)
        if correlation is None:
            return -z
        if np.linalg.matrix_rank(correlation, 1e-9) < len(correlation):
            raise NoSensitivity("the inputs' correlation is singular, so they have no density")
        precision = np.linalg.inv(correlation)
        row = precision[column - first]
        tied = np.flatnonzero((np.abs(row) > 1e-12) | (df < np.inf))
        scores = np.column_stack([self._scores_of(first + int(k), column) for k in tied])
        if df == np.inf:
            return -scores @ row[tied]
        t = np.sign(scores) * stats.t.isf(special.ndtr(-np.abs(scores)), df)
        own = t[:, column - first]
        by_t = -(df + stop - first) * (t @ row) / (df + np.einsum("ij,ij->i", t @ precision, t))
        t_slope = np.exp(stats.norm.logpdf(z) - stats.t.logpdf(own, df))
        return (by_t + (df + 1) * own / (df + own**2)) * t_slope - z

    def _scores_of(self, column: int, asked: int) -> Array:
        if column not in self._scores:
            law = self._law(column, asked)
            inside = _resolved(law)
            known = law.quantiles[inside]
            x = self._x[:, column].clip(known[0], known[-1])
            self._scores[column] = PchipInterpolator(known, SCORES[inside])(x)
        return self._scores[column]

    def _law(self, column: int, asked: int) -> InputLaw:
        law = self._laws.laws[self._laws.indices[column]]
        if isinstance(law, str):
            tie = "" if column == asked else f"{self._name(asked)} is correlated with another, and "
            raise NoSensitivity(
                f"{tie}{self._name(column)} is {law}, so the run shows nothing of another mean or "
                "spread: fit again with that changed"
            )
        return law

    def _name(self, column: int) -> str:
        return f"input {label_of(self._laws.keys[column])}"


def spread_of_input(laws: InputLaws, column: int) -> float:
    law = laws.laws[laws.indices[column]]
    assert isinstance(law, InputLaw)
    return _std(law.quantiles - WEIGHTS @ law.quantiles)


def _std(centred: Array) -> float:
    return float(np.hypot.reduce(np.sqrt(WEIGHTS) * centred))


def _resolved(law: InputLaw) -> Array:
    x = law.quantiles
    return np.append(True, np.diff(x) > RESOLVED * np.abs(x[1:])) & np.isfinite(x)


def _quantile_slopes(law: InputLaw, name: str) -> Array:
    """By two parameters that leave the support as it is, in two columns."""
    x = law.quantiles
    low, high = law.support
    if (low, high) == (-np.inf, np.inf):
        return np.column_stack([np.ones(len(x)), x - x[len(x) // 2]])
    if law.family in ("from_data", "lognorm"):  # the location and the scale of a logarithm
        above = (x - low).clip(1e-300)
        return np.column_stack([above, special.xlogy(above, above / above[len(x) // 2])])

    family = getattr(stats, law.family or "", None)
    if isinstance(family, stats.rv_continuous):
        slopes = [_by_shape(family, law, k) for k in range(len(law.shapes))]
        if set(np.abs(family.support(*law.shapes))) == {0, np.inf}:
            slopes.insert(0, x - law.loc)
        if len(slopes) == 2 and all(np.isfinite(slope).all() for slope in slopes):
            return np.column_stack(slopes)
    raise NoSensitivity(
        f"the mean and the spread of {name} do not fix a law of its family with the same support, "
        "and the run shows nothing beyond that: fit again with the parameter changed, or use a "
        "lognormal, Weibull, gamma or beta law"
    )


def _by_shape(family: Any, law: InputLaw, k: int) -> Array:
    """NaN if that moves the support."""
    ends = []
    tails = special.ndtr(-np.abs(SCORES))
    for factor in (1 - NUDGE, 1 + NUDGE):
        shapes = np.array(law.shapes)
        shapes[k] *= factor
        if family.support(*shapes) != family.support(*law.shapes):
            return np.full(len(SCORES), np.nan)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            ends.append(
                np.where(SCORES > 0, family.isf(tails, *shapes), family.ppf(tails, *shapes))
            )
    return law.scale * (ends[1] - ends[0]) / (2 * NUDGE)
