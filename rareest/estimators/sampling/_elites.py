"""The best draws of the cross-entropy method's last few rounds, to which it fits its proposal."""

import math

import numpy as np

from rareest._calibration import Proposal
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators._points import effective_number
from rareest.estimators.sampling._mixture import Mixture

Round = tuple[float, float, int]  # the level, the effective number of the elite, the clusters


@stored("elites", "mixture recent rounds level n_arrived n_stalled", formerly="Learning")
class Elites:
    """The state of the learning, from round to round."""

    def __init__(self, dim: int) -> None:
        self.mixture = Mixture.isotropic(dim)
        self.recent: list[list[Array]] = []  # for each round: points, scores and log weights
        self.rounds: list[Round] = []
        self.level = -math.inf  # the highest so far
        self.n_arrived = 0  # rounds whose level was the threshold
        self.n_stalled = 0  # rounds in a row without a higher level

    def is_settled(self) -> bool:
        """Two rounds at the threshold: the second corrects a fit to the first few hits."""
        is_given_up = self.n_stalled >= Proposal.PATIENCE or len(self.rounds) >= Proposal.MAX_ROUNDS
        return self.n_arrived >= 2 or is_given_up

    def raise_level(self, scores: Array, threshold: float) -> float:
        """Returns the level of this round."""
        quantile = float(np.sort(scores)[int((1 - Proposal.ELITE) * len(scores))])
        level = min(quantile, threshold)
        self.n_arrived += level == threshold
        self.n_stalled = 0 if level > self.level or level == threshold else self.n_stalled + 1
        self.level = max(level, self.level)
        return level

    def weighted_points(
        self, u: Array, scores: Array, log_ratios: Array, level: float, threshold: float
    ) -> tuple[Array, Array]:
        """A sample of the inputs' law above the level, from this round and those just before."""
        ranked = np.sort(scores)
        self.recent = [*self.recent[1 - Proposal.MEMORY :], [u, scores, log_ratios]]
        points = []
        all_log_weights = []
        for k, (x, own_scores, log_weights) in enumerate(self.recent):
            membership = _membership(own_scores, ranked, threshold, level == threshold)
            chosen = membership > 0
            self.recent[k] = [x[chosen], own_scores[chosen], log_weights[chosen]]
            if chosen.any():
                # Each round is a sample of the same target, and counts by its effective number.
                own = log_weights[chosen] + np.log(membership[chosen])
                points.append(x[chosen])
                all_log_weights.append(own + math.log(_effective_number(own)))
        return np.concatenate(points), np.concatenate(all_log_weights)

    def log_round(self, log_weights: Array) -> None:
        self.rounds.append((self.level, _effective_number(log_weights), self.mixture.n_clusters))


def _effective_number(log_weights: Array) -> float:
    return effective_number(np.exp(log_weights - log_weights.max()))


def _membership(scores: Array, ranked: Array, threshold: float, has_arrived: bool) -> Array:
    """A smoothed indicator of "above the level", by rank among the latest round's scores.

    Ranks make it independent of the score's units.
    """
    if has_arrived:
        return (scores >= threshold).astype(float)
    share_below = np.searchsorted(ranked, scores) / len(ranked)
    ramp_start = 1 - Proposal.ELITE - Proposal.RAMP
    ramp = np.clip((share_below - ramp_start) / (2 * Proposal.RAMP), 0, 1)
    return np.where(scores >= min(threshold, ranked[-1]), 1.0, ramp)
