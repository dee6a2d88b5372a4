"""Potentials that ``InteractingParticles`` learns from pilot runs."""

import numpy as np
import pytest
from helpers import assert_near, assert_sound, quietly, replicates, walk, work
from scipy import special, stats
from sklearn.tree import DecisionTreeRegressor

import rareest as r
from rareest import InteractingParticles, LearnedPotential, problems

WALK = problems.gaussian_walk()


def spring(x, t, noise):
    velocity = x[:, 1] - 0.3 * x[:, 0] + noise
    return np.column_stack([x[:, 0] + 0.3 * velocity, velocity])


def test_a_learned_potential_helps_where_the_score_does_not():
    # The spring is linear, so its response to one kick gives the spread of its final position.
    kicks = []
    x = np.zeros((1, 2))
    for t in range(20):
        x = spring(x, t, float(t == 0))
        kicks.append(x[0, 0])
    model = r.ChainModel(
        [0.0, 0.0], spring, lambda x: x[:, 0], 20, 4.5 * np.linalg.norm(kicks), noise_shape=()
    )
    estimates = replicates(
        InteractingParticles(n_particles=4000, potential=LearnedPotential()), model, 60
    )
    assert_sound(estimates, special.ndtr(-4.5))
    assert np.median([e.relative_error for e in estimates]) < 0.15
    by_the_score = InteractingParticles(n_particles=4000, random_state=0).fit(model)
    assert not quietly(by_the_score.estimate).reliable
    trees = LearnedPotential(DecisionTreeRegressor(max_depth=2, min_samples_leaf=100))
    by_trees = InteractingParticles(potential=trees, random_state=0).fit(model)
    assert_near(by_trees.estimate(), special.ndtr(-4.5))


@pytest.mark.parametrize(
    "model", [problems.running_maximum(), problems.optical_fibre(), problems.gaussian_walk(1, 2)]
)
def test_a_learned_potential_is_right_on_the_catalogue(model):
    estimator = InteractingParticles(
        n_particles=20_000, potential=LearnedPotential(), random_state=0
    )
    assert_near(estimator.fit(model).estimate(), model.reference)


def test_a_fitted_potential_can_be_used_again():
    first = InteractingParticles(potential=LearnedPotential(), random_state=0).fit(WALK)
    learned = first.potential_
    runs = r.Replicated(InteractingParticles(potential=learned), n_runs=2, random_state=0)
    assert_near(runs.fit(WALK).estimate(), WALK.reference)
    assert runs.n_calls_ == 2 * 10 * 10_000  # runs, steps and particles, and no pilot
    with pytest.raises(ValueError, match="10 steps"):
        runs.fit(problems.gaussian_walk(12))


def test_a_learned_potential_serves_a_maximum():
    model = problems.running_maximum()
    particles = InteractingParticles(potential=LearnedPotential(), random_state=0).fit(model)
    reused = InteractingParticles(n_particles=4000, potential=particles.potential_)
    assert_sound(replicates(reused, model, 60), model.reference)


def test_a_learned_potential_serves_noise_that_grows_with_the_state():
    model = walk(lambda x, t, w: x * np.exp(0.3 * w), threshold=np.exp(1.5 * 10**0.5), initial=1.0)
    particles = InteractingParticles(potential=LearnedPotential(), random_state=0).fit(model)
    assert_near(particles.estimate(), stats.norm.sf(5))


@pytest.mark.parametrize("has_noise_shape", [True, False])
def test_looking_ahead_halves_the_work_on_a_feynman_kac_model(has_noise_shape):
    def step(x, t, source):
        return 0.8 * x + (source if has_noise_shape else source.standard_normal(len(x)))

    shape = () if has_noise_shape else None
    model = r.FeynmanKacModel(0.0, step, lambda _, x, t: 0.2 * x, 30, noise_shape=shape)
    truth = np.exp(np.square(1 - 0.8 ** np.arange(1, 31)).sum() / 2)
    particles = InteractingParticles(potential=LearnedPotential(), random_state=0).fit(model)
    ahead = InteractingParticles(n_particles=2000, potential=particles.potential_)
    assert_sound(replicates(ahead, model, 60), truth)
    plain = InteractingParticles(n_particles=2000, random_state=0)
    ahead.set_params(random_state=0)
    assert 2 * work(quietly(ahead.fit(model).estimate)) < work(quietly(plain.fit(model).estimate))
