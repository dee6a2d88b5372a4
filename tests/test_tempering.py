"""Tempered SMC, for rare events and for Gibbs measures."""

import numpy as np
import pytest
from helpers import assert_near, assert_sound, flagged, replicates

import rareest
from rareest import TemperedSMC, problems


@pytest.mark.parametrize(
    "options, model",
    [
        ({}, problems.gaussian_walk(6, 11)),
        ({}, problems.exponential_sum(5, 22)),
        ({"normalizer": "path"}, problems.linear(2, 4)),
        (
            {"schedule": np.linspace(0, 12, 25), "n_moves": 3, "ess_threshold": 0.5},
            problems.linear(2, 4),
        ),
        ({"schedule": 12, "resampling": "multinomial"}, problems.linear(2, 4)),
        ({}, problems.harmonic_gibbs()),
        ({"n_particles": 400}, problems.ball_volume(14)),  # where self-tuning would bias it
        ({"normalizer": "path"}, problems.harmonic_gibbs(2)),
    ],
)
def test_tempering_is_sound(options, model):
    estimator = TemperedSMC(n_particles=500).set_params(**options)
    assert_sound(replicates(estimator, model, 60), model.reference)


def test_tempering_the_noise_of_a_chain_gives_whole_paths():
    model = problems.optical_fibre(threshold=6)
    fitted = TemperedSMC(n_particles=600, store_paths=True, random_state=0).fit(model)
    assert_near(fitted.estimate(), model.reference)
    assert fitted.conditional_sample(4).shape == (4, 16, 3)


def test_path_sampling_on_a_coarse_schedule_is_flagged():
    estimator = TemperedSMC(normalizer="path", schedule=[0.5, 2, 6], random_state=0)
    flagged(estimator.fit(problems.harmonic_gibbs(2)).estimate, "path sampling")


def test_states_of_infinite_energy_have_no_weight():
    model = rareest.GibbsModel(lambda x: np.where(x > 0, x * x / 2, np.inf), 1, 8)
    for estimator in (TemperedSMC(random_state=0), rareest.MonteCarlo(random_state=0)):
        assert_near(estimator.fit(model).estimate(), 1 / 6)
        assert_near(estimator.conditional_expectation(lambda x: x[:, 0] ** 2), 1 / 9)
