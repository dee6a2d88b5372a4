"""Normalising constants and expectations of Feynman-Kac models."""

import numpy as np
import pytest
from helpers import (
    add,
    assert_log_within_error,
    assert_mean,
    assert_near,
    assert_sound,
    flagged,
    replicates,
)
from scipy import stats

import rareest
from rareest import FeynmanKacModel, InteractingParticles, problems


@pytest.mark.parametrize(
    "model, truth",
    [
        (problems.tube(), 1.0482722e-21),
        (problems.self_avoiding_walk(), 16_741_957_935_348),
        (problems.self_avoiding_walk(20, rosenbluth=True), 897_697_164),
    ],
)
def test_error_bars_hold_on_the_catalogue(model, truth):
    assert model.reference == pytest.approx(truth, rel=1e-6)
    assert_sound(replicates(InteractingParticles(n_particles=1500), model, 80), truth)


def test_a_constant_near_1e_minus_400_keeps_its_logarithm():
    # After a hundred steps, each further step multiplies the constant by the same factor.
    log_factor = np.log(problems.tube(101).reference / problems.tube(100).reference)
    exact = np.log(problems.tube(100).reference) + 1800 * log_factor
    fitted = InteractingParticles(n_particles=30_000, random_state=0).fit(problems.tube(1900))
    estimate = fitted.estimate()
    assert estimate.value == 0 and estimate.relative_error < 1 / 3
    assert_log_within_error(estimate, exact)
    assert str(estimate).split()[0].endswith(("e-400", "e-399"))


def test_constant_potentials_have_no_error():
    model = FeynmanKacModel(0.0, add, lambda a, b, t: np.full(len(b), 300.0), 5, noise_shape=())
    estimate = InteractingParticles().fit(model).estimate()
    assert estimate.log_value == pytest.approx(1500) and estimate.relative_error < 1e-6
    assert str(estimate).startswith("2.765e+651")


def test_runs_that_die_out_count_as_zeros_and_leave_no_bias():
    model = problems.tube(8, 0.5)
    estimator = InteractingParticles(n_particles=4)
    estimates = replicates(estimator, model, 1500)
    assert np.mean([estimate.value == 0 for estimate in estimates]) > 0.3
    assert_mean([estimate.value for estimate in estimates], model.reference)
    estimate = flagged(estimator.fit(problems.tube(50, 1e-3)).estimate, "zero for every particle")
    assert estimate.value == 0
    with pytest.raises(ValueError, match="no score"):
        estimator.tail()


# G = exp(0.3 (x - x_prev)) tilts each step to mean 0.3, so the sum of the states has a known mean.
def tilted(n_steps):
    transition = problems.gaussian_walk().log_transition
    return FeynmanKacModel(
        0.0, add, lambda a, b, t: 0.3 * (b - a), n_steps, noise_shape=(), log_transition=transition
    )


def test_expectations_under_the_path_measure():
    fitted = InteractingParticles(store_paths=True, random_state=0).fit(tilted(6))
    assert_near(fitted.estimate(), np.exp(6 * 0.045))
    assert_near(fitted.conditional_expectation(lambda paths: paths[:, 1:]), 0.3 * np.arange(1, 7))


@pytest.mark.parametrize("method", ["backward", "genealogy"])
@pytest.mark.parametrize(
    "model, truth", [(tilted(6), 0.3 * 21), (problems.gaussian_walk(4, 4), 2.5 * 4.746431)]
)
def test_additive_functionals_have_their_exact_means(method, model, truth):
    estimator = rareest.Replicated(
        InteractingParticles(n_particles=150, additive=lambda a, b, t: b), n_runs=30, random_state=0
    )
    assert_near(estimator.fit(model).additive_expectation(method), truth)


@pytest.mark.parametrize("scheme", ["systematic", "multinomial"])
def test_one_run_gives_the_backward_estimate_its_own_error_bar(scheme):
    # The law of each state, given that the whole path stays in the tube, by quadrature.
    x, weights = np.polynomial.legendre.leggauss(40)
    kernel = stats.norm.pdf(x[:, None] - x) * weights
    powers = [np.linalg.matrix_power(kernel, t) for t in range(15)]
    laws = [
        (stats.norm.pdf(x) * weights @ before) * after.sum(axis=1)
        for before, after in zip(powers, powers[::-1], strict=True)
    ]
    truth = sum(law @ x**2 / law.sum() for law in laws)
    estimator = InteractingParticles(
        n_particles=60, additive=lambda a, b, t: b * b, resampling=scheme
    )
    assert_sound(
        replicates(estimator, problems.tube(15), 150, lambda f: f.additive_expectation()), truth
    )


def test_the_backward_estimate_is_steadier_on_a_long_chain():
    estimator = InteractingParticles(n_particles=50, additive=lambda a, b, t: b * b)
    pairs = replicates(
        estimator,
        problems.tube(150),
        25,
        lambda f: [f.additive_expectation(m).value for m in ("backward", "genealogy")],
    )
    backward, genealogy = np.transpose(pairs)
    assert backward.var() < genealogy.var() / 3
    assert_mean(backward - genealogy, 0)
