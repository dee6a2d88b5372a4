"""Checks and small models that the tests share.

Each statistical check fails by chance less than once in ten thousand seeds.
"""

import errno
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import rareest
from rareest.results._doubts import Code
from rareest.results.questions._fit import result_of, sample_of

FALSE_ALARM = 2e-5  # the chance that one comparison fails although the estimator is right
SURE = 1 - FALSE_ALARM  # the confidence level of an interval that must hold the truth
N_ERRORS = 4.3  # a normal error exceeds this many standard errors with about that chance


def quietly(question, *arguments):
    """Ask a question whose answer may be flagged. Elsewhere, a flag fails the test."""
    with warnings.catch_warnings(action="ignore", category=rareest.ReliabilityWarning):
        return question(*arguments)


def replicates(estimator, model, n, question=lambda fitted: fitted.estimate()):
    """The answers of fits with the seeds 0 to n - 1."""
    fits = (clone(estimator).set_params(random_state=seed).fit(model) for seed in range(n))
    return [quietly(question, fitted) for fitted in fits]


def assert_mean(values, truth):
    """Student's test that the values have this mean, in each column if they are vectors."""
    values = np.asarray(values, float)
    standard_error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    allowed = stats.t.isf(FALSE_ALARM, len(values) - 1) * standard_error
    assert (np.abs(values.mean(axis=0) - truth) <= allowed).all()


def assert_sound(estimates, truth, most_flagged=0.05):
    """Unbiased and seldom flagged, with intervals that cover and a claimed error that is real.

    The fewest replicates allowed catch a bias of 0.6 standard deviations, an error bar that is
    1.5 times too small or large, and a coverage of 80%, each more often than not.
    """
    n = len(estimates)
    assert n >= 60, "too few replicates to show anything"
    values = np.array([estimate.value for estimate in estimates])
    assert_mean(values, truth)
    n_flagged = sum(not estimate.reliable for estimate in estimates)
    assert n_flagged <= stats.binom.isf(FALSE_ALARM, n, most_flagged)
    for level in (0.95, 0.5):
        misses = sum(not covers(estimate, truth, level) for estimate in estimates)
        assert misses <= stats.binom.isf(FALSE_ALARM, n, 1 - level)
    claimed = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    # The logarithm of a sample's standard deviation has the standard error 1 / sqrt(2 n).
    assert abs(np.log(claimed / values.std(ddof=1))) < N_ERRORS / np.sqrt(2 * n)


def assert_honest(estimates, truth):
    """Runs may be flagged, but those that are not must cover as they claim."""
    misses = sum(estimate.reliable and not covers(estimate, truth) for estimate in estimates)
    assert misses <= stats.binom.isf(FALSE_ALARM, len(estimates), 0.05)


def covers(estimate, truth, level=0.95):
    low, high = estimate.confidence_interval(level)
    return low <= truth <= high


def assert_near(estimate, truth):
    """One estimate is reliable, holds the truth, and is precise enough for that to mean much."""
    assert estimate.reliable, estimate.warnings
    low, high = estimate.confidence_interval(SURE)
    assert np.all(low <= truth) and np.all(truth <= high), (str(estimate), truth)
    assert np.all(estimate.standard_error <= 0.5 * np.maximum(np.abs(truth), 1e-300))


def assert_within_error(estimate, truth):
    """The truth lies within the error bar's reach, whether or not the estimate is flagged."""
    assert abs(estimate.value - truth) < N_ERRORS * estimate.standard_error


def assert_log_within_error(estimate, log_truth):
    """The same for a value that may be too small for a float."""
    assert abs(estimate.log_value - log_truth) < N_ERRORS * estimate.relative_error


def flagged(question, match):
    """The answer to a question, which must be unreliable and warn in these words."""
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
    """By default, the sum of ten standard normals, which must reach 15."""
    options.setdefault("noise_shape", ())
    return rareest.ChainModel(initial, step, score, n_steps, threshold, **options)


def walk_with_rng(step, **options):
    """A chain whose step draws from ``rng`` for itself."""
    return walk(step, noise_shape=None, **options)


def ruin_step(x, rng):
    return x + 2 * (rng.random(len(x)) < 0.4) - 1


def ruin(threshold=12, step=ruin_step, score=identity, initial=1, **options):
    """The gambler's ruin: steps of +1 with probability 0.4, and of -1 otherwise, until 0."""
    options.setdefault("stop", lambda x: x <= 0)
    return rareest.HittingModel(initial, step, score, threshold, **options)


def ruin_chance(goal, start=1):
    """The exact probability of ``ruin``, in which the odds against a step up are 1.5."""
    return (1.5**start - 1) / (1.5**goal - 1)


def same(first, second):
    """Whether two fits agree bit for bit, in their estimates and their weights."""
    if quietly(first.estimate) != quietly(second.estimate):
        return False
    return np.array_equal(sample_of(first).log_weights, sample_of(second).log_weights)


def is_finished(fitted):
    """Whether the fit ended by itself, before its budget did."""
    return not result_of(fitted).report.has(Code.BUDGET)


def work(estimate):
    """The work-normalised relative variance, which is small for an efficient estimator."""
    return estimate.relative_error**2 * estimate.n_calls


def class_name(instance):
    return type(instance).__name__


def watched(function, watch):
    """The function, with ``watch`` called on the same arguments before each call."""

    def wrapper(*arguments):
        watch(*arguments)
        return function(*arguments)

    return wrapper


def counted(function, batch_sizes):
    """The vectorised function, which also appends the size of each batch to a list."""
    return watched(function, lambda x, *_: batch_sizes.append(len(x)))


def peak_bytes(estimator, model):
    """The most memory that a fit holds at once."""
    tracemalloc.start()
    try:
        estimator.fit(model)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fail_as_a_full_disk(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")
