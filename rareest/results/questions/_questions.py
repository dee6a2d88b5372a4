"""The questions that any fitted estimator answers, written once on its result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from rareest._errors import ModelError
from rareest._typing import Array, Function, Seed
from rareest._validation import (
    check_count,
    check_memory,
    check_number,
    check_seed,
    check_threshold,
)
from rareest.results._curve import Curve
from rareest.results._error_bars import estimate_of, mean_of, probability_of, undefined
from rareest.results._estimate import Estimate, warn, with_warning
from rareest.results._sample import Event, Result, WeightedSample
from rareest.results.questions._additive import additive_expectation
from rareest.results.questions._by_step import variance_by_step
from rareest.results.questions._curves import density_of, tail_of
from rareest.results.questions._quantile import tail_quantile
from rareest.results.questions._reactive import ReactivePaths


class Questions:
    _result_: Result

    def estimate(self, threshold: float | None = None) -> Estimate:
        """Estimate the probability of the event, or a Feynman-Kac or Gibbs model's constant.

        Parameters
        ----------
        threshold : float, optional
            Another threshold than the model's. It needs no refit.

        Returns
        -------
        Estimate
            The value with its error bar. If it is not ``reliable``, a warning says why.
        """
        if check_threshold(threshold) is None:
            return with_warning(estimate_of(result_of(self)))
        sample = sample_of(self, "estimate(threshold)")
        return with_warning(probability_of(sample, sample.event(check_threshold(threshold))))

    def tail(self, thresholds: Any = None, confidence_level: float = 0.95) -> Curve:
        """Estimate P(score >= x) for many x at once.

        Parameters
        ----------
        thresholds : array-like, optional
            By default a grid over all the scores seen.
        confidence_level : float, default=0.95
            Of the band.

        Returns
        -------
        Curve
            With a ``reliable`` of its own for each point.
        """
        return replace(
            tail_of([sample_of(self, "tail")], thresholds, confidence_level), source=None
        )

    def density(self, bins: Any = 40, confidence_level: float = 0.95) -> Curve:
        """Estimate the density of the score, averaged over bins.

        Parameters
        ----------
        bins : int or array-like, default=40
            A number of bins, or their edges.
        confidence_level : float, default=0.95
            Of the band.

        Returns
        -------
        Curve
            With a point at the centre of each bin.
        """
        return replace(
            density_of([sample_of(self, "density")], bins, confidence_level), source=None
        )

    def tail_quantile(self, p: float) -> Estimate:
        """Estimate the level that the score reaches or exceeds with a given probability.

        Parameters
        ----------
        p : float
            The probability, between 0 and 1.

        Returns
        -------
        Estimate
            The level. Its interval is that of the tail, read across to the score axis.

        References
        ----------
        .. [1] R. S. Woodruff, "Confidence intervals for medians and other position measures",
           Journal of the American Statistical Association 47 (1952).
        """
        sample = sample_of(self, "tail_quantile")
        return with_warning(tail_quantile(sample, check_number("p", p, 0, 1)))

    def conditional_expectation(
        self, f: Function, between: tuple[float, float] | None = None
    ) -> Estimate:
        """Estimate the mean of a function of the state, given the event.

        Parameters
        ----------
        f : callable
            It gets many final states at once, particles on axis 0, and returns a number or an
            array for each. With ``store_paths=True`` it gets paths: an array of shape
            (n, n_steps + 1, ...) for a chain, or a list of arrays for a hitting model.
        between : (low, high), optional
            Condition on ``low <= score < high`` in place of the event.

        Returns
        -------
        Estimate
            Its numbers are arrays if ``f`` returns arrays.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> round(fitted.conditional_expectation(lambda x: x[:, 0]).value, 1)
        4.2
        """
        if not callable(f):
            raise TypeError(f"f must be callable, got {f!r}")
        sample = sample_of(self, "conditional_expectation")
        event = _given(sample, between)
        n = len(event.entries)
        if not n:
            return with_warning(undefined(sample, event.level))
        values = np.asarray(f(sample.states.get(event.entries)), float)
        if values.shape[:1] != (n,):
            raise ModelError(
                f"f returned shape {values.shape}, and shape ({n}, ...) was expected: "
                "it gets all the particles at once, on axis 0"
            )
        if not np.isfinite(values).all():
            raise ModelError("f returned NaN or an infinite value for a particle in the event")
        return with_warning(mean_of(sample, event, values).as_estimate(sample.report.n_calls))

    def conditional_sample(
        self, n: int, between: tuple[float, float] | None = None, random_state: Seed = None
    ) -> Any:
        """Draw states given the event.

        They are drawn from the run's particles with replacement, so they may repeat and are
        not independent.

        Parameters
        ----------
        n : int
            The number of draws.
        between : (low, high), optional
            Condition on ``low <= score < high`` in place of the event.
        random_state : int, SeedSequence, Generator or RandomState, optional
            Without one, a fit always gives the same draws.

        Returns
        -------
        ndarray, dict or list
            Final states on axis 0, or columns for named inputs. With ``store_paths=True``, paths.
        """
        sample = sample_of(self, "conditional_sample")
        n = check_count("n", n)
        check_memory(n * (16.0 + sample.states.values[:1].nbytes), f"n={n:,} draws")
        return sample.states.get(drawn_entries(sample, n, between, random_state))

    def input_shares(self) -> Any:
        """Give the share that each input of a static model has in the event.

        An input counts by how far the event moves the mean square of its normal score away from
        1. For a linear limit state these are FORM's importance factors; unlike those, they also
        serve when there are several failure regions.

        Returns
        -------
        ndarray or dict
            Shares that sum to 1, by name if the inputs have names.
        """
        sample = sample_of(self, "input_shares")
        if sample.influence is None or sample.influence.stretch is None:
            raise ValueError(
                "input_shares needs a run of AdaptiveSplitting, CrossEntropy or another sampler "
                "that reached the event of a static model, with inputs other than CustomInputs"
            )
        warn(*estimate_of(sample).warnings)
        sizes = np.abs(sample.influence.stretch)
        shares = sizes / (sizes.sum() or 1)
        names = sample.states.names
        return shares if names is None else dict(zip(names, shares.tolist(), strict=True))

    def reactive_paths(self) -> ReactivePaths:
        """Give the paths of a hitting or jump model that reach the event.

        Returns
        -------
        ReactivePaths
            Their weights and durations; with ``store_paths=True``, also their density and flux.
        """
        sample = sample_of(self, "reactive_paths")
        event = _given(sample, None)
        if sample.durations is None:
            raise ValueError(
                "reactive_paths needs a finished run on a HittingModel or a JumpModel, by "
                "AdaptiveSplitting, another splitting estimator, MonteCarlo or ImportanceSampling"
            )
        if not len(event.entries):
            raise ValueError(f"there are no reactive paths: {estimate_of(sample).warnings[0]}")
        return ReactivePaths(sample, event.entries, event.level)

    def additive_expectation(self, method: str = "backward") -> Estimate:
        """Estimate the mean sum along the path, for ``InteractingParticles(additive=...)``.

        It is taken under a Feynman-Kac model's path measure, or given a chain's event.

        Parameters
        ----------
        method : {"backward", "genealogy"}, default="backward"
            "backward" averages over every past that a particle could have had. "genealogy"
            follows the one that it did have, and grows noisy on long chains.

        Returns
        -------
        Estimate
            The mean of the sum of ``additive``.

        References
        ----------
        .. [1] P. Del Moral, A. Doucet and S. S. Singh, "A backward particle interpretation of
           Feynman-Kac formulae", ESAIM: Mathematical Modelling and Numerical Analysis 44 (2010).
        """
        return with_warning(additive_expectation(sample_of(self, "additive_expectation"), method))

    def variance_by_step(self) -> Array:
        """Split the relative variance of ``InteractingParticles(store_paths=True)`` by step.

        Returns
        -------
        ndarray
            What each step adds. The terms sum to the whole, and a large one shows where the
            potential loses. Each is noisy, and may be negative.

        References
        ----------
        .. [1] A. Lee and N. Whiteley, "Variance estimation in the particle filter",
           Biometrika 105 (2018).
        """
        return variance_by_step(sample_of(self, "variance_by_step"))

    def score(self, X: Any = None, y: Any = None) -> float:
        """Measure the run's efficiency; higher is better.

        Parameters
        ----------
        X, y : ignored
            There for scikit-learn.

        Returns
        -------
        float
            Minus the logarithm of relative variance times model calls. It is -inf if the estimate
            is not reliable, since a run that missed what matters often reports a small variance.
        """
        estimate = estimate_of(result_of(self))
        if not estimate.reliable:
            return -math.inf
        work = estimate.relative_error**2 * estimate.n_calls
        return -math.log(work) if work else math.inf


def result_of(fit: Questions) -> Result:
    if "_result_" not in vars(fit):
        raise NotFittedError(f"this {type(fit).__name__} is not fitted: call fit(model) first")
    return fit._result_


def sample_of(fit: Questions, question: str = "this question") -> WeightedSample:
    result = result_of(fit)
    if not isinstance(result, WeightedSample):
        raise ValueError(
            f"{question} needs a sample, and {type(fit).__name__} gives only a value. "
            "AutoEstimator, AdaptiveSplitting, MonteCarlo and the other samplers answer it"
        )
    return result


def drawn_entries(sample: WeightedSample, n: int, between: Any, random_state: Seed) -> Array:
    event = _given(sample, between)
    estimate = probability_of(sample, event)
    if not len(event.entries):
        raise ValueError(f"there is nothing to draw: {estimate.warnings[0]}")
    warn(*estimate.warnings)
    rng = np.random.default_rng(check_seed(0 if random_state is None else random_state))
    return rng.choice(event.entries, n, p=sample.shares(event.entries)[0])


def _given(sample: WeightedSample, between: Any) -> Event:
    """The entries that meet the condition, have some weight, and still have their states."""
    if between is None:
        entries, level = sample.event()
    elif np.shape(between) != (2,):
        raise ValueError(f"between must be a pair (low, high), got {between!r}")
    else:
        low = check_number("between", between[0], ends="[)")
        high = check_number("between", between[1], low, ends="(]")
        entries, level = sample.between(low, high)
    if sample.states.n_usable is not None:
        entries = entries[entries < sample.states.n_usable]
    return Event(entries[sample.log_weights[entries] > -np.inf], level)
