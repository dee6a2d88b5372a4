"""``AutoEstimator``: which method wins its race, and that the winner's answer holds."""

import re

import numpy as np
import pytest
from cases import CUSTOM
from helpers import (
    assert_near,
    assert_sound,
    class_name,
    flagged,
    is_finished,
    quietly,
    replicates,
    total,
    walk,
)
from scipy import special, stats
from shared_models import HUGE_STEP, WIDE_START, hidden_region
from sklearn.base import clone

import rareest
from rareest import AutoEstimator, StaticModel, problems
from rareest.estimators.sampling._mixture import Mixture

MODELS = {
    "one huge step": (HUGE_STEP, "on the noise"),
    "a far-out start": (WIDE_START, "on the noise"),
    "two queues": (problems.tandem_queue(25), "LearnedImportance"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_winner_is_right_and_can_be_run_from_the_explanation(name):
    model, winner = MODELS[name]
    fitted = AutoEstimator(rtol=0.1, random_state=0).fit(model)
    assert_near(fitted.estimate(), model.reference)
    verdict, call = fitted.explanation_.splitlines()[-1].split("To run it: ")
    assert winner in verdict
    direct = eval(re.sub(r"\)\.fit", ", random_state=0).fit", call))
    assert_near(direct.estimate(), model.reference)


def test_the_final_run_goes_little_beyond_rtol():
    estimates = replicates(AutoEstimator(rtol=0.08), problems.gaussian_walk(), 10)
    errors = [estimate.relative_error for estimate in estimates]
    assert max(errors) <= 0.08 and np.median(errors) > 0.065


def test_a_step_that_cannot_be_replayed_still_has_its_race():
    def step(x, t, rng):
        rng.vonmises(0, 1, len(x))  # a draw that cannot be driven by normals
        return rng.normal(x)

    model = walk(step, n_steps=4, threshold=9, noise_shape=None)
    fitted = AutoEstimator(rtol=0.04, random_state=0).fit(model)
    assert_near(fitted.estimate(), stats.norm.sf(4.5))
    assert "could not run" in fitted.explanation_


def test_under_a_budget_the_answer_is_the_best_that_was_reached():
    model = problems.gaussian_walk()
    errors = []
    for budget in (300_000, 3_000_000):
        fitted = AutoEstimator(rtol=0.005, max_calls=budget, random_state=0).fit(model)
        estimate = flagged(fitted.estimate, "max_calls")
        assert 0.5 * budget < fitted.n_calls_ <= budget
        assert abs(estimate.value - model.reference) < 4 * estimate.standard_error
        errors.append(estimate.relative_error)
    assert errors[1] < errors[0] / 2 < 0.15


@pytest.mark.parametrize("name", MODELS)
def test_a_race_resumes_and_is_saved(name, tmp_path):
    model, _ = MODELS[name]
    estimator = AutoEstimator(rtol=0.15, random_state=0)
    whole = clone(estimator).fit(model)
    estimator.set_params(checkpoint=tmp_path / "run", max_calls=whole.n_calls_ // 3)
    assert any(is_finished(estimator.fit(model)) for _ in range(8))
    assert estimator.estimate() == whole.estimate()
    estimator.save(tmp_path / "fit")
    assert rareest.load(tmp_path / "fit").estimate() == whole.estimate()


def test_an_impossible_event_of_a_chain_is_given_up():
    model = walk(lambda x, t, w: np.tanh(x + w), n_steps=3, threshold=2)
    estimate = quietly(AutoEstimator(random_state=0).fit(model).estimate)
    assert estimate.value == 0 and not estimate.reliable and estimate.n_calls < 1e7


def test_a_rare_short_cut_is_found():
    """Five common faults end the system, and so do two rare ones that no pilot sees together."""

    def step(faults, rng):
        u = rng.random(len(faults))
        is_new = ~faults.any(axis=1)
        is_rare = u < np.where(is_new, 2e-3, 2e-4)
        is_common = ~is_rare & (is_new | (u > 0.985)) & (faults[:, 0] == 0)
        return (faults + np.column_stack([is_rare, is_common])) * (is_rare | is_common)[:, None]

    model = rareest.HittingModel(
        [0, 0], step, lambda x: (x / [2, 5]).max(axis=1), 1, stop=lambda x: ~x.any(axis=1)
    )
    # Two rare faults from the start, two after some common ones, or five common ones.
    truth = 2e-3 * 2e-4 + 0.998 * (2e-4**2 / (1 - 0.015) + 0.015**4)
    for estimate in replicates(AutoEstimator(rtol=0.2), model, 3):
        assert_near(estimate, truth)


@pytest.mark.parametrize(
    "model, method",
    [
        (problems.linear(30, 0.5), "MonteCarlo"),
        (problems.linear(100, 5), "LineSampling"),
        (
            StaticModel(CUSTOM.score, CUSTOM.inputs, 9, reference=special.ndtr(-4.5)),
            "AdaptiveSplitting",
        ),
        (problems.linear(), "CrossEntropy"),
        (problems.binomial(20, 11), "CrossEntropy"),
        (problems.gaussian_walk(), "InteractingParticles"),
        (problems.tandem_queue(), "WeightedEnsemble"),
        (problems.tube(30), "InteractingParticles"),
        (problems.harmonic_gibbs(), "TemperedSMC"),
    ],
)
def test_auto_picks_a_method_and_meets_rtol(model, method):
    fitted = AutoEstimator(rtol=0.07, random_state=0).fit(model)
    assert_near(fitted.estimate(), model.reference)
    assert fitted.estimate().relative_error <= 0.07
    assert class_name(fitted.estimator_) == method and method in fitted.explanation_


def test_auto_error_bars_hold():
    model = problems.running_maximum(8, 10)
    assert_sound(replicates(AutoEstimator(rtol=0.05), model, 60), model.reference)


def test_auto_finds_a_region_that_small_splitting_runs_lose():
    estimates = replicates(AutoEstimator(rtol=0.1), StaticModel(hidden_region, 2, 5), 4)
    for estimate in estimates:
        assert_near(estimate, special.ndtr(-4) + special.ndtr(-5))


def test_auto_rejects_a_proposal_that_misses_a_region(monkeypatch):
    def one_sided(x, w, stream, **_):
        return fit(x[x[:, 0] > 0], w[x[:, 0] > 0], stream, n_clusters=1, defensive=0)

    fit = Mixture.fit
    monkeypatch.setattr(Mixture, "fit", one_sided)
    monkeypatch.setattr(rareest.CrossEntropy, "_sends_scouts", False)
    model = StaticModel(lambda x: np.maximum(x[:, 0], -x[:, 0] - 0.3), 2, 4)
    fitted = AutoEstimator(rtol=0.05, random_state=0).fit(model)
    assert "CrossEntropy was set aside" in fitted.explanation_
    assert_near(fitted.estimate(), special.ndtr(-4) + special.ndtr(-4.3))


def test_auto_without_a_threshold_gives_quantiles():
    fitted = AutoEstimator(rtol=0.2, random_state=0).fit(StaticModel(total, 4))
    assert_near(fitted.tail_quantile(1e-8), 2 * stats.norm.isf(1e-8))


def test_an_impossible_static_event_is_given_up():
    model = StaticModel(lambda x: np.minimum(x, 1), 1, 2)
    estimate = quietly(AutoEstimator(random_state=0).fit(model).estimate)
    assert estimate.value == 0 and not estimate.reliable


def test_auto_finds_a_rare_switch():
    model = StaticModel(lambda x: x[:, 0] + 10 * x[:, 1], [stats.norm(), stats.bernoulli(1e-7)], 6)
    assert_near(AutoEstimator(random_state=0).fit(model).estimate(), 1e-7 + special.ndtr(-6))


def test_without_a_threshold_a_chain_gets_its_whole_tail():
    model = rareest.ChainModel(0.0, lambda x, t, noise: x + noise, lambda x: x, 10, noise_shape=())
    fitted = rareest.AutoEstimator(rtol=0.1, random_state=0).fit(model)
    for p in (0.1, 1e-4, 1e-7):
        quantile = fitted.tail_quantile(p)
        assert abs(quantile.value - stats.norm.isf(p) * 10**0.5) < 4.5 * quantile.standard_error


def test_a_small_proposal_goes_on_until_its_error_bar_can_be_believed():
    """Its uneven weights make a run at 10% too low whenever it looks that accurate."""
    fitted = rareest.AutoEstimator(rtol=0.2, random_state=0).fit(rareest.problems.ball_volume(10))
    assert isinstance(fitted.estimator_, rareest.CrossEntropy)
    assert fitted.estimate().relative_error <= 0.07
