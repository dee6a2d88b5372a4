"""FORM, SORM and line sampling."""

import numpy as np
import pytest
from helpers import (
    assert_honest,
    assert_mean,
    assert_near,
    assert_sound,
    counted,
    flagged,
    quietly,
    replicates,
    total,
)
from scipy import integrate, stats

import rareest as r
from rareest import problems

tail = stats.norm.sf
from_limit_state = r.StaticModel.from_limit_state


def parabola(curvature, index=4):
    def given(y):
        return stats.norm.pdf(y) * tail(index + curvature * y**2 / 2)

    def g(x):
        return index - x[:, 0] + curvature * x[:, 1] ** 2 / 2

    truth = integrate.quad(given, -12, 12, epsabs=0)[0]
    return from_limit_state(g, 2, reference=truth)


BEAM = {"strength": r.lognormal(10, 1), "span": 2.0, "load": r.lognormal(2, 0.4)}
# In logarithms the beam fails in a half-space, whose reliability index has a closed form.
LOG_SPREADS = np.sqrt(np.log1p([0.01, 0.04]))
BEAM_INDEX = (np.log(2.5) + np.diff(LOG_SPREADS**2)[0] / 2) / np.hypot(*LOG_SPREADS)


def beam(**options):
    return from_limit_state(lambda x: x["strength"] - x["span"] * x["load"], BEAM, **options)


def test_form_is_exact_on_a_half_space_and_still_not_reliable(tmp_path):
    fitted = r.FORM(random_state=0).fit(beam())
    estimate = flagged(fitted.estimate, "approximation")
    assert estimate.value == pytest.approx(tail(BEAM_INDEX), rel=1e-3)
    points = fitted.design_points_
    assert points["strength"] == pytest.approx(2 * points["load"], rel=1e-3)
    with pytest.raises(ValueError, match="needs a sample"):
        fitted.tail()
    fitted.save(tmp_path / "fit")
    assert r.load(tmp_path / "fit").design_points_["load"] == points["load"]


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_gradient_in_physical_units_replaces_the_differences(vectorized):
    model = beam(gradient=lambda x: {"strength": 1, "load": -x["span"]}, vectorized=vectorized)
    given, plain = (r.SORM(random_state=0).fit(each) for each in (model, beam()))
    assert given.reliability_indices_ == pytest.approx([BEAM_INDEX], rel=1e-4)
    assert given.curvatures_ == pytest.approx(0, abs=0.01)
    assert given.n_calls_ < plain.n_calls_


def test_a_gradient_goes_through_the_correlation():
    law = stats.multivariate_normal([1, 2, 3], [[4, 1, 0], [1, 1, 0.5], [0, 0.5, 2]])
    model = r.StaticModel(total, law, 20, gradient=np.ones_like)
    fitted = r.FORM(random_state=0).fit(model)
    assert fitted.design_points_[0] == pytest.approx(law.mean + 1.4 * law.cov.sum(axis=0), rel=1e-3)
    with pytest.raises(r.ModelError, match="gradient"):
        r.FORM().fit(r.StaticModel(total, law, 20, gradient=total))


def test_the_differences_are_one_batch():
    sizes = []
    r.FORM().fit(r.StaticModel(counted(total, sizes), 30, 25))
    assert sizes[0] == 31 and len(sizes) < 12


def test_all_design_points_are_found():
    fitted = r.SORM(random_state=0).fit(problems.four_branch())
    assert fitted.reliability_indices_ == pytest.approx([3, 3, 3.5, 3.5], abs=1e-3)
    assert quietly(fitted.estimate).value == pytest.approx(2.222795e-3, rel=0.03)


def test_half_spaces_that_overlap_count_once():
    g = r.series_system(lambda x: 1 - x[:, 0], lambda x: 1.2 - x[:, 1])
    estimate = quietly(r.FORM(random_state=0).fit(from_limit_state(g, 2)).estimate)
    assert estimate.value == pytest.approx(1 - stats.norm.cdf([1, 1.2]).prod(), rel=0.005)


@pytest.mark.parametrize("curvature, index", [(0.3, 4), (-0.08, 4), (0.1, -2)])
def test_sorm_corrects_for_the_curvature(curvature, index):
    model = parabola(curvature, index)
    fitted = r.SORM(random_state=0).fit(model)
    assert fitted.curvatures_ == pytest.approx(curvature, rel=0.01)
    assert quietly(fitted.estimate).value == pytest.approx(model.reference, rel=0.03)


@pytest.mark.parametrize("estimator", [r.FORM(), r.SORM(), r.LineSampling()], ids=str)
def test_a_model_without_a_design_point_is_flagged_or_refused(estimator):
    flat = r.StaticModel(lambda x: np.zeros(len(x)), 2, 1)
    assert flagged(estimator.fit(flat).estimate, "no design point").value == 0
    with pytest.raises(ValueError, match="discrete"):
        estimator.fit(problems.binomial())
    with pytest.raises(ValueError, match="threshold"):
        estimator.fit(r.StaticModel(total, 2))


@pytest.mark.parametrize(
    "model", [parabola(0.3), parabola(-0.12), problems.four_branch(), problems.linear(2, 0.3)]
)
def test_the_error_bars_of_lines_hold(model):
    """They allow for what no line has met, so they may be wider than the real error."""
    estimates = replicates(r.LineSampling(), model, 60)
    assert_mean([estimate.value for estimate in estimates], model.reference)
    assert_honest(estimates, model.reference)
    assert all(estimate.reliable and estimate.relative_error <= 0.1 for estimate in estimates)


def test_lines_correct_for_an_event_that_ends_again():
    band = r.StaticModel(lambda x: -np.abs(x[:, 0] - 4.1), 3, -0.1)
    assert_sound(replicates(r.LineSampling(), band, 60), tail(4) - tail(4.2))


def test_lines_turn_away_from_a_poor_direction():
    """The gradient that they are given is 17° off."""
    model = r.StaticModel(lambda x: x[:, 0], 3, 5, gradient=lambda x: np.array([1.0, 0.3, 0.0]))
    fitted = r.LineSampling(random_state=0).fit(model)
    assert_near(fitted.estimate(), tail(5))
    assert fitted.n_lines_ == 40 and fitted.estimate().relative_error < 0.05


def test_lines_flag_an_event_of_many_directions():
    model = r.StaticModel(lambda x: x.max(axis=1), 40, 4)
    assert_honest(replicates(r.LineSampling(), model, 20), 1 - stats.norm.cdf(4) ** 40)


def shared_load(angle):
    """Two half-spaces at the index 5, at a small angle to each other."""
    normals = np.array([[1, 0, 0, 0], [np.cos(angle), 0, np.sin(angle), 0]])
    both = integrate.quad(
        lambda x: stats.norm.pdf(x) * tail((5 - x * np.cos(angle)) / np.sin(angle)), 5, 12, epsabs=0
    )[0]
    return r.StaticModel(lambda x: (x @ normals.T).max(axis=1), 4, 5, reference=2 * tail(5) - both)


@pytest.mark.parametrize("angle", [0.3, 0.5, 0.9])
def test_ways_to_fail_that_share_their_main_input_are_both_found(angle):
    for seed in range(5):
        indices = r.FORM(random_state=seed).fit(shared_load(angle)).reliability_indices_
        assert indices == pytest.approx([5, 5], abs=1e-3)


def test_lines_that_another_design_point_cuts_do_not_turn_their_direction():
    model = shared_load(0.4)
    estimates = replicates(r.LineSampling(), model, 60)
    assert_mean([estimate.value for estimate in estimates], model.reference)
    assert all(estimate.reliable for estimate in estimates)


@pytest.mark.parametrize("kind", [r.FORM, r.SORM, r.LineSampling])
def test_constant_inputs_have_no_design_point(kind):
    fitted = kind().fit(r.StaticModel(lambda x: x[:, 0], [1.0, 2.0], 5))
    assert flagged(fitted.estimate, "no design point").value == 0
