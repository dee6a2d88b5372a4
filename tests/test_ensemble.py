"""The weighted ensemble, and the importance functions that it learns."""

import numpy as np
import pytest
from helpers import (
    assert_mean,
    assert_near,
    assert_sound,
    quietly,
    replicates,
    ruin,
    ruin_chance,
    walk,
    work,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.tree import DecisionTreeRegressor

import rareest as r
from rareest import LearnedImportance, WeightedEnsemble, problems
from rareest._kernels.ensemble import keep_in_windows
from rareest._kernels.random import Stream

QUEUES = problems.tandem_queue(15)


def guide_for(model, importance=None):
    """The importance function that a pilot finds, for replicates to share."""
    pilot = WeightedEnsemble(n_particles=2, importance=importance, random_state=0).fit(model)
    return pilot.importance_


@pytest.mark.parametrize(
    "model, n",
    [
        (QUEUES, 3000),
        (problems.running_maximum(), 5000),
        (problems.gaussian_walk(), 5000),
    ],
    ids=["hitting", "maximum", "final score"],
)
def test_error_bars_hold_with_a_learned_guide(model, n):
    estimator = WeightedEnsemble(n_particles=n, importance=guide_for(model, LearnedImportance()))
    assert_sound(replicates(estimator, model, 60), model.reference)


def test_error_bars_hold_at_the_threshold_and_below_it():
    estimator = WeightedEnsemble(n_particles=4000, importance=guide_for(ruin(25)))
    fits = [clone(estimator).set_params(random_state=k).fit(ruin(25)) for k in range(60)]
    for level in (12, 18, 23, 25):
        assert_sound([quietly(fit.estimate, level) for fit in fits], ruin_chance(level))


def test_a_poor_pilot_costs_variance_but_leaves_no_bias():
    poor = WeightedEnsemble(n_particles=300, importance=LearnedImportance(n_pilot=20, n_rounds=1))
    assert_mean([e.value for e in replicates(poor, ruin(), 100)], ruin_chance(12))


def test_a_learned_guide_beats_a_score_that_hides_the_velocity():
    def spring(x, t, noise):
        velocity = 0.95 * x[:, 1] - 0.3 * x[:, 0] + noise
        return np.column_stack([x[:, 0] + 0.3 * velocity, velocity])

    # The spring is linear, so its responses to a kick at each time give its final spread.
    response = np.zeros((30, 2))
    for t in range(30):
        response = spring(response, t, np.eye(30)[t])
    spread = np.linalg.norm(response[:, 0])
    model = r.ChainModel([0.0, 0.0], spring, lambda x: x[:, 0], 30, 5 * spread, noise_shape=())
    learned = WeightedEnsemble(importance=guide_for(model, LearnedImportance()))
    estimates = replicates(learned, model, 5)
    assert_mean([estimate.value for estimate in estimates], stats.norm.sf(5))
    usual = np.median([work(estimate) for estimate in estimates])
    by_the_score = quietly(r.AdaptiveSplitting(random_state=1).fit(model).estimate)
    assert 5 * usual < work(by_the_score)


def test_a_regressor_of_the_users_own_guides_the_run():
    importance = LearnedImportance(DecisionTreeRegressor(max_depth=3), n_rounds=2)
    fitted = WeightedEnsemble(importance=importance, random_state=0).fit(QUEUES)
    assert_near(fitted.estimate(), QUEUES.reference)


def test_jumps_over_many_levels_do_not_flood_the_run():
    model = walk(
        lambda x, t, rng: x + rng.pareto(2.5, len(x)) - 1,
        n_steps=50,
        threshold=300,
        noise_shape=None,
        event="max",
    )
    for seed in range(2):
        fitted = WeightedEnsemble(n_particles=500, random_state=seed).fit(model)
        assert fitted.n_calls_ < 2e6


@settings(max_examples=25)
@given(st.floats(1e-3, 50), st.floats(-1, 3))
def test_windows_keep_the_weight_on_average(weight, level):
    n = 4000
    knots = np.array([0.0, 1.0, 2.0])
    targets = np.array([4.0, 1.0, 0.25, 0.1])
    ended = (np.arange(n) % 2).astype(np.uint8)
    stream = Stream(np.random.SeedSequence(0))
    chosen, weights = keep_in_windows(
        stream, np.full(n, level), knots, targets, 1.0, 2.0, np.full(n, weight), ended
    )
    target = targets[np.searchsorted(knots, level, side="right")]
    assert not ended[chosen].any()
    assert ((weights >= target / 2) & (weights <= 2 * target)).all()
    spread = target * np.sqrt(n / 2 * min(weight / target, 0.25))
    assert abs(weights.sum() - weight * n / 2) < 4.5 * spread + target
