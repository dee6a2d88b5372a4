"""The potential for a final score whose noise is about the same in every state.

The chance is written h_t(x) = Φ((m_t(x) - threshold) / s_t). Here m_t is the expected final
score, fitted backwards one step at a time, m_t(x) = E[m_{t+1}(X_{t+1}) | x], and s_t² adds up
the variances v of the steps to come. So every transition of a pilot teaches something, though
few of them reach the event. Garnier's optimal twist is ½ log E[h_{t+1}² | x], which for normal
steps is, up to slowly varying terms, log Φ((m_t(x) - threshold) / √(s_{t+1}² + 2 v_t)).
"""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from rareest._calibration import Learning
from rareest._errors import ModelError
from rareest._scale import safe_scale
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.guides._potentials import FrozenPotential, Moment, Twist
from rareest.guides._regression import Regression
from rareest.models._calls import as_plain_array
from rareest.models._process import Process

# For each step of a pilot run: the particles' features after it, and which of them were selected.
Transitions = list[list[Array]]

N_BINS = 500  # over the range of the noise; each is about a fiftieth of a deviation wide
N_TILTS = 40  # at which the tilted mean of the noise is tabulated
LEAST_WIDTH = 1e-3  # of the greatest; a step without noise would otherwise divide by 0
LOWEST_Z = -1e3  # keeps the twist finite, even at a score of -inf


def outlook_features(x: Array, score: Array) -> Array:
    """A row for each particle: its coordinates, with 0 for any that is not finite, and score."""
    states = as_plain_array(x)
    if states.dtype.kind not in "biuf":
        raise ModelError("LearnedPotential needs states that are real numbers or arrays of them")
    features = np.empty((len(x), math.prod(states.shape[1:]) + 1), order="F")
    features[:, :-1] = states.reshape(len(x), -1)
    if not np.isfinite(features[:, :-1]).all():
        np.nan_to_num(features[:, :-1], copy=False, posinf=0, neginf=0)
    features[:, -1] = score
    return features


@stored("outlook potential", "units threshold at_any_time means widths unevenness")
class OutlookPotential(FrozenPotential):
    """The twist log Φ((m_t(x) - threshold) / widths[t]), where ``means[t]`` is the *outlook* m_t.

    ``unevenness`` is the relative change of the noise's variance over one standard deviation of
    the outlook. Where it is large, this potential does not suit the model.
    """

    @one_thread()
    def __init__(self, pilots: list[Transitions], process: Process, regressor: Any) -> None:
        first_features, _ = pilots[0][0]
        last_features, _ = pilots[0][-1]
        self.units = safe_scale(last_features, axis=0)
        self.threshold = process.goal.last_level / self.units[-1]
        self.at_any_time = process.goal.at_any_time
        self.means: dict[int, Regression] = {}
        residuals: dict[int, Array] = {}
        covariance = 0.0  # of the squared noise with the standardised outlook, summed over time
        for t in range(process.n_steps - 1, 0, -1):
            parents = [features[selected] for features, selected in (p[t - 1] for p in pilots)]
            before = np.concatenate(parents) / self.units
            after = np.concatenate([pilot[t][0] for pilot in pilots]) / self.units
            following = self._outlook(t + 1, after)
            self.means[t] = Regression(before, following, regressor)
            residuals[t] = self.means[t].residuals
            outlook = self.means[t].predict(before)
            if outlook.std() > 0:
                noise = following - outlook
                covariance += np.mean(noise**2 * (outlook - outlook.mean())) / outlook.std()
        first = self._outlook(1, first_features / self.units)
        residuals[0] = first - first.mean()

        variances = np.array([np.mean(residuals[t] ** 2) for t in range(process.n_steps)])
        self.unevenness = float(abs(covariance) / (variances.sum() or 1.0))
        variances *= _tail_correction(residuals, variances, self.threshold - first.mean())
        widths = np.sqrt(np.cumsum(variances[::-1])[::-1] + variances)
        self.widths = widths.clip(LEAST_WIDTH * widths.max() or 1.0)

    @property
    def n_steps(self) -> int:
        return len(self.widths)

    def _outlook(self, t: int, features: Array) -> Array:
        """m_t. For a maximum, the present score counts too."""
        score = features[:, -1]
        if t not in self.means:
            return score
        expected = self.means[t].predict(features)
        return np.maximum(expected, score) if self.at_any_time else expected

    def _twist(self, now: Moment) -> Twist:
        features = outlook_features(now.x, now.score) / self.units
        z = (self._outlook(now.t, features) - self.threshold) / self.widths[now.t]
        twist = special.log_ndtr(z.clip(LOWEST_Z))
        if self.at_any_time:
            twist[features[:, -1] >= self.threshold] = 0.0
        return Twist(twist)


def _tail_correction(residuals: dict[int, Array], variances: Array, gap: float) -> float:
    """The factor on the variances with which normal steps need the same tilt as the real ones."""
    deviations = np.sqrt(variances[variances > 0])
    if gap <= 0 or not len(deviations):
        return 1.0
    standard = [values / math.sqrt(variances[t]) for t, values in residuals.items() if variances[t]]
    pooled = np.concatenate(standard)
    # The mean of each of many narrow bins stands for its values.
    bins = ((pooled - pooled.min()) * (N_BINS / (np.ptp(pooled) or 1.0))).astype(int)
    counts = np.bincount(bins)
    values = np.bincount(bins, pooled)[counts > 0] / counts[counts > 0]
    normal_tilt = gap / variances.sum()
    tilts = np.linspace(0, 3 * normal_tilt * deviations.max(), N_TILTS)  # past MAX_TILT_RATIO
    means = special.softmax(np.outer(tilts, values) + np.log(counts[counts > 0]), axis=1) @ values

    def shortfall(ratio: float) -> float:
        """What the real steps leave of the gap, at this multiple of the normal tilt."""
        return gap - deviations @ np.interp(ratio * normal_tilt * deviations, tilts, means)

    if shortfall(0) <= 0:
        return 1.0
    if shortfall(Learning.MAX_TILT_RATIO) > 0:  # steps so bounded that the sample cannot say
        return 1 / Learning.MAX_TILT_RATIO
    return 1 / optimize.brentq(shortfall, 0, Learning.MAX_TILT_RATIO)
