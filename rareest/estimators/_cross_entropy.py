"""The cross-entropy method: importance sampling whose proposal is learned level by level."""

import math
from functools import partial
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._base import Estimator
from rareest.estimators._importance_sampling import check_size, weighted_draws
from rareest.estimators._mixture import LADDER, Gaussian, Mixture, effective_number
from rareest.estimators._physical import in_physical_units
from rareest.estimators._splitting import as_static, is_function_of_noise
from rareest.models import StaticModel
from rareest.models._inputs import NormalInputs
from rareest.models._static import Score
from rareest.results._sample import WeightedSample
from rareest.results._stores import Batch

ELITE = 0.15  # the level is this quantile from the top ...
RAMP = 0.07  # ... smoothed over this much of the ranks on either side
MEMORY = 3  # rounds whose draws each fit uses
PATIENCE = 4  # rounds without a higher level
MAX_ROUNDS = 100


class CrossEntropy(Estimator):
    """Fit a proposal to the best draws, draw again, and repeat until the event is common.

    The estimate comes from fresh draws of the last proposal, so it is unbiased. Where the event
    is a few smooth regions this needs far fewer calls than splitting. A region that no draw
    visits leaves no trace in the weights, so with many inputs, check against splitting once, as
    ``AutoEstimator`` does.

    Parameters
    ----------
    n_samples : int
        Draws for the final estimate.
    n_per_level : int, optional
        Draws in each round of learning. By default a tenth of ``n_samples``, within 1,000 to
        10,000, and at least 25 for each input.
    n_components : int, optional
        Clusters in the proposal, one for each failure region. By default up to 8, as needed.
    defensive : float in [0, 1)
        The share of the draws that come from one wide Gaussian over all directions.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    diagnostics_ : dict of ndarray
        For each round: the ``level``, the effective number ``ess`` of the draws that the fit
        used, and the number of ``clusters``.
    """

    def __init__(
        self,
        *,
        n_samples: int = 10_000,
        n_per_level: int | None = None,
        n_components: int | None = None,
        defensive: float = 0.1,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_samples = n_samples
        self.n_per_level = n_per_level
        self.n_components = n_components
        self.defensive = defensive
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    @classmethod
    def _can_serve(cls, model: Any) -> bool:
        is_normal = isinstance(model, StaticModel) and isinstance(model._inputs, NormalInputs)
        return is_normal or is_function_of_noise(model)

    def _check(self, model: Any) -> None:
        model = as_static(model)
        check_size(model, self.n_samples)
        check_number("defensive", self.defensive, 0, 1, "[)")
        if self.n_components is not None:
            check_count("n_components", self.n_components)
        n = self._round_size(model)
        if self.n_components is not None and self.n_components > n:
            raise ValueError(f"n_components must be at most the {n:,} draws of a round")
        check_memory(n * 6.0 * model._inputs._point_bytes(), f"n_per_level={n:,}")
        check_memory(40.0 * model._inputs._dim**2, f"a proposal over {model._inputs._dim:,} inputs")
        if model.threshold is None:
            raise ValueError("CrossEntropy needs a threshold to aim at; AdaptiveSplitting does not")

    def _round_size(self, model: Any) -> int:
        if self.n_per_level is not None:
            return check_count("n_per_level", self.n_per_level, 20)
        return max(int(np.clip(self.n_samples // 10, 1000, 10_000)), 25 * model._inputs._dim)

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        model = as_static(model)
        with run.within_budget():
            mixture, rounds = run.keep(self._learn, model, run)
            self._mixture_ = mixture
            level, ess, clusters = np.array(rounds).reshape(-1, 3).T
            self.diagnostics_ = {"level": level, "ess": ess, "clusters": clusters.astype(int)}
            advice = "raise n_samples and n_per_level, or use AdaptiveSplitting"
            source = partial(_draw, model, mixture, run)
            return in_physical_units(
                weighted_draws(model, run, int(self.n_samples), source, advice), model
            )
        return WeightedSample.empty()

    def _learn(self, model: Any, run: Run) -> tuple[Mixture, list[tuple[float, float, int]]]:
        state, n = run.keep(Learning, model._inputs._dim), self._round_size(model)
        n_clusters = None if self.n_components is None else int(self.n_components)
        # Two rounds at the threshold: the second corrects a fit to the first few hits.
        while state.n_arrived < 2 and state.n_stalled < PATIENCE and len(state.rounds) < MAX_ROUNDS:
            run.save_point()
            run.report(f"round {len(state.rounds) + 1}")
            batch = _draw(model, state.mixture, run, n)
            elite = state.take_in(batch, model.threshold)
            if elite is not None:
                x, log_weights = elite
                seed = int(run.stream.seeds(1)[0, 0] >> 33)
                state.mixture = Mixture.fit(x, log_weights, n_clusters, float(self.defensive), seed)
                ess = effective_number(np.exp(log_weights - log_weights.max()))
                state.rounds.append(
                    (state.level, ess, len(state.mixture.components) // len(LADDER))
                )
        return state.mixture, state.rounds


def _draw(model: StaticModel, mixture: Mixture, run: Run, n: int) -> Batch:
    x, log_ratios = mixture.draw(n, run.stream)
    return Batch(run.evaluate(Score(model), x)[0], log_ratios, x)


@storable
class Learning:
    def __init__(self, dim: int) -> None:
        self.mixture = Mixture([Gaussian.round(np.zeros(dim))], np.ones(1))
        self.recent: list[list[Array]] = []  # points, scores and log weights of the last elites
        self.rounds: list[tuple[float, float, int]] = []
        self.level, self.n_arrived, self.n_stalled = -math.inf, 0, 0

    def take_in(self, batch: Batch, threshold: float) -> tuple[Array, Array] | None:
        """Set the level from these draws, and return the weighted points to fit, if any."""
        ranked = np.sort(batch.arrays["scores"])
        level = min(float(ranked[int((1 - ELITE) * len(ranked))]), threshold)
        self.n_arrived += level == threshold
        self.n_stalled = 0 if level > self.level or level == threshold else self.n_stalled + 1
        self.level = max(level, self.level)
        if ranked[0] == ranked[-1] < threshold:  # a plateau: look further out
            dim, widest = len(self.mixture.components[0].mean), self.mixture.components[-1].rest
            wider = Gaussian.round(np.zeros(dim), widest * (1 + 2 / math.sqrt(dim)))
            self.mixture = Mixture(
                [*self.mixture.components, wider], np.append(self.mixture.shares, 1.0)
            )
            return None

        self.recent = [
            *self.recent[1 - MEMORY :],
            [batch.arrays["states"], batch.arrays["scores"], batch.log_weights],
        ]
        parts = []
        for k, (x, scores, log_weights) in enumerate(self.recent):
            membership = _membership(scores, ranked, threshold, level == threshold)
            chosen = membership > 0
            self.recent[k] = [x[chosen], scores[chosen], log_weights[chosen]]
            if chosen.any():
                # Each round is a sample of the same target, worth as much as it has even weights.
                part = log_weights[chosen] + np.log(membership[chosen])
                worth = effective_number(np.exp(part - part.max()))
                parts.append((x[chosen], part + math.log(worth)))
        return np.concatenate([x for x, _ in parts]), np.concatenate([w for _, w in parts])


def _membership(scores: Array, ranked: Array, threshold: float, has_arrived: bool) -> Array:
    """How far each draw counts as above the level. It goes by rank, so units do not matter."""
    if has_arrived:
        return (scores >= threshold).astype(float)
    share_below = np.searchsorted(ranked, scores) / len(ranked)
    ramp = np.clip((share_below - (1 - ELITE - RAMP)) / (2 * RAMP), 0, 1)
    return np.where(scores >= min(threshold, ranked[-1]), 1.0, ramp)
