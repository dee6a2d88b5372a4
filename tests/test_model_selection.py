import numpy as np
import pandas
import pytest
from cases import CUSTOM
from helpers import assert_near, assert_sound, class_name, flagged, quietly, replicates, ruin, total
from scipy import special, stats
from shared_models import hidden_region
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

import rareest
from rareest import (
    AdaptiveSplitting,
    AutoEstimator,
    GridSearch,
    IncrementPotential,
    InteractingParticles,
    Replicated,
    StaticModel,
    ValuePotential,
    problems,
)
from rareest.estimators.sampling._mixture import Mixture

WALK = problems.gaussian_walk()
PARTICLES = InteractingParticles(n_particles=3000, potential=IncrementPotential())


def test_replicates_are_independent_and_pooled_for_every_question():
    inner = InteractingParticles(n_particles=3000, store_paths=True, random_state=0)
    fitted = Replicated(inner, n_runs=12).fit(WALK)
    assert len(set(fitted.values_)) == fitted.n_runs_ == 12
    assert fitted.estimate().value == pytest.approx(fitted.values_.mean())
    assert fitted.estimate() == Replicated(inner, n_runs=12).fit(WALK).estimate()
    assert_near(fitted.estimate(13), special.ndtr(-13 / 10**0.5))
    assert_near(fitted.conditional_expectation(lambda paths: paths[:, 5]), 7.808740)
    assert_near(fitted.tail_quantile(WALK.reference), 15)


def test_pooled_monte_carlo_stays_binomial():
    runs = Replicated(rareest.MonteCarlo(n_samples=100), random_state=0)
    estimate = runs.fit(problems.linear(1, 1)).estimate()
    exact = stats.binomtest(round(estimate.value * 1000), 1000).proportion_ci()
    assert estimate.confidence_interval() == pytest.approx(tuple(exact))


@pytest.mark.parametrize(
    "estimator, model",
    [
        (Replicated(AdaptiveSplitting(n_particles=500), n_runs=4), problems.linear(2, 3.5)),
        (Replicated(InteractingParticles(n_particles=6), n_runs=60), problems.tube(4, 0.5)),
    ],
    ids=["few runs", "many runs die out"],
)
def test_pooled_error_bars_hold(estimator, model):
    assert_sound(replicates(estimator, model, 60), model.reference)


def test_stopping_at_rtol_meets_it_and_keeps_the_error_bars():
    model = problems.gaussian_walk(10, 11)
    particles = InteractingParticles(n_particles=500, potential=IncrementPotential(1))
    estimates = replicates(Replicated(particles, n_runs=2, rtol=0.1), model, 60)
    assert_sound(estimates, model.reference)
    assert max(estimate.relative_error for estimate in estimates) <= 0.1


def test_an_rtol_that_cannot_be_met_is_flagged():
    flagged(Replicated(PARTICLES, n_runs=2, rtol=1e-4, max_runs=5).fit(WALK).estimate, "max_runs")
    impossible = StaticModel(lambda x: np.tanh(x), 1, 2)
    fitted = Replicated(rareest.MonteCarlo(n_samples=10), rtol=0.1).fit(impossible)
    assert flagged(fitted.estimate, "upper bound").value == 0


def test_capped_paths_stay_flagged_when_pooled():
    runs = Replicated(AdaptiveSplitting(n_particles=200), n_runs=3)
    flagged(runs.fit(ruin(max_steps=30)).estimate, "max_steps")


def test_the_search_prefers_a_good_tilt_to_a_strong_one_that_looks_precise(tmp_path):
    grid = [
        {"potential__alpha": [0, 0.5, 1, 1.4, 2, 3, 5]},
        {"potential": [ValuePotential(0.22), ValuePotential(0.6)]},
    ]
    for seed in range(3):
        search = GridSearch(PARTICLES, grid, random_state=seed).fit(WALK)
        assert search.best_params_["potential__alpha"] in (1, 1.4)
    table = pandas.DataFrame(search.cv_results_)
    assert table["status"][[0, 6]].tolist() == ["no hits", "too low"]
    assert table["mean_test_score"].idxmax() == search.best_index_
    assert table["rank_test_score"].idxmin() == search.best_index_
    assert search.best_score_ == table["mean_test_score"].max()
    assert_near(search.estimate(), WALK.reference)
    assert search.estimate().value == search.best_estimator_.estimate().value
    assert search.n_calls_ == (9 * 10 + 1) * search.best_estimator_.n_calls_  # with the refit
    search.to_csv(tmp_path / "search.csv")
    assert pandas.read_csv(tmp_path / "search.csv").shape == search.to_dataframe().shape


def test_a_confident_candidate_that_misses_a_region_does_not_win():
    model = StaticModel(np.abs, 1, 4)
    grid = {"proposal": [stats.norm(4), stats.norm(0, 4)]}
    search = GridSearch(rareest.ImportanceSampling(None), grid, n_runs=3, random_state=0).fit(model)
    assert search.cv_results_["status"] == ["too low", "ok"] and search.best_index_ == 1


def test_failing_candidates_are_recorded():
    grid = {"importance": [lambda x: 1 / 0, np.negative, np.positive]}
    search = GridSearch(
        AdaptiveSplitting(n_particles=500), grid, n_runs=2, cost="seconds", random_state=0
    )
    with pytest.warns(FitFailedWarning, match="ZeroDivisionError"):
        search.fit(ruin(20))
    assert search.best_index_ == 2 and np.isnan(search.cv_results_["mean_test_score"][0])
    with pytest.raises(ValueError, match="n_particles"):
        GridSearch(PARTICLES, {"n_particles": [0, 1]}).fit(WALK)


def test_nothing_wins_without_a_hit():
    search = GridSearch(
        rareest.MonteCarlo(), {"n_samples": [10, 20]}, n_runs=2, random_state=0
    ).fit(WALK)
    assert search.best_params_ is None and flagged(search.estimate, "upper bound").value == 0


@pytest.mark.filterwarnings("ignore:One or more of the test scores", "ignore:invalid value")
def test_scikit_learns_own_searches_find_the_best_tilt():
    grid = {"potential__alpha": [0, 1.3, 4]}
    folds = [([0], [0])] * 3  # each trains and tests on the one model
    estimator = InteractingParticles(
        n_particles=20_000, potential=IncrementPotential(), random_state=0
    )
    for search in (
        GridSearchCV(estimator, grid, cv=folds),
        RandomizedSearchCV(estimator, grid, n_iter=3, cv=folds),
    ):
        assert search.fit([WALK]).best_params_ == {"potential__alpha": 1.3}
        assert_near(search.best_estimator_.estimate(), WALK.reference)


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
        (WALK, "InteractingParticles"),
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


def test_a_failing_candidate_counts_against_the_budget():
    calls = []

    def score(x):
        calls.append(len(x))
        if x.max() > 4.2:
            raise KeyError("far out")
        return total(x)

    search = GridSearch(
        AdaptiveSplitting(n_particles=1000), {"survival": [0.1, 0.2]}, max_calls=10_000
    )
    with pytest.raises(KeyError):
        search.fit(StaticModel(score, 1, 6))
    assert sum(calls) < 13_000  # the batches that raised are not counted
