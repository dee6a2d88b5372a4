"""Static events whose score is a poor guide: hidden regions, unlike units, thin and deep ones."""

import numpy as np
import pytest
from helpers import (
    FALSE_ALARM,
    SURE,
    assert_honest,
    assert_mean,
    assert_near,
    assert_sound,
    assert_within_error,
    class_name,
    covers,
    flagged,
    quietly,
    replicates,
    same,
    total,
)
from scipy import stats
from sklearn.base import clone

import rareest as r
from rareest import problems
from rareest._calibration import Scouting

tail = stats.norm.sf
from_limit_state = r.StaticModel.from_limit_state


def late_cliff(first, second):
    """The score rises along the second input, and most of the event lies along the first."""
    return np.maximum(second, np.where(first > 4, first + 1.5, -1))


CLIFF = r.StaticModel(lambda x: late_cliff(*x.T), 2, 6, reference=tail(4.5) + tail(6))
HIDDEN = {
    "a cliff": CLIFF,
    "among many inputs": r.StaticModel(
        lambda x: late_cliff(x[:, 7], x[:, 30]), 40, 6, reference=CLIFF.reference
    ),
    "a rare switch": r.StaticModel(
        lambda x: x[:, 0] + 5 * x[:, 1],
        [stats.norm(), stats.bernoulli(1e-5)],
        6,
        reference=tail(6) + 1e-5 * tail(1),
    ),
}
# Estimators that find the event by following the score uphill.
FOLLOWERS = [
    r.AdaptiveSplitting(n_particles=3000),
    r.LastParticle(n_particles=200, n_moves=10),
    r.TemperedSMC(n_particles=400),
    r.CrossEntropy(n_samples=2000, n_per_level=500),
]


@pytest.mark.parametrize("name", HIDDEN)
def test_splitting_adds_a_region_that_the_score_hides(name):
    estimates = replicates(r.AdaptiveSplitting(), HIDDEN[name], 60)
    assert_honest(estimates, HIDDEN[name].reference)
    n_flagged = sum(not estimate.reliable for estimate in estimates)
    assert n_flagged <= stats.binom.isf(FALSE_ALARM, len(estimates), 0.05)


@pytest.mark.parametrize("estimator", [*FOLLOWERS[1:], r.FixedEffortSplitting()], ids=str)
def test_no_other_follower_of_the_score_is_deceived(estimator):
    reliable = [estimate for estimate in replicates(estimator, CLIFF, 5) if estimate.reliable]
    assert len(reliable) >= 2  # of the smallest of these runs, one in ten is flagged
    for estimate in reliable:
        assert covers(estimate, CLIFF.reference, SURE)
        assert abs(np.log(estimate.value / CLIFF.reference)) < 1  # however wide its error bar


def test_without_scouts_splitting_is_deceived(monkeypatch):
    monkeypatch.setattr(r.AdaptiveSplitting, "_sends_scouts", False)
    estimates = replicates(r.AdaptiveSplitting(n_particles=4000), CLIFF, 10)
    assert np.median([estimate.value for estimate in estimates]) < CLIFF.reference / 100


def test_a_corrected_run_answers_higher_thresholds_and_disowns_lower_ones():
    fitted = r.AdaptiveSplitting(n_particles=2000, random_state=0).fit(CLIFF)
    assert_near(fitted.estimate(6.3), tail(4.8) + tail(6.3))
    assert fitted.input_shares()[0] > 0.9
    flagged(lambda: fitted.estimate(5.6), "refit with this lower score as the threshold")
    refitted = clone(fitted).fit(CLIFF._with(threshold=5.6))
    assert_near(refitted.estimate(), tail(4.1) + tail(5.6))


def slow_slope(x):
    """The score rises gently along the first input, where nearly all of the event lies."""
    return np.maximum(np.where(x[:, 0] > 3.5, x[:, 0], 2.4 + 0.2 * x[:, 0]), 2.5 + 0.3 * x[:, 1])


SLOW_SLOPE = r.StaticModel(slow_slope, 2, 4, reference=tail(4) + tail(5))


def test_a_pool_corrects_its_lucky_runs_as_well_as_the_unlucky():
    pooled = r.Replicated(r.AdaptiveSplitting(), n_runs=60, random_state=0).fit(SLOW_SLOPE)
    assert_mean(pooled.values_, SLOW_SLOPE.reference)
    assert_near(pooled.estimate(), SLOW_SLOPE.reference)
    assert pooled.estimate().relative_error < 0.01  # a few uncorrected runs would make it 0.03
    assert_near(pooled.estimate(3.7), tail(3.7) + tail(4))


def test_a_repeated_run_keeps_what_it_found_below_the_threshold(monkeypatch):
    def below_the_threshold():
        pooled = r.Replicated(r.AdaptiveSplitting(), n_runs=20, random_state=0).fit(SLOW_SLOPE)
        return pooled.n_calls_, pooled.estimate(3.7).value - pooled.estimate().value

    n_calls, mass = below_the_threshold()
    monkeypatch.setattr(Scouting, "BEARABLE", np.inf)
    n_calls_without_repeats, mass_without_repeats = below_the_threshold()
    assert n_calls_without_repeats < n_calls < 2 * n_calls_without_repeats
    assert mass == pytest.approx(mass_without_repeats, rel=1e-9)


def test_a_pool_resumes_among_its_repeated_runs(tmp_path):
    pooled = r.Replicated(r.AdaptiveSplitting(), n_runs=20, random_state=0)
    whole = clone(pooled).fit(SLOW_SLOPE)
    pooled.set_params(checkpoint=tmp_path / "pool", max_calls=whole.n_calls_ - 20_000)
    flagged(pooled.fit(SLOW_SLOPE).estimate, "max_calls")
    assert same(pooled.set_params(max_calls=None).fit(SLOW_SLOPE), whole)


def test_scouts_take_few_calls_and_may_break_the_model():
    def fragile(x):
        if np.abs(x).max() > 7.5:
            raise RuntimeError("the mesh has folded")
        return np.where(x[:, 1] < -6.5, np.nan, x[:, 0])

    fitted = r.AdaptiveSplitting(random_state=0).fit(r.StaticModel(fragile, 2, 4))
    assert_near(fitted.estimate(), tail(4))
    without_scouts = 10_000 + 9000 * len(fitted.diagnostics_["level"])
    assert fitted.n_calls_ < 1.04 * without_scouts


def system(first_unit, second_unit):
    g = r.series_system(lambda x: (4 - x[:, 0]) * first_unit, lambda x: (5 - x[:, 1]) * second_unit)
    return from_limit_state(g, 2, reference=tail(4) + tail(5))


@pytest.mark.parametrize(
    "estimator", [*FOLLOWERS, r.LineSampling(), r.ActiveLearning(), r.AutoEstimator()], ids=str
)
def test_a_systems_units_change_neither_the_answer_nor_the_cost(estimator):
    fits = [
        clone(estimator).set_params(random_state=0).fit(system(*units))
        for units in ((1, 1), (2.0**20, 2.0**-20))
    ]
    alike, unlike = (quietly(fitted.estimate) for fitted in fits)
    assert unlike.value == pytest.approx(alike.value)
    assert unlike.n_calls == alike.n_calls


@pytest.mark.parametrize("estimator", FOLLOWERS, ids=class_name)
def test_a_systems_questions_keep_its_own_units(estimator):
    model = system(1000, 0.1)
    fitted = clone(estimator).set_params(random_state=0).fit(model)
    inputs = quietly(fitted.conditional_sample, 50, (-0.2, 0))
    assert (model.score(inputs) >= -0.2).all() and (model.score(inputs) < 0).all()
    assert_within_error(quietly(fitted.estimate, 300), tail(4 + 300 / 1000))


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("as_dict", [True, False])
def test_one_solver_run_may_return_several_margins(vectorized, as_dict):
    n_points = []

    def solver(x):
        n_points.append(np.size(x["a"]))
        margins = {"stress": (3 - x["a"]) * 1e8, "sag": (3 - x["b"]) * 1e-3}
        return margins if as_dict else np.stack(list(margins.values()), axis=-1)

    g = r.parallel_system(r.series_system(solver), lambda x: -x["c"])
    model = from_limit_state(g, dict.fromkeys("abc", stats.norm()), vectorized=vectorized)
    fitted = r.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    assert_near(fitted.estimate(), (1 - stats.norm.cdf(3) ** 2) / 2)
    assert sum(n_points) == fitted.n_calls_
    assert g({"a": 1.0, "b": 2.0, "c": 1.0}) == pytest.approx(1e-3)


def test_moves_take_the_shape_of_a_thin_event():
    def slab(x):
        return np.minimum(total(x) / 2 - 3, 100 * (1e-3 - np.abs(x[:, 0] - x[:, 1]) / 2**0.5))

    estimates = replicates(r.AdaptiveSplitting(), r.StaticModel(slab, 4, 0), 60)
    assert_sound(estimates, tail(3) * (1 - 2 * tail(1e-3)))
    assert np.median([estimate.relative_error for estimate in estimates]) < 0.2


def test_the_defaults_reach_1e_30():
    model = problems.linear(5, stats.norm.isf(1e-30))
    assert_sound(replicates(r.AdaptiveSplitting(), model, 60), 1e-30)


@pytest.mark.parametrize(
    "law, n, threshold, sums",
    [
        (stats.bernoulli(1e-3), 11, 6, stats.binom(11, 1e-3)),
        (stats.poisson(0.2), 15, 16, stats.poisson(3)),
    ],
)
def test_cross_entropy_serves_discrete_inputs(law, n, threshold, sums):
    estimator = r.CrossEntropy(n_samples=2000, n_per_level=500)
    estimates = replicates(estimator, r.StaticModel(total, [law] * n, threshold), 60)
    assert_sound(estimates, sums.sf(threshold - 1))


def test_a_score_that_does_not_change_outwards_raises_no_false_alarm():
    estimates = replicates(r.AdaptiveSplitting(n_particles=2000), problems.double_cone(5), 20)
    assert all(estimate.reliable for estimate in estimates)
