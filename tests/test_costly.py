"""Models whose calls are dear: surrogates, earlier runs and tight budgets."""

import functools
import re
import time

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_honest,
    assert_mean,
    assert_near,
    class_name,
    flagged,
    is_finished,
    quietly,
    replicates,
)
from scipy import stats
from sklearn.base import clone

import rareest as r
from rareest import problems

tail = stats.norm.sf
SUM = problems.exponential_sum(3, 20)
NAMED = r.StaticModel.from_limit_state(
    lambda x: x["strength"] - x["load"],
    {"strength": stats.norm(10, 1), "load": stats.norm(3, 1)},
    reference=tail(7 / 2**0.5),
)
FOUR_BRANCH = problems.four_branch()


@functools.cache
def four_branch_fit(seed):
    return r.ActiveLearning(random_state=seed).fit(FOUR_BRANCH)


def test_a_hundred_calls_give_error_bars_that_hold():
    estimates = [quietly(four_branch_fit(seed).estimate) for seed in range(30)]
    assert_mean([estimate.value for estimate in estimates], FOUR_BRANCH.reference)
    assert_honest(estimates, FOUR_BRANCH.reference)
    assert all(estimate.reliable and estimate.relative_error <= 0.1 for estimate in estimates)
    assert np.median([estimate.n_calls for estimate in estimates]) < 130


@pytest.mark.parametrize("estimator", [r.ActiveLearning(), r.LineSampling()], ids=repr)
def test_an_oblique_mode_that_the_first_one_hides_is_found(estimator):
    first, second = np.array([[1, 1, 1, 1], [1, -1, 1, -1]]) / 2
    model = r.StaticModel.from_limit_state(
        lambda x: np.minimum(4.5 - x @ first, 6 * (4 - x @ second)), 4
    )
    for estimate in replicates(estimator, model, 3):
        assert_near(estimate, tail(4.5) + tail(4))


def test_earlier_runs_save_calls():
    without = [four_branch_fit(seed).n_calls_ for seed in range(5)]
    learner = r.ActiveLearning(known=four_branch_fit(0).evaluations_)
    informed = replicates(learner, FOUR_BRANCH, 5, lambda fitted: fitted.n_calls_)
    assert np.median(informed) < np.median(without)


def test_earlier_runs_are_taken_and_all_are_handed_back(tmp_path):
    first = r.ActiveLearning(random_state=0).fit(NAMED)
    inputs, outputs = first.evaluations_
    assert len(outputs) == first.n_calls_
    assert outputs == pytest.approx(inputs["strength"] - inputs["load"])

    table = pd.DataFrame(inputs)[["load", "strength"]]
    for known in ((inputs, outputs), (table, pd.Series(outputs)[::-1])):
        second = r.ActiveLearning(known=known, random_state=1).fit(NAMED)
        assert_near(second.estimate(), NAMED.reference)
        assert second.evaluations_[1][: len(outputs)] == pytest.approx(outputs)
        assert len(second.evaluations_[1]) == len(outputs) + second.n_calls_
    second.save(tmp_path / "fit")
    assert np.array_equal(r.load(tmp_path / "fit").evaluations_[1], second.evaluations_[1])


@pytest.mark.parametrize(
    "known",
    [np.ones(3), (np.ones((3, 5)), np.ones(3)), ({"load": [1.0]}, [1.0]), ([[1, 2]], [1, 2])],
)
def test_earlier_runs_that_do_not_fit_are_refused(known):
    with pytest.raises((TypeError, ValueError), match="known"):
        r.ActiveLearning(known=known).fit(NAMED)


def test_earlier_runs_of_another_function_still_give_the_right_answer():
    x = np.random.default_rng(0).normal(0, 3, (40, 2))
    learner = r.ActiveLearning(known=(x, x[:, 1]), random_state=0)
    estimate = learner.fit(r.StaticModel(lambda x: x[:, 0], 2, 4)).estimate()
    assert_near(estimate, tail(4))
    assert estimate.relative_error <= learner.rtol


def test_a_surrogate_that_is_no_good_says_so_and_the_race_goes_on(monkeypatch):
    monkeypatch.setattr("rareest._calibration.Surrogates.MOST_POINTS", 60)
    cone = problems.double_cone(8, 0.99)
    flagged(r.ActiveLearning(random_state=0).fit(cone).estimate, "surrogate does not predict")
    fitted = r.AutoEstimator(rtol=0.1, costly=True, random_state=0).fit(cone)
    assert_near(fitted.estimate(), cone.reference)
    assert "ActiveLearning was set aside" in fitted.explanation_


@pytest.mark.parametrize(
    "model, winner, most",
    [(SUM, "ActiveLearning", 200), (problems.linear(100), "LineSampling", 600)],
)
@pytest.mark.parametrize("options", [{"costly": True}, {"max_calls": 1000}])
def test_a_race_saves_calls_if_told_to_or_short_of_them(model, winner, most, options):
    fitted = r.AutoEstimator(rtol=0.1, random_state=0, **options).fit(model)
    assert_near(fitted.estimate(), model.reference)
    assert class_name(fitted.estimator_) == winner and fitted.n_calls_ < most


def test_under_a_tight_budget_there_is_still_a_rough_answer():
    estimate = quietly(r.AutoEstimator(max_calls=70, random_state=0).fit(NAMED).estimate)
    assert abs(np.log(estimate.value / NAMED.reference)) < 1 and estimate.n_calls <= 70


def test_a_kill_loses_no_finished_call(tmp_path, monkeypatch):
    monkeypatch.setattr("rareest._running.run.DEAR_SECONDS", 1e-3)
    monkeypatch.setattr("rareest._running.parts.PART_SECONDS", 1e-3)
    points = []
    is_resumed = False

    def solver(x):
        if len(points) == 45 and not is_resumed:
            # The copy is what a kill would leave, with nothing written on the way out.
            (tmp_path / "copy").write_bytes((tmp_path / "run").read_bytes())
            raise KeyboardInterrupt
        time.sleep(2e-3)  # so that a call counts as dear on any machine
        points.append(tuple(x))
        return x.sum()

    model = r.StaticModel(solver, 2, 6, vectorized=False)
    with pytest.raises(KeyboardInterrupt):
        r.ActiveLearning(random_state=0, checkpoint=tmp_path / "run").fit(model)
    is_resumed = True
    fitted = r.ActiveLearning(random_state=0, checkpoint=tmp_path / "copy").fit(model)
    assert len(set(points)) == fitted.n_calls_
    n_checks = len(points) - fitted.n_calls_  # by which the checkpoint knows its model
    assert n_checks <= 15 and points[44] not in points[45 + n_checks :]


@pytest.mark.parametrize(
    "estimator, model, budget",
    [
        (r.MonteCarlo(), SUM, 1000),
        (r.AdaptiveSplitting(), SUM, 5000),
        (r.AdaptiveSplitting(), problems.gaussian_walk(), 50_000),
        (r.LastParticle(), SUM, 50_000),
        (r.FixedEffortSplitting(), SUM, 20_000),
        (r.CrossEntropy(), SUM, 3000),
        (r.TemperedSMC(), SUM, 200_000),
        (r.InteractingParticles(), problems.gaussian_walk(), 30_000),
    ],
    ids=str,
)
def test_a_size_that_cannot_fit_its_budget_names_one_that_does(estimator, model, budget):
    estimator = clone(estimator).set_params(max_calls=budget, random_state=0)
    said = " ".join(flagged(estimator.fit(model).estimate, "would fit").warnings)
    sizes = {name: int(n) for name, n in re.findall(r"(n_\w+)=(\d+)", said)}
    assert is_finished(estimator.set_params(**sizes).fit(model))
    assert estimator.n_calls_ > budget / 6


def test_a_spent_budget_is_reported_once():
    said = quietly(r.AutoEstimator(max_calls=70, random_state=0).fit(NAMED).estimate).warnings
    assert len(said) == len(set(said))


def test_the_calls_of_a_costly_race_can_be_used_again():
    model = problems.linear(2, 4)
    fitted = r.AutoEstimator(rtol=0.2, costly=True, random_state=0).fit(model)
    inputs, outputs = fitted.evaluations_
    assert len(outputs) == fitted.n_calls_
    assert outputs == pytest.approx(model.score(inputs))
