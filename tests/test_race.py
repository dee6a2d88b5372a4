"""``AutoEstimator``: which method wins its race, and that the winner's answer holds."""

import re

import numpy as np
import pytest
from helpers import (
    assert_near,
    assert_sound,
    flagged,
    is_finished,
    quietly,
    replicates,
    ruin,
    ruin_chance,
    walk,
)
from scipy import stats
from shared_models import HUGE_STEP, WIDE_START
from sklearn.base import clone

import rareest
from rareest import AutoEstimator, problems
from rareest.model_selection._final import Final
from rareest.model_selection._methods import METHODS
from rareest.model_selection._pilot import Pilot
from rareest.results._doubts import Code
from rareest.results._error_bars import answer_of, estimate_of
from rareest.results._parts import Families
from rareest.results._pooling import pool
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results.questions._fit import sample_of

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


def test_a_rare_short_cut_is_found_or_flagged():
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
    truth = 2e-3 * 2e-4 + 0.998 * 0.015**4
    for estimate in replicates(AutoEstimator(rtol=0.2), model, 3):
        assert not estimate.reliable or estimate.value > truth / 3


def test_runs_of_unequal_size_pool_soundly():
    model = ruin(reference=ruin_chance(12))
    sizes = [1500, 300]

    def pooled(seed):
        fits = [
            rareest.AdaptiveSplitting(n_particles=n, random_state=2 * seed + k).fit(model)
            for k, n in enumerate(sizes)
        ]
        return estimate_of(pool(list(map(sample_of, fits)), sizes))

    assert_sound(list(map(pooled, range(100))), model.reference)


def test_counts_of_unequal_size_pool_into_one_count():
    model = problems.linear(1, 1)
    sizes = [1000, 250]
    fits = [rareest.MonteCarlo(n_samples=n, random_state=n).fit(model) for n in sizes]
    n_hits = sum(round(n * fit.estimate().value) for n, fit in zip(sizes, fits, strict=True))
    estimate = estimate_of(pool(list(map(sample_of, fits)), sizes))
    exact = stats.binomtest(n_hits, sum(sizes)).proportion_ci()
    assert estimate.confidence_interval() == pytest.approx(tuple(exact))


def test_a_heavy_tail_in_most_runs_outlasts_their_pooling():
    def run(index, seed):
        weights = np.random.default_rng(seed).pareto(1 / index, 400) + 1
        families = Families.of_one_each(len(weights), len(weights))
        return WeightedSample(np.log(weights), None, families, States(weights))

    def is_flagged(sample):
        return any(doubt.code is Code.HEAVY_TAIL for doubt in answer_of(sample).doubts)

    runs = list(filter(is_flagged, (run(0.6, seed) for seed in range(300))))
    groups = [runs[k : k + 3] for k in range(0, len(runs) - 2, 3)]
    assert any(not answer_of(pool(group)).doubts for group in groups)
    for group in groups:
        final = Final(Pilot(METHODS[0], 400, group[0]), 400)
        final.samples = dict(enumerate(group))
        final.sizes = [400] * 3
        assert not final.pooled().is_trusted
