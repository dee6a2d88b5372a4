"""Fit the chance h of the event, given the state and the time, to a pilot's segments.

The true h is a martingale: it is 1 in the event, 0 where a path has ended outside it, and elsewhere
the mean of h at the ends of a segment. So with log h = θ·φ, the fit solves

    sum over segments of ω φ(x) (R - 1) = 0,    R = sum over its ends x' of (w' / w) h(x') / h(x)

by Newton's method. That is least-squares temporal differences (Bradtke and Barto, 1996) on the
logarithm, so every segment teaches something, and 1e-30 is resolved as well as 0.1. The weight ω
follows w h, the segment's own part in the event, since the equation is unstable far from those.
"""

import math

import numpy as np
from scipy import sparse, special

from rareest._calibration import Chance
from rareest._threads import one_thread
from rareest._typing import Array, Function
from rareest.guides._hinge_network import HingeNetwork
from rareest.guides._segments import Segments
from rareest.models._goals import Goal

SCORE, LOG_TIME_LEFT = -3, -1  # columns of the features
LOG_NOTHING = -700.0  # stands for log 0; its exponential is still a float
LOG_MOST_GAIN = 30  # of one end over its segment's beginning, so that the sums stay finite
HUGE = 1e300  # stands for an infinite score
LAST_SHARE = 1 / 30  # of a chain, whose segments are all kept: the event is defined there


@one_thread()
def fit_chance(
    segments: Segments, goal: Goal, first_guess: Function, rng: np.random.Generator
) -> HingeNetwork:
    """Fit log h, starting from ``first_guess``, which maps features to a log chance."""
    segments = thinned(segments, rng)
    guess = first_guess(segments.features)
    network = HingeNetwork.placed_on(segments.features, guess, rng)
    equation = Martingale(segments, goal, network)
    coefficients = equation.nearest_to(guess)
    for _ in range(Chance.NEWTON_STEPS):
        coefficients = coefficients + equation.newton_step(coefficients)
    return network.with_coefficients(coefficients)


def thinned(segments: Segments, rng: np.random.Generator) -> Segments:
    """About ``MAX_SEGMENTS`` at random, and all the starts and the last segments of a chain."""
    if len(segments) <= Chance.MAX_SEGMENTS:
        return segments
    log_time_left = segments.features[:, LOG_TIME_LEFT]
    is_kept = rng.random(len(segments)) < Chance.MAX_SEGMENTS / len(segments)
    if log_time_left.any():
        is_kept |= log_time_left < log_time_left.max() + math.log(LAST_SHARE)
    return segments.only(is_kept | segments.is_start)


class Martingale:
    """The equation of this module's docstring, for the coefficients θ of one network."""

    def __init__(self, segments: Segments, goal: Goal, network: HingeNetwork) -> None:
        self._segments = segments
        self._before = network.design(segments.features)  # φ(x)
        self._after = network.design(segments.end_features)  # φ(x')
        self._log_weights = np.log(segments.weights)
        self._ratios = segments.end_weights / segments.weights[segments.owners]  # w' / w
        self._ended, self._log_outcomes = _outcomes(segments, goal)
        self._is_hinge = np.zeros(len(network.coefficients), bool)
        self._is_hinge[len(network.columns) : -1] = True

    def nearest_to(self, values: Array) -> Array:
        """The θ that fits these values of log h, by ridge regression."""
        gram = (self._before.T @ self._before).astype(float)
        gram[np.diag_indices(len(gram))] += Chance.RIDGE / 3 * len(values)
        # With few distinct states, single precision can leave it singular in spite of the ridge.
        return np.linalg.lstsq(gram, self._before.T @ values.astype(np.float32))[0]

    def residuals(self, coefficients: Array) -> tuple[Array, Array]:
        """R - 1 and ω, for each segment."""
        residuals, relevance, *_ = self._terms(coefficients)
        return residuals, relevance

    def newton_step(self, coefficients: Array) -> Array:
        """The change of θ, damped, and shortened if it would change log h by too much."""
        residuals, relevance, gains, end_gains = self._terms(coefficients)
        n_ends = len(end_gains)
        owners = self._segments.owners
        by_owner = sparse.csc_array(
            (end_gains * relevance[owners], owners, np.arange(n_ends + 1)), (len(gains), n_ends)
        )
        # The gradient of ω R for each segment, with ω held fixed.
        slopes = by_owner @ self._after
        slopes -= (relevance * (gains + np.float32(Chance.DAMPING)))[:, None] * self._before

        ridge = Chance.RIDGE * float(relevance.sum())
        jacobian = ridge * np.eye(len(coefficients)) - self._before.T @ slopes
        right = self._before.T @ (relevance * residuals) - ridge * coefficients * self._is_hinge
        step = np.linalg.lstsq(jacobian, right)[0]
        # A large change of log h, as a part of the segments shows it.
        length = np.quantile(np.abs(self._before[::20] @ step), 0.9)
        return step * min(1, Chance.LONGEST_STEP / (length or 1))

    def _terms(self, coefficients: Array) -> tuple[Array, ...]:
        """R - 1, ω and R for each segment; and each end's part in R, where it depends on θ."""
        owners = self._segments.owners
        theta = coefficients.astype(np.float32)
        before = (self._before @ theta).astype(float)
        fitted = self._after @ theta
        starts = before[self._segments.is_start]
        log_probability = special.logsumexp(starts) - math.log(len(starts))
        floor = log_probability + Chance.LOG_FLOOR
        after = np.where(self._ended, self._log_outcomes, fitted).clip(min(floor, 0), 0)

        end_gains = self._ratios * np.exp(np.minimum(after - before[owners], LOG_MOST_GAIN))
        gains = np.bincount(owners, end_gains, len(before))
        # Beyond the cap c, R counts as c (1 + log(R / c)), whose derivative is ``kept``.
        kept = np.minimum(math.exp(Chance.LOG_CAP) / (gains + 1e-30), 1)
        residuals = gains * kept * (1 - np.log(kept)) - 1
        depends_on_theta = ~self._ended & (after == fitted)
        end_gains *= kept[owners] * depends_on_theta

        terms = residuals, _relevance(self._log_weights + before), gains * kept, end_gains
        return tuple(term.astype(np.float32) for term in terms)


def _relevance(log_parts: Array) -> Array:
    """ω, from log(w h). It is 1 for the segments with the largest parts in the event."""
    large = np.quantile(log_parts[::7], Chance.FULL_RELEVANCE)  # a seventh of them is enough
    relevance = np.exp(Chance.RELEVANCE_POWER * (log_parts - large).clip(-100, 0))
    return relevance.clip(Chance.LEAST_RELEVANCE)


def _outcomes(segments: Segments, goal: Goal) -> tuple[Array, Array]:
    """Which ends are known, and log h there. A pilot that falls short gets an easier event."""
    score = np.nan_to_num(segments.end_features[:, SCORE], posinf=HUGE, neginf=-HUGE)
    if not goal.at_any_time:
        ended = segments.ended
        slope = _tail_slope(score[ended], segments.end_weights[ended])
        shortfall = np.minimum(score - np.clip(goal.last_level, -HUGE, HUGE), 0)
        with np.errstate(over="ignore"):
            return ended, (Chance.SOFTNESS * slope * shortfall).clip(LOG_NOTHING / 4)
    hit = segments.hit
    if hit.sum() < Chance.FEWEST_HITS:
        highest = np.sort(score)[-2 * Chance.FEWEST_HITS :]
        hit = hit | (score >= highest[0])
    return segments.ended | hit, np.where(hit, 0.0, LOG_NOTHING)


def _tail_slope(scores: Array, weights: Array) -> float:
    """The rate at which the log tail falls, over the outer half of the decades that it spans."""
    order = np.argsort(-scores)
    log_tail = np.log(np.cumsum(weights[order]) / weights.sum())
    outer = min(Chance.FEWEST_HITS, len(order) - 1)
    inner = min(int(np.searchsorted(log_tail, log_tail[outer] / 2)), len(order) - 1)
    width = scores[order[outer]] - scores[order[inner]] or np.ptp(scores)
    return float(max(log_tail[inner] - log_tail[outer], 1) / width) if width > 0 else 0.0
