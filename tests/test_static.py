"""Splitting, tempering and cross-entropy on static models."""

import numpy as np
import pytest
from helpers import (
    assert_honest,
    assert_log_within_error,
    assert_mean,
    assert_near,
    assert_sound,
    class_name,
    counted,
    flagged,
    peak_bytes,
    quietly,
    replicates,
    total,
    watched,
)
from scipy import special, stats
from sklearn.base import clone

from rareest import (
    AdaptiveSplitting,
    CrossEntropy,
    FixedEffortSplitting,
    FixedSplitting,
    LastParticle,
    StaticModel,
    TemperedSMC,
    problems,
)
from rareest.models._scoring import Score

LINEAR = problems.linear(3, 4)
SPLITTERS = [
    AdaptiveSplitting(n_particles=4000),
    LastParticle(n_particles=500, n_moves=10),
    FixedEffortSplitting(n_particles=4000),
    FixedSplitting(n_particles=4000),
]
ALL = [*SPLITTERS, TemperedSMC(n_particles=1000), CrossEntropy(n_samples=4000)]


@pytest.mark.parametrize(
    "estimator",
    [
        *(AdaptiveSplitting(n_particles=2000, survival=s) for s in (0.03, 0.1, 0.37, 0.9)),
        LastParticle(n_particles=300),
        LastParticle(n_particles=200, interval="poisson"),
        FixedEffortSplitting(n_particles=2000),
        FixedEffortSplitting(n_particles=2000, levels=[1, 2, 3, 4]),
        FixedSplitting(n_particles=2000, levels=4),
        FixedSplitting(n_particles=2000, n_offspring=4.5),
        FixedSplitting(n_particles=2000, levels=[1, 2, 3], n_offspring=[6.3, 7, 16.5]),
    ],
    ids=str,
)
def test_unbiased_with_intervals_that_cover(estimator):
    assert_sound(replicates(estimator, LINEAR, 100), LINEAR.reference)


@pytest.mark.parametrize(
    "model, truth",
    [
        (problems.double_cone(), 4.7039505e-11),
        (problems.exponential_sum(), 1.8213700e-7),
        (problems.gaussian_box(), 8.2923949e-9),
        (problems.ball_volume(), 2.4611370e-8),
        (problems.four_branch(), 2.222795066e-3),
    ],
)
def test_the_defaults_are_sound_on_the_catalogue(model, truth):
    assert model.reference == pytest.approx(truth, rel=1e-6)
    assert_sound(replicates(AdaptiveSplitting(), model, 60), truth)


@pytest.mark.parametrize("estimator", SPLITTERS, ids=class_name)
def test_ties_leave_no_bias(estimator):
    assert problems.binomial().reference == pytest.approx(1.4499187e-11)
    model = problems.binomial(12, 9, 0.3)
    assert_sound(replicates(estimator, model, 60), model.reference)


def test_last_particle_has_the_variance_of_the_theory():
    n = 30
    p = special.ndtr(-2.5)
    estimates = replicates(LastParticle(n_particles=n, n_moves=40), problems.linear(1, 2.5), 300)
    ratios = np.array([estimate.value / p for estimate in estimates])
    assert_mean(ratios, 1)
    assert_mean((ratios - 1) ** 2, p ** (-1 / n) - 1)


def test_ties_void_the_poisson_interval():
    fitted = LastParticle(n_particles=200, interval="poisson").fit(problems.binomial(12, 7, 0.3))
    flagged(fitted.estimate, "tie")


def test_last_particle_calls_the_score_in_batches():
    sizes = []
    LastParticle(n_particles=1000).fit(StaticModel(counted(total, sizes), 2, 4))
    assert np.mean(sizes) > 20


def test_a_compiled_score_needs_no_python_and_changes_nothing(monkeypatch):
    compiled = problems.exponential_sum(2, 12)
    plain = StaticModel(total, compiled.inputs, 12)
    expected = AdaptiveSplitting(random_state=0).fit(plain).estimate()
    calls = []
    monkeypatch.setattr(Score, "__call__", watched(Score.__call__, lambda *_: calls.append(1)))
    assert AdaptiveSplitting(random_state=0).fit(compiled).estimate() == expected
    assert not calls


# The score, the number of inputs, the threshold and the exact probability.
HARD = {
    "plateaus": (lambda x: np.floor(x[:, 0]), 2, 3, special.ndtr(-3)),
    "an indicator": (lambda x: x[:, 0] > 1.5, 2, 1, special.ndtr(-1.5)),
    "one input": (lambda x: x, 1, 4, special.ndtr(-4)),
    "common": (total, 4, -1, special.ndtr(0.5)),
    "negative scores": (lambda x: -np.exp(-x[:, 0]), 2, -np.exp(-3.5), special.ndtr(-3.5)),
    "origin inside": (lambda x: -total(x * x), 3, -0.01, stats.chi2.cdf(0.01, 3)),
    "two regions": (lambda x: np.abs(x[:, 0]), 2, 4, 2 * special.ndtr(-4)),
    "thin band": (lambda x: -np.abs(x[:, 0] - 2), 2, -1e-5, 2e-5 * stats.norm.pdf(2)),
    "infinite scores": (
        lambda x: np.where(np.abs(x) > 3, np.copysign(np.inf, x), x),
        1,
        10,
        special.ndtr(-3),
    ),
}
# These alone may be flagged. All others must give a reliable answer.
BEYOND = {
    ("FixedEffortSplitting", "thin band"),
    ("FixedSplitting", "thin band"),
    ("CrossEntropy", "thin band"),
    ("TemperedSMC", "infinite scores"),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("estimator", ALL, ids=class_name)
def test_hard_cases_are_right(estimator, name):
    *arguments, truth = HARD[name]

    def unflagged_of(n_runs):
        estimates = replicates(estimator, StaticModel(*arguments), n_runs)
        return [estimate for estimate in estimates if estimate.reliable]

    unflagged = unflagged_of(3)
    if len(unflagged) < 2 and (class_name(estimator), name) not in BEYOND:
        # Over all the cases, two false alarms in three runs are no surprise. Five in nine are.
        unflagged = unflagged_of(9)
        assert len(unflagged) >= 5
    for estimate in unflagged:
        assert_near(estimate, truth)


@pytest.mark.parametrize("estimator", ALL, ids=class_name)
def test_a_certain_event_gives_1_and_an_impossible_one_a_bound(estimator):
    estimator = clone(estimator).set_params(random_state=0)
    estimate = estimator.fit(StaticModel(lambda x: np.ones(len(x)), 2, 1)).estimate()
    assert abs(estimate.value - 1) <= 4 * estimate.standard_error
    for score in (lambda x: np.zeros(len(x)), lambda x: np.minimum(x[:, 0], 1)):
        estimate = flagged(estimator.fit(StaticModel(score, 2, 2)).estimate, "upper bound")
        assert estimate.value == 0 < estimate.confidence_interval()[1]


def test_an_event_that_is_always_just_out_of_reach_ends_the_run():
    estimator = AdaptiveSplitting(n_particles=200, random_state=0)
    estimator.fit(StaticModel(np.log1p, [stats.expon()], 1e6))
    assert flagged(estimator.estimate, "min_probability|stuck").value == 0


@pytest.mark.parametrize(
    "estimator", [AdaptiveSplitting, LastParticle, FixedEffortSplitting, TemperedSMC]
)
def test_few_particles_cover_or_say_so(estimator):
    model = problems.linear(3, 2.5)
    few, enough = (replicates(estimator(n_particles=n), model, 40) for n in (20, 1000))
    assert_honest(few + enough, model.reference)
    assert sum(estimate.reliable for estimate in enough) >= 32


@pytest.mark.parametrize(
    "estimator",
    [AdaptiveSplitting(min_probability=1e-9), LastParticle(n_particles=1000, min_probability=1e-9)],
    ids=class_name,
)
def test_without_a_threshold_a_run_goes_down_to_min_probability(estimator):
    fitted = estimator.set_params(random_state=0).fit(problems.linear(2, None))
    assert_near(fitted.tail_quantile(1e-9), stats.norm.isf(1e-9))
    diagnostics = fitted.diagnostics_
    assert (np.diff(diagnostics["level"]) > 0).all()
    assert (np.diff(diagnostics["families"]) <= 0).all()
    assert 1e-10 < diagnostics["survival"].prod() < 2e-8
    assert np.abs(diagnostics["acceptance"][3:] - 0.45).max() < 0.1


def test_a_probability_below_the_smallest_float_keeps_its_logarithm():
    fitted = AdaptiveSplitting(n_moves=4, random_state=0).fit(problems.linear(1, 40))
    estimate = quietly(fitted.estimate)
    assert estimate.value == 0
    assert_log_within_error(estimate, special.log_ndtr(-40))
    assert estimate.relative_error < 0.9


def test_memory_does_not_grow_with_levels_times_inputs():
    estimator = AdaptiveSplitting(n_particles=4000, random_state=0)
    shallow, deep = (peak_bytes(estimator, problems.linear(200, level)) for level in (4, 9))
    assert deep < 1.3 * shallow
    with pytest.raises(ValueError, match="store_paths"):
        estimator.conditional_sample(1, between=(1, 2))
    estimator.set_params(store_paths=True).fit(problems.linear(200, 5))
    assert len(estimator.conditional_sample(3, between=(1, 2))) == 3


def test_fixed_levels_that_fail_say_why():
    too_close = FixedSplitting(levels=np.linspace(-2, 3, 20), n_offspring=10).fit(LINEAR)
    flagged(too_close.estimate, "exploded.*n_offspring")
    too_far = FixedEffortSplitting(levels=[6], n_particles=100).fit(problems.linear(2, 7))
    assert flagged(too_far.estimate, "level 6").value == 0
