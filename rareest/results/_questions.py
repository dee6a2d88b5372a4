"""The questions that any fitted estimator answers, written once on the weighted sample."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from rareest._errors import ModelError
from rareest._typing import Array, Function, Seed
from rareest._validation import check_count, check_memory, check_number, check_seed, check_threshold
from rareest.results import _error_bars
from rareest.results._additive import additive_expectation
from rareest.results._by_step import variance_by_step
from rareest.results._curve import Curve, curve_of, edges_for, thresholds_for
from rareest.results._estimate import Estimate, told, warn
from rareest.results._quantile import tail_quantile
from rareest.results._reactive import ReactivePaths
from rareest.results._sample import WeightedSample


class Questions:
    _sample_: WeightedSample

    def _require_fit(self) -> None:
        if "_sample_" not in vars(self):
            raise NotFittedError(f"this {type(self).__name__} is not fitted: call fit(model) first")

    @property
    def _sample(self) -> WeightedSample:
        self._require_fit()
        return self._sample_

    def estimate(self, threshold: float | None = None) -> Estimate:
        """The probability of the event, or a Feynman-Kac or Gibbs model's constant.

        Another ``threshold`` than the model's needs no refit.
        """
        return told(self._estimate(check_threshold(threshold)))

    def tail(self, thresholds: Any = None, confidence_level: float = 0.95) -> Curve:
        """P(score >= x) at each of ``thresholds``; by default, over all the scores seen."""
        points = thresholds_for([self._sample], thresholds)
        estimates = [self._estimate(x) for x in points]
        warn_of_points(points, estimates, chosen=thresholds is not None)
        return curve_of(points, estimates, confidence_level, binned=False)

    def density(self, bins: Any = 40, confidence_level: float = 0.95) -> Curve:
        """The score's density, averaged over ``bins``: a number of bins, or their edges."""
        edges = edges_for([self._sample], bins)
        estimates = self._bin_estimates(edges)
        warn_of_points(edges, estimates, chosen=np.ndim(bins) > 0)
        return curve_of(edges, estimates, confidence_level, binned=True)

    def tail_quantile(self, p: float) -> Estimate:
        """The level that the score reaches or exceeds with probability ``p``."""
        return told(tail_quantile(self._sample, check_number("p", p, 0, 1)))

    def conditional_expectation(
        self, f: Function, between: tuple[float, float] | None = None
    ) -> Estimate:
        """E[f given the event], or given ``low <= score < high`` for ``between=(low, high)``.

        ``f`` gets many final states at once, particles on axis 0, and returns a number or an
        array for each. With ``store_paths=True`` it gets paths: an array of shape
        (n, n_steps + 1, ...) for a chain, or a list of arrays for a hitting model.
        """
        if not callable(f):
            raise TypeError(f"f must be callable, got {f!r}")
        sample = self._sample
        entries, level = self._given(between)
        if not len(entries):
            return told(_error_bars.undefined(sample, level))
        values = np.asarray(f(sample.states.get(entries)), float)
        if values.shape[:1] != (len(entries),):
            raise ModelError(
                f"f returned shape {values.shape}, and shape ({len(entries)}, ...) was expected: "
                "it gets all the particles at once, on axis 0"
            )
        if not np.isfinite(values).all():
            raise ModelError("f returned NaN or an infinite value for a particle in the event")
        return told(_error_bars.mean(sample, entries, level, values))

    def conditional_sample(
        self, n: int, between: tuple[float, float] | None = None, random_state: Seed = None
    ) -> Any:
        """Draw n states given the event, or paths with ``store_paths=True``.

        They are drawn from the run's particles with replacement, so they may repeat and are
        not independent. Without a ``random_state``, a fit always gives the same draws.
        """
        n = check_count("n", n)
        check_memory(n * (16.0 + self._sample.states.values[:1].nbytes), f"n={n:,} draws")
        entries, level = self._given(between)
        if not len(entries):
            cause = _error_bars.undefined(self._sample, level).warnings[0]
            raise ValueError(f"there is nothing to draw: {cause}")
        warn(_error_bars.total(self._sample, entries, level).warnings)
        rng = np.random.default_rng(check_seed(0 if random_state is None else random_state))
        return self._sample.states.get(rng.choice(entries, n, p=self._sample.shares(entries)[0]))

    def input_shares(self) -> Any:
        """The share that each input of a static model has in the event; they sum to 1.

        An input counts by how far the event moves the mean square of its normal score away from
        1. For a linear limit state these are FORM's importance factors; unlike those, they also
        serve when there are several failure regions. Returns an array, or a dict for named inputs.
        """
        sample = self._sample
        if "stretch" not in sample.notes:
            raise ValueError(
                "input_shares needs a static model with a threshold and with inputs other than "
                "CustomInputs, and a run that reached the event"
            )
        warn(self._estimate(None).warnings)
        shares = np.abs(sample.notes["stretch"]) / (np.abs(sample.notes["stretch"]).sum() or 1)
        names = sample.states.names
        return shares if names is None else dict(zip(names, shares.tolist(), strict=True))

    def reactive_paths(self) -> ReactivePaths:
        """The paths of a hitting model that reach the event: their durations, density and flux."""
        entries, level = self._given(None)
        if "dt" not in self._sample.notes:
            raise ValueError("reactive_paths needs a finished run on a HittingModel")
        if not len(entries):
            raise ValueError(f"there are no reactive paths: {self._estimate(None).warnings[0]}")
        return ReactivePaths(self._sample, entries, level)

    def additive_expectation(self, method: str = "backward") -> Estimate:
        """The mean sum of ``additive`` along the path, for ``InteractingParticles(additive=...)``.

        It is taken under a Feynman-Kac model's path measure, or given a chain's event.
        "backward" averages over every past that a particle could have had; "genealogy" follows
        the one that it did have, and grows noisy on long chains.
        """
        return told(additive_expectation(self._sample, method))

    def variance_by_step(self) -> Array:
        """What each step adds to the relative variance, for ``InteractingParticles``.

        This is Lee and Whiteley's second estimator. The terms sum to the whole, and a large one
        shows where the potential loses. Each is noisy and may be negative. It reads the
        ancestry tree, so it needs ``store_paths=True``.
        """
        return variance_by_step(self._sample)

    def score(self, X: Any = None, y: Any = None) -> float:
        """Efficiency, higher is better: -log(relative variance * model calls).

        It is -inf if the estimate is not reliable, since a run that missed the paths that
        matter often reports a small variance. ``X`` and ``y`` are there for scikit-learn.
        """
        estimate = self._estimate(None)
        if not estimate.reliable:
            return -math.inf
        cost = estimate.relative_error**2 * estimate.n_calls
        return -math.log(cost) if cost else math.inf

    def _estimate(self, threshold: float | None) -> Estimate:
        return _error_bars.total(self._sample, *self._sample.event(threshold))

    def _bin_estimates(self, edges: Array) -> list[Estimate]:
        return [
            _error_bars.total(self._sample, self._sample.between(low, high), low)
            for low, high in pairwise(edges)
        ]

    def _given(self, between: Any) -> tuple[Array, float]:
        """The entries of positive weight that meet the condition, and its lowest score."""
        if between is None:
            entries, low = self._sample.event(None)
        else:
            if np.shape(between) != (2,):
                raise ValueError(f"between must be a pair (low, high), got {between!r}")
            low = check_number("between", between[0], ends="[)")
            entries = self._sample.between(low, check_number("between", between[1], low, ends="(]"))
        entries = entries[entries < self._sample.notes.get("n_with_states", np.inf)]
        return entries[self._sample.log_weights[entries] > -np.inf], low


def warn_of_points(points: Array, estimates: list[Estimate], chosen: bool) -> None:
    """A default grid always runs out into untrusted ends; that alone is no cause for a warning."""
    bad = [i for i, estimate in enumerate(estimates) if not estimate.reliable]
    if bad and (chosen or len(bad) == len(estimates)):
        warn(
            (
                f"{len(bad)} of {len(estimates)} points cannot be trusted (see the curve's "
                f"`reliable`). At {points[bad[0]]:.4g}, {estimates[bad[0]].warnings[0]}",
            )
        )
