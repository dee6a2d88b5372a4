"""``GridSearch``, and scikit-learn's own searches."""

import numpy as np
import pandas
import pytest
from helpers import assert_near, flagged, ruin, total
from scipy import stats
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

import rareest
from rareest import (
    AdaptiveSplitting,
    GridSearch,
    IncrementPotential,
    InteractingParticles,
    StaticModel,
    ValuePotential,
    problems,
)

WALK = problems.gaussian_walk()
PARTICLES = InteractingParticles(n_particles=3000, potential=IncrementPotential())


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
