"""The event as a surrogate sees it, from importance sampling on the surrogate alone.

With a predicted gap m ± s, a point is in the event with the chance π = Φ(m / s). True calls are
drawn from the inputs' law times h = min(1, 2 Φ(m / w)), where w is somewhat above s, and weighed by
1 / h. That is unbiased whatever the surrogate (Dubourg, Sudret and Deheeger, 2013), and one call
has the relative variance E[h] E[π / h] / E[π]² - 1.
"""

import math

import numpy as np
from scipy import optimize, special

from rareest._calibration import Choice, Surrogates
from rareest._kernels.random import Stream
from rareest._typing import Array
from rareest.estimators._points import effective_number, evenly_by_weight
from rareest.estimators.sampling._cells import Cells
from rareest.estimators.sampling._mixture import Mixture
from rareest.estimators.sampling._surrogate import Surrogate

DEFENSIVE = 0.25  # of the draws are wide, since the surrogate may grow a new region at any time
N_FITTED = 400  # points, for the next proposal
MOST_MISSES = 0.25  # of the true calls are spent beyond the event on purpose
LOG_FLOOR_RANGE = (-20, 0)  # of the least w, in the warped gap's units


class Forecast:
    """Weighted draws on the surrogate, and what they say of the value and of the true calls."""

    def __init__(
        self, surrogate: Surrogate, mixture: Mixture, cells: Cells | None, stream: Stream
    ) -> None:
        """``mixture`` is the last forecast's, and the cross-entropy method goes on from there."""
        self.surrogate = surrogate
        self.mixture = mixture
        self._stream = stream
        self._floor = 0.0  # the least w, where s is 0
        n_always, n_an_input = Surrogates.DRAWS
        n_draws = n_always + n_an_input * mixture.dim
        for _ in range(Surrogates.MOST_ROUNDS):
            self._u, self._log_ratios = self.mixture.draw(n_draws, stream)
            self._mean, self._deviation = surrogate.predict(self._u)
            log_weights = self._log_ratios + self._log_h(self._mean, self._deviation)
            best = np.argsort(-log_weights)[:N_FITTED]
            self.mixture = Mixture.fit(
                self._u[best], log_weights[best], stream, defensive=DEFENSIVE, cells=cells
            )
            if effective_number(special.softmax(log_weights)) > Surrogates.SETTLED:
                break
        self._log_chances = special.log_ndtr(self._mean / self._deviation)
        self.log_value = special.logsumexp(self._log_ratios + self._log_chances) - math.log(n_draws)

    def n_calls_for(self, rtol: float) -> float:
        """The true calls that this error would take, by the variance in the module's docstring."""
        log_h = self._log_h(self._mean, self._deviation)
        log_mass = special.logsumexp(self._log_ratios + log_h)
        log_second_moment = special.logsumexp(self._log_ratios + (self._log_chances - log_h))
        log_value = special.logsumexp(self._log_ratios + self._log_chances)
        variance = math.expm1(min(log_mass + log_second_moment - 2 * log_value, 100))
        return Choice.MARGIN * variance / rtol**2

    def candidates(self) -> Array:
        """Points whose side is in doubt, as often as they are likely."""
        log_doubts = special.log_ndtr(-np.abs(self._mean) / self._width(self._deviation))
        shares = special.softmax(self._log_ratios + log_doubts)
        rows = np.unique(evenly_by_weight(shares, Surrogates.CANDIDATES))
        return self._u[np.union1d(rows, np.argsort(-shares)[: Surrogates.CANDIDATES // 10])]

    def widen_for(self, rtol: float) -> None:
        """Raise w until enough of the true calls will miss for their scatter to be an error bar."""
        wanted = min(Surrogates.MISSES / least_calls(rtol), MOST_MISSES)

        def excess(log_floor: float) -> float:
            self._floor = math.exp(log_floor)
            shares = special.softmax(self._log_ratios + self._log_h(self._mean, self._deviation))
            return float(shares[self._mean < 0].sum()) - wanted

        lowest, highest = LOG_FLOOR_RANGE
        if excess(lowest) >= 0:
            log_floor = lowest
        elif excess(highest) > 0:
            log_floor = optimize.brentq(excess, lowest, highest, xtol=0.02)
        else:
            log_floor = highest
        self._floor = math.exp(log_floor)

    def draw(self, n: int) -> tuple[Array, Array]:
        """Independent points, and their log weights.

        Each is resampled from a block of draws of its own, and carries that block's mean weight.
        """
        u, log_ratios = self.mixture.draw(n * Surrogates.BLOCK, self._stream)
        log_h = self._log_h(*self.surrogate.predict(u))
        blocks = (log_ratios + log_h).reshape(n, -1)
        gumbels = -np.log(self._stream.exponential(blocks.size)).reshape(n, -1)
        rows = np.arange(n) * Surrogates.BLOCK + (blocks + gumbels).argmax(axis=1)
        return u[rows], special.logsumexp(blocks, axis=1) - math.log(Surrogates.BLOCK) - log_h[rows]

    def _width(self, deviation: Array) -> Array:
        return np.sqrt(Surrogates.CAUTION * deviation**2 + self._floor**2)

    def _log_h(self, mean: Array, deviation: Array) -> Array:
        return np.minimum(math.log(2) + special.log_ndtr(mean / self._width(deviation)), 0)


def least_calls(rtol: float) -> int:
    """The fewest true calls for this error: with k misses among n, it is about √k / (n - k)."""
    n = math.sqrt(Choice.MARGIN * Surrogates.MISSES) / rtol + Surrogates.MISSES / 2
    return max(math.ceil(n), Surrogates.LEAST_DRAWS)
