"""Statistical checks. Each fails by chance less than once in ten thousand seeds."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import rareest
from rareest.results._doubts import Code
from rareest.results.questions._fit import result_of, sample_of


def quietly(question, *arguments):
    with warnings.catch_warnings(action="ignore", category=rareest.ReliabilityWarning):
        return question(*arguments)


def replicates(estimator, model, n, question=lambda fitted: fitted.estimate()):
    fits = (clone(estimator).set_params(random_state=seed).fit(model) for seed in range(n))
    return [quietly(question, fitted) for fitted in fits]


def assert_mean(values, truth):
    values = np.asarray(values, float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - truth) <= stats.t.isf(2e-5, len(values) - 1) * error).all()


def assert_sound(estimates, truth, most_flagged=0.05):
    """Unbiased and seldom flagged, with intervals that cover and a claimed error that is real.

    The fewest replicates allowed catch a bias of 0.6 standard deviations, an error bar that is
    1.5 times too small or large, and a coverage of 80%, each more often than not.
    """
    n = len(estimates)
    assert n >= 60, "too few replicates to show anything"
    values = np.array([estimate.value for estimate in estimates])
    assert_mean(values, truth)
    assert sum(not e.reliable for e in estimates) <= stats.binom.isf(2e-5, n, most_flagged)
    for level in (0.95, 0.5):
        misses = sum(not covers(estimate, truth, level) for estimate in estimates)
        assert misses <= stats.binom.isf(2e-5, n, 1 - level)
    claimed = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    assert abs(np.log(claimed / values.std(ddof=1))) < 4.3 / np.sqrt(2 * n)


def assert_honest(estimates, truth):
    """Runs may be flagged, but those that are not must cover as they claim."""
    misses = sum(estimate.reliable and not covers(estimate, truth) for estimate in estimates)
    assert misses <= stats.binom.isf(2e-5, len(estimates), 0.05)


def covers(estimate, truth, level=0.95):
    low, high = estimate.confidence_interval(level)
    return low <= truth <= high


def assert_near(estimate, truth):
    assert estimate.reliable, estimate.warnings
    low, high = estimate.confidence_interval(1 - 2e-5)
    assert np.all(low <= truth) and np.all(truth <= high), (str(estimate), truth)
    assert np.all(estimate.standard_error <= 0.5 * np.maximum(np.abs(truth), 1e-300))


def flagged(question, match):
    with pytest.warns(rareest.ReliabilityWarning, match=match):
        estimate = question()
    assert not estimate.reliable
    return estimate


def identity(x):
    return x


def add(x, t, noise):
    return x + noise


def total(x):
    return x.sum(axis=1)


def walk(step=add, score=identity, n_steps=10, threshold=15, initial=0.0, **options):
    options.setdefault("noise_shape", ())
    return rareest.ChainModel(initial, step, score, n_steps, threshold, **options)


def ruin_step(x, rng):
    return x + 2 * (rng.random(len(x)) < 0.4) - 1


def ruin(threshold=12, step=ruin_step, score=identity, initial=1, **options):
    options.setdefault("stop", lambda x: x <= 0)
    return rareest.HittingModel(initial, step, score, threshold, **options)


def ruin_chance(goal, start=1):
    return (1.5**start - 1) / (1.5**goal - 1)


def same(first, second):
    return quietly(first.estimate) == quietly(second.estimate) and np.array_equal(
        sample_of(first).log_weights, sample_of(second).log_weights
    )


def is_finished(fitted):
    return not result_of(fitted).report.has(Code.BUDGET)
