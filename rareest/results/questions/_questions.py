"""The questions that any fitted estimator answers, written once on its result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._names import Names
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
from rareest.results._estimate import Estimate, named, warn, with_warning
from rareest.results._intervals import Wilson
from rareest.results._sample import Event, WeightedSample
from rareest.results.questions._additive import additive_expectation
from rareest.results.questions._by_step import variance_by_step
from rareest.results.questions._curves import density_of, tail_of
from rareest.results.questions._fit import result_of, sample_of
from rareest.results.questions._inputs import InputQuestions
from rareest.results.questions._partial import expected_shortfall, partial_expectation
from rareest.results.questions._quantile import quantile_and_doubts
from rareest.results.questions._reactive import ReactivePaths
from rareest.results.questions._summary import Summary, summary_of


class Questions(InputQuestions):
    """The methods that every estimator inherits, and that need only its result."""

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

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> f"{fitted.estimate():.0e}"
        '3e-05'
        >>> fitted.estimate(threshold=4.2).value < fitted.estimate().value
        True
        """
        threshold = check_threshold(threshold)
        if threshold is None:
            return with_warning(estimate_of(result_of(self)))
        sample = sample_of(self, "estimate(threshold)")
        return with_warning(probability_of(sample, sample.event(threshold)))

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

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> fitted.tail([0, 1]).value.round(1)
        array([0.5, 0.2])
        """
        curve = tail_of([sample_of(self, "tail")], thresholds, confidence_level)
        return replace(curve, source=None)

    def density(self, bins: Any = 40, confidence_level: float = 0.95) -> Curve:
        """Estimate the density of the score, averaged over bins.

        Parameters
        ----------
        bins : int or array-like, default=40
            A number of bins, or their edges. Whole-number scores get at most so many bins, each
            around the same number of values.
        confidence_level : float, default=0.95
            Of the band.

        Returns
        -------
        Curve
            With a point at the centre of each bin.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> fitted.density([-0.5, 0.5, 1.5]).value.round(1)
        array([0.4, 0.2])
        """
        curve = density_of([sample_of(self, "density")], bins, confidence_level)
        return replace(curve, source=None)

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

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> round(fitted.tail_quantile(1e-3).value)
        3
        """
        sample = sample_of(self, "tail_quantile")
        quantile, _ = quantile_and_doubts(sample, check_number("p", p, 0, 1))
        return with_warning(quantile)

    def conditional_expectation(
        self, f: Function, between: tuple[float, float] | None = None
    ) -> Estimate:
        """Estimate the mean of a function of the state, given the event.

        Parameters
        ----------
        f : callable
            It gets many final states at once, particles on axis 0, and returns a number or an
            array for each, or a dict of those. With ``store_paths=True`` it gets paths: an array
            of shape (n, n_steps + 1, ...) for a chain, or a list of arrays for a hitting model.
            A chain's final state is that of its last step, also with ``event="max"``. Where ``f``
            is true or false, the interval is Wilson's for a share.
        between : (low, high), optional
            Condition on ``low <= score < high`` in place of the event.

        Returns
        -------
        Estimate
            Its numbers are arrays or dicts if ``f`` returns those.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> round(fitted.conditional_expectation(lambda x: x[:, 0]).value, 1)
        4.2
        """
        sample = sample_of(self, "conditional_expectation")
        event = _given(sample, between)
        values, names = _values_of(f, sample, event)
        if not len(event.entries):
            return with_warning(undefined(sample, event.level))
        mean = mean_of(sample, event, values)
        estimate = mean.as_estimate(sample.report.n_calls)
        if (is_share := np.isin(values, (0, 1)).all(axis=0)).any():
            estimate = replace(estimate, _interval=Wilson(mean.interval, is_share))
        return with_warning(named(estimate, names))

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

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> x = fitted.conditional_sample(100)
        >>> x.shape, bool(x.min() >= 4)
        ((100, 1), True)
        """
        sample = sample_of(self, "conditional_sample")
        n = check_count("n", n)
        draw_bytes = sample.states.values[:1].nbytes + 16.0  # its state, its entry and its row
        check_memory(n * draw_bytes, f"n={n:,} draws")
        return sample.states.get(drawn_entries(sample, n, between, random_state))

    def partial_expectation(self, f: Function) -> Estimate:
        """Estimate E[f; event], the mean of a function that counts as 0 outside the event.

        That is an option's price, if the event is that it pays, or a stop-loss premium.

        Parameters
        ----------
        f : callable
            As for ``conditional_expectation``.

        Returns
        -------
        Estimate
            The probability of the event times the mean in it, with the errors of both.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> f"{fitted.partial_expectation(lambda x: x[:, 0] - 4):.0e}"
        '7e-06'
        """
        sample = sample_of(self, "partial_expectation")
        event = _given(sample, None)
        values, names = _values_of(f, sample, event)
        if not len(event.entries):
            nothing = undefined(sample, event.level)
            return with_warning(replace(nothing, value=0.0, log_value=-math.inf))
        estimate, _ = partial_expectation(sample, event, values, sample.event())
        return with_warning(named(estimate, names))

    def expected_shortfall(self, p: float) -> Estimate:
        """Estimate the mean score over the highest share p of all outcomes.

        Parameters
        ----------
        p : float
            The probability, between 0 and 1, as for ``tail_quantile``.

        Returns
        -------
        Estimate
            Its interval includes the error of the quantile.

        References
        ----------
        .. [1] R. T. Rockafellar and S. Uryasev, "Optimization of conditional value-at-risk",
           Journal of Risk 2 (2000).

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> 3.2 < fitted.expected_shortfall(1e-3).value < 3.5
        True
        """
        sample = sample_of(self, "expected_shortfall")
        return with_warning(expected_shortfall(sample, check_number("p", p, 0, 1)))

    def summary(self) -> Summary:
        """Report the answer, how it was got, what to doubt, and the inputs that matter.

        Returns
        -------
        Summary
            Print it, or end a notebook's cell with it. It raises no warning.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
        >>> print(fitted.summary())  # doctest: +ELLIPSIS
        Probability ...
        Reliable           yes
        ...
        """
        return summary_of(result_of(self), self._method_in_words(), self._derived_answers())

    def _method_in_words(self) -> str:
        return type(self).__name__

    def _derived_answers(self) -> list[tuple[str, str]]:
        return []

    def reactive_paths(self) -> ReactivePaths:
        """Give the paths of a hitting or jump model that reach the event.

        Returns
        -------
        ReactivePaths
            Their weights and durations; with ``store_paths=True``, also their density and flux.

        Examples
        --------
        >>> import rareest
        >>> splitting = rareest.AdaptiveSplitting(n_particles=1000, random_state=0)
        >>> paths = splitting.fit(rareest.problems.gamblers_ruin(10)).reactive_paths()
        >>> paths.mean_duration().value > 9
        True
        """
        sample = sample_of(self, "reactive_paths")
        event = _given(sample, None)
        if sample.durations is None:
            raise ValueError(
                "reactive_paths needs a finished run on a HittingModel or a JumpModel, as by "
                "AdaptiveSplitting or TransitionRate. SteadyState has states, and no paths"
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

        Examples
        --------
        >>> import rareest
        >>> particles = rareest.InteractingParticles(
        ...     n_particles=200, additive=lambda x_prev, x, t: x**2, random_state=0
        ... )
        >>> 2 < particles.fit(rareest.problems.tube(10)).additive_expectation().value < 4
        True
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

        Examples
        --------
        >>> import rareest
        >>> particles = rareest.InteractingParticles(store_paths=True, random_state=0)
        >>> fitted = particles.fit(rareest.problems.gaussian_walk())
        >>> fitted.variance_by_step().shape
        (10,)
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


def _values_of(f: Function, sample: WeightedSample, event: Event) -> tuple[Array, Names | None]:
    """Apply ``f``: a row for each entry, and the names of the columns if it returns a dict."""
    if not callable(f):
        raise TypeError(f"f must be callable, got {f!r}")
    if not (n := len(event.entries)):
        return np.empty(0), None
    states = sample.states.get(event.entries)
    try:
        result = f(states)
    except Exception as error:
        error.add_note(f"f got all {n:,} particles at once, as {_form_of(states)}")
        raise
    if not (isinstance(result, Mapping) or hasattr(result, "columns")):
        return _checked(result, n), None
    columns = []
    names: list[Any] = []
    for name, part in result.items():
        values = _checked(part, n, most_axes=2)
        columns.append(values)
        names += [name] if values.ndim == 1 else [[name] for _ in range(values.shape[1])]
    return np.column_stack(columns), tuple(names)


def _form_of(states: Any) -> str:
    if isinstance(states, dict):
        return "a dict with an array for each input"
    if isinstance(states, list):
        return "a list with an array of states for each path"
    return f"an array of shape {states.shape}"


def _checked(result: Any, n: int, most_axes: float = math.inf) -> Array:
    values = np.asarray(result, float)
    if values.shape[:1] != (n,) or values.ndim > most_axes:
        raise ModelError(
            f"f returned shape {values.shape}, and shape ({n}, ...) was expected: "
            "it gets all the particles at once, on axis 0"
        )
    if not np.isfinite(values).all():
        raise ModelError("f returned NaN or an infinite value for a particle in the event")
    return values


def drawn_entries(sample: WeightedSample, n: int, between: Any, random_state: Seed) -> Array:
    """Draw n entries of the event by their weights, with replacement."""
    event = _given(sample, between)
    estimate = probability_of(sample, event)
    if not len(event.entries):
        raise ValueError(f"there is nothing to draw: {estimate.warnings[0]}")
    warn(*estimate.warnings)
    rng = np.random.default_rng(check_seed(0 if random_state is None else random_state))
    return rng.choice(event.entries, n, p=sample.shares(event.entries)[0])


def _given(sample: WeightedSample, between: Any) -> Event:
    """The usable entries that meet the condition."""
    if between is None:
        return sample.usable(sample.event())
    if np.shape(between) != (2,):
        raise ValueError(f"between must be a pair (low, high), got {between!r}")
    low = check_number("between", between[0], ends="[)")
    high = check_number("between", between[1], low, ends="(]")
    return sample.usable(sample.between(low, high))
