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

WEIGHTS = special.softmax(-(SCORES**2) / 2)  # a mean over a law is WEIGHTS @ its quantiles
NUDGE = 1e-4  # the relative step in a shape parameter, for a central difference
RESOLVED = 1e-9  # of a quantile; a smaller step to the next is lost in round-off
MOST_IN_FAR_TAIL = 1e-6  # the share of the variance that may lie in the last unit of SCORES
SINGULAR = 1e-9  # a correlation matrix with a smaller singular value has no inverse
UNRELATED = 1e-12  # a smaller entry of that inverse is round-off
MOMENTS = ("mean", "std")


class NoSensitivity(ValueError):
    """The run cannot show how the probability changes with this input's mean or spread."""


def column_of(laws: InputLaws, key: Any) -> int:
    """The column of an input that is given by its name, its printed label or its number."""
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


class LogDensityDerivatives:
    """Rubinstein's score function, at each of some points in physical units."""

    def __init__(self, laws: InputLaws, points: Any) -> None:
        self._laws = laws
        self._x = points if laws.names is None else in_columns(points, laws.names)
        self._scores: dict[int, Array] = {}

    def by_moment(self, column: int, moment: str) -> Array:
        """The derivative of the log density by one input's mean or standard deviation."""
        law = self._law(column, asked=column)
        inside = _resolved(law)
        x_by_moment = _quantiles_by_moment(law, moment, self._name(column))
        x_by_z = CubicSpline(SCORES[inside], law.quantiles[inside])(SCORES[inside], 1)
        v = CubicSpline(SCORES[inside], -x_by_moment[inside] / x_by_z)
        z = self._scores_of(column, asked=column)
        return v(z, 1) + v(z) * self._copula_slope(column)

    def per_std(self, column: int, moment: str) -> Array:
        """The same times the input's standard deviation, so that inputs can be compared."""
        derivatives = self.by_moment(column, moment)
        quantiles = self._law(column, asked=column).quantiles
        return derivatives * _std(quantiles - WEIGHTS @ quantiles)

    def _copula_slope(self, column: int) -> Array:
        """∂/∂z log p, for this input's normal score z."""
        first, stop, correlation, df = self._copula(column)
        z = self._scores_of(column, asked=column)
        if correlation is None:
            return -z
        if np.linalg.matrix_rank(correlation, SINGULAR) < len(correlation):
            raise NoSensitivity("the inputs' correlation is singular, so they have no density")
        precision = np.linalg.inv(correlation)
        place = column - first
        is_gaussian = df == np.inf
        related = np.arange(stop - first)
        if is_gaussian:  # only the inputs that are correlated with this one need a law
            related = np.flatnonzero(np.abs(precision[place]) > UNRELATED)
        scores = np.column_stack([self._scores_of(first + int(k), column) for k in related])
        if is_gaussian:
            return -scores @ precision[place][related]
        return _student_copula_slope(scores, place, precision, df) - z

    def _copula(self, column: int) -> tuple[int, int, Array | None, float]:
        for first, stop, correlation, df in self._laws.copulas:
            if first <= column < stop:
                return first, stop, correlation, df
        raise NoSensitivity(
            f"{self._name(column)} is under a copula that is neither Gaussian nor Student's: "
            "fit again with its parameter changed"
        )

    def _scores_of(self, column: int, asked: int) -> Array:
        """The normal scores of a column, which the sensitivity to the input ``asked`` needs."""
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


def _student_copula_slope(scores: Array, place: int, precision: Array, df: float) -> Array:
    """The derivative of the log density of Student's copula by the normal score in ``place``."""
    t = np.sign(scores) * stats.t.isf(special.ndtr(-np.abs(scores)), df)
    own = t[:, place]
    distances = np.einsum("ij,ij->i", t @ precision, t)
    joint_by_t = -(df + len(precision)) * (t @ precision[place]) / (df + distances)
    marginal_by_t = -(df + 1) * own / (df + own**2)
    t_by_z = np.exp(stats.norm.logpdf(scores[:, place]) - stats.t.logpdf(own, df))
    return (joint_by_t - marginal_by_t) * t_by_z


def _std(centred: Array) -> float:
    return float(np.hypot.reduce(np.sqrt(WEIGHTS) * centred))


def _resolved(law: InputLaw) -> Array:
    """Which quantiles are finite, and differ from the one before by more than round-off."""
    x = law.quantiles
    return np.append(True, np.diff(x) > RESOLVED * np.abs(x[1:])) & np.isfinite(x)


def _quantiles_by_moment(law: InputLaw, moment: str, name: str) -> Array:
    """The derivative of each quantile by the mean or the std, while the other stays fixed."""
    by_parameters = _quantiles_by_parameters(law, name)
    with np.errstate(all="ignore"):
        centred = law.quantiles - WEIGHTS @ law.quantiles
        std = _std(centred)
        variance_shares = WEIGHTS * (centred / std) ** 2
    if not variance_shares[np.abs(SCORES) > SCORES[-1] - 1].sum() < MOST_IN_FAR_TAIL:
        raise NoSensitivity(f"{name} has too heavy a tail for a standard deviation")
    moments_by_parameters = np.array([WEIGHTS, WEIGHTS * centred / std]) @ by_parameters
    return by_parameters @ np.linalg.inv(moments_by_parameters)[:, MOMENTS.index(moment)]


def _quantiles_by_parameters(law: InputLaw, name: str) -> Array:
    """The quantiles' derivatives by two parameters that leave the support as it is, in columns."""
    x = law.quantiles
    low, high = law.support
    if (low, high) == (-np.inf, np.inf):  # the location and the scale
        return np.column_stack([np.ones(len(x)), x - x[len(x) // 2]])
    if law.family in ("from_data", "lognorm"):  # the location and the scale of a logarithm
        above = (x - low).clip(1e-300)
        return np.column_stack([above, special.xlogy(above, above / above[len(x) // 2])])

    family = getattr(stats, law.family or "", None)
    if isinstance(family, stats.rv_continuous):
        slopes = [_quantiles_by_shape(family, law, k) for k in range(len(law.shapes))]
        is_half_line = set(np.abs(family.support(*law.shapes))) == {0, np.inf}
        if is_half_line:  # which a change of scale leaves in place
            slopes.insert(0, x - law.loc)
        if len(slopes) == 2 and all(np.isfinite(slope).all() for slope in slopes):
            return np.column_stack(slopes)
    raise NoSensitivity(
        f"the mean and the spread of {name} do not fix a law of its family with the same support, "
        "and the run shows nothing beyond that: fit again with the parameter changed, or use a "
        "lognormal, Weibull, gamma or beta law"
    )


def _quantiles_by_shape(family: Any, law: InputLaw, k: int) -> Array:
    """The quantiles' derivatives by the logarithm of shape k; NaN if that moves the support."""
    ends = []
    tails = special.ndtr(-np.abs(SCORES))
    for factor in (1 - NUDGE, 1 + NUDGE):
        shapes = np.array(law.shapes)
        shapes[k] *= factor
        if family.support(*shapes) != family.support(*law.shapes):
            return np.full(len(SCORES), np.nan)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            quantiles = np.where(SCORES > 0, family.isf(tails, *shapes), family.ppf(tails, *shapes))
        ends.append(quantiles)
    return law.scale * (ends[1] - ends[0]) / (2 * NUDGE)
