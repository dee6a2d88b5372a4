"""A few statistics of the score at each step of one pilot run."""

import math

import numpy as np

from rareest._calibration import Tilt
from rareest._scale import safe_scale
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array

# The table's columns.
MEAN = 0  # of the score, under the tilt
VARIANCE = 1  # of the score, under the tilt
LOG_MASS = 2  # the tilt's normalising constant
SLOPE = 3  # of the regression of the score on the one before
SLOPE_VARIANCE = 4
NOISE = 5  # the variance of that regression's residuals
TILTED_NOISE = 6  # the same under the tilt
LAG = 7  # the bias of the self-normalised mean, to first order, with its sign changed
N_COLUMNS = 8

FEW_MOVES = 10  # too few to show how the noise grows
LEAST_SLOPE = 1e-3  # a step that forgets everything must still have a logarithm
LOG_MOST_PROFILE = 300  # the square of its exponential is still a float


def _upgrade(old: Fields, version: int) -> Fields:
    saw_negative, saw_positive = old.pop("signs")
    old["saw_zero"] = old.pop("zero_seen")
    return {**old, "saw_negative": saw_negative, "saw_positive": saw_positive, "unit": 1.0}


@stored(
    "score statistics",
    "table previous saw_negative saw_positive saw_zero growth unit",
    version=2,
    upgrade=_upgrade,
    formerly="Pilot",
)
class ScoreStatistics:
    """Row t of ``table`` is for the scores after step t."""

    def __init__(self, n_steps: int) -> None:
        self.table = np.zeros((n_steps + 1, N_COLUMNS))
        self.table[:, SLOPE] = 1.0
        self.previous: Array | None = None  # each particle's score one step ago
        self.saw_negative = self.saw_positive = self.saw_zero = False
        self.growth = np.zeros(3)  # sums for regressing log |noise| on log |score|
        self.unit = 1.0  # by which scores of an extreme size are divided

    @property
    def means(self) -> Array:
        return self.table[1:, MEAN]

    @property
    def noise(self) -> Array:
        return self.table[:, NOISE]

    @property
    def sign(self) -> float:
        return -1.0 if self.saw_negative else 1.0

    def summed_noise(self) -> Array:
        """The noise's variance summed over the steps, without and with the tilt."""
        return self.table[:, [NOISE, TILTED_NOISE]].sum(axis=0)

    def find_unit(self, score: Array) -> float:
        """The unit of the scores, which is fixed by the first ones that are not all 0."""
        if not self.table[:, [MEAN, VARIANCE]].any():
            self.unit = float(safe_scale(score))
        return self.unit

    def observe(self, t: int, score: Array, log_weights: Array) -> None:
        """Fill row t, from the particles' scores and their weights under the tilt."""
        row = self.table[t]
        top = log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        row[MEAN] = score[0] + weights @ (score - score[0]) / total  # exact if all are equal
        row[VARIANCE] = weights @ (score - row[MEAN]) ** 2 / total
        row[LOG_MASS] = top + math.log(total)
        low = score.min()
        high = score.max()
        self.saw_negative |= bool(low < 0)
        self.saw_positive |= bool(high > 0)
        self.saw_zero |= bool(low == 0 or high == 0)

        noise = score - score.mean()
        if self.previous is not None and np.ptp(self.previous) > 0:
            before = self.previous - self.previous.mean()
            squares = before @ before
            row[SLOPE] = before @ noise / squares
            noise = noise - row[SLOPE] * before
            row[SLOPE_VARIANCE] = (before**2) @ noise**2 / squares**2
            if not (self.saw_negative and self.saw_positive):
                self._observe_growth(self.previous, score)
        centred = noise - weights @ noise / total
        row[NOISE] = noise @ noise / len(noise)
        row[TILTED_NOISE] = weights @ centred**2 / total
        row[LAG] = weights**2 @ centred / total**2

    def moments(self) -> tuple[Array, Array, Array]:
        """The tilted mean and variance of the score at each step, and the log normaliser.

        A small population under a strong tilt lags behind the true mean, by the bias of a
        weighted average at each step, and its few lines hide the variance. Both are mended by
        adding up the steps' own contributions, each fading as the chain forgets.
        """
        mean, variance, log_mass = self.table[1:, [MEAN, VARIANCE, LOG_MASS]].T
        forgets = self.profile() is not None
        lag = added = 0.0
        for t, row in enumerate(self.table[1:]):
            slope = row[SLOPE] if forgets else 1.0
            lag = slope * lag + row[LAG]
            added = slope**2 * added + row[TILTED_NOISE]
            mean[t] += lag
            variance[t] = max(variance[t], added)
        return mean, variance, log_mass

    def power(self, threshold: float | None) -> float:
        """1, 1/2 or 0 (the logarithm), as the noise grows like score ** 0, 1/2 or 1."""
        squares, products, products_variance = self.growth
        has_other_sign = threshold is not None and threshold * self.sign <= 0
        if (self.saw_negative and self.saw_positive) or has_other_sign or squares == 0:
            return 1.0
        exponent = (products - 2 * math.sqrt(products_variance)) / squares  # two errors low
        if exponent < Tilt.EVEN_NOISE:
            return 1.0
        return 0.5 if exponent < Tilt.ROOT_NOISE or self.saw_zero else 0.0

    def memory(self) -> float:
        """In effect, the number of steps whose gains are still there at the end."""
        profile = self.profile()
        return len(self.table) - 1 if profile is None else float(profile[1:].clip(max=1).sum())

    def profile(self) -> Array | None:
        """The product of the one-step slopes from t to the end, unless it may well be 1."""
        slopes = np.clip(self.table[1:, SLOPE], LEAST_SLOPE, None)
        log_profile = _sums_from_the_end(np.log(slopes))
        errors = np.sqrt(_sums_from_the_end(self.table[1:, SLOPE_VARIANCE] / slopes**2))
        if (np.abs(log_profile) <= Tilt.FORGETS * errors + 1e-9).all():
            return None
        return np.exp(np.append(np.minimum(log_profile, LOG_MOST_PROFILE), 0.0))

    def _observe_growth(self, before: Array, after: Array) -> None:
        usable = (before != 0) & (after != before)
        if usable.sum() > FEW_MOVES:
            size = np.log(np.abs(before[usable]))
            change = np.log(np.abs(after - before)[usable])
            size -= size.mean()
            change -= change.mean()
            self.growth += [size @ size, size @ change, np.square(size * change).sum()]


def _sums_from_the_end(terms: Array) -> Array:
    return np.cumsum(terms[::-1])[::-1]
