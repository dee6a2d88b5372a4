"""Importance sampling with a given proposal, and the cross-entropy method."""

import numpy as np
import pytest
from helpers import (
    assert_mean,
    assert_near,
    assert_sound,
    flagged,
    replicates,
    ruin,
    ruin_chance,
    total,
    walk,
    work,
)
from scipy import special, stats
from shared_models import hidden_region

import rareest
from rareest import CrossEntropy, ImportanceSampling, StaticModel, problems

WALK = problems.gaussian_walk()


@pytest.mark.parametrize("a", [1, 5, 9])
def test_a_shifted_exponential_is_sound_for_a_normal_tail(a):
    estimator = ImportanceSampling(stats.expon(a), n_samples=500)
    assert_sound(replicates(estimator, problems.linear(1, a), 60), special.ndtr(-a))


def twisted(x, t, rng):
    jump = rng.normal(1.5, 1, len(x))
    return x + jump, 1.125 - 1.5 * jump


@pytest.mark.parametrize(
    "proposal, model",
    [(1.5, WALK), (np.full(10, 1.5), WALK), (twisted, walk(lambda x, t, rng: x, noise_shape=None))],
)
def test_the_twisted_walk_has_its_closed_form_variance(proposal, model):
    estimates = replicates(ImportanceSampling(proposal, n_samples=1000), model, 80)
    assert_sound(estimates, WALK.reference)
    exact = (np.exp(22.5) * special.ndtr(-2 * 22.5**0.5) - WALK.reference**2) / 1000
    assert_mean([estimate.standard_error**2 for estimate in estimates], exact)


def test_swapped_rates_are_sound_for_the_gamblers_ruin():
    def swapped(x, rng):
        up = rng.random(len(x)) < 0.6
        return x + 2 * up - 1, np.log(1.5) * (1 - 2 * up)

    estimator = ImportanceSampling(swapped, n_samples=200)
    assert_sound(replicates(estimator, ruin(20), 60), ruin_chance(20))


@pytest.mark.parametrize(
    "inputs, threshold, proposal, truth",
    [
        (2, 6, stats.multivariate_normal([3, 3]), special.ndtr(-(18**0.5))),
        (2, 6, stats.multivariate_t([3, 3], df=4), special.ndtr(-(18**0.5))),
        (2, 6, [3, 3], special.ndtr(-(18**0.5))),
        ([stats.expon(), 2], 17, [stats.norm(15, 8), 2], np.exp(-15)),
        ([stats.poisson(1)] * 2, 14, stats.poisson(7), stats.poisson.sf(13, 2)),
        (
            stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]),
            7,
            stats.norm(3.5),
            special.ndtr(-7 / 3**0.5),
        ),
    ],
)
def test_every_form_of_static_proposal_is_right(inputs, threshold, proposal, truth):
    fitted = ImportanceSampling(proposal, random_state=0).fit(StaticModel(total, inputs, threshold))
    assert_near(fitted.estimate(), truth)


def test_named_proposals_go_by_name():
    model = StaticModel(lambda x: x["a"], {"a": stats.norm(), "b": stats.expon()}, 5)
    fitted = ImportanceSampling({"b": stats.expon(), "a": stats.norm(5)}, random_state=0).fit(model)
    assert_near(fitted.estimate(), special.ndtr(-5))
    assert fitted.conditional_sample(9)["a"].min() >= 5 and fitted.input_shares()["a"] > 0.95


@pytest.mark.parametrize(
    "proposal, model, cause",
    [
        (stats.norm(1.6, 0.45), problems.linear(), "heavy tail|families"),
        (3.0, WALK, "heavy tail|families"),
        (stats.expon(6), problems.linear(1, 5), "never visited"),
        (stats.uniform(5, 0.2), problems.linear(1, 5), "widen its support"),
    ],
)
def test_poor_proposals_are_flagged(proposal, model, cause):
    flagged(ImportanceSampling(proposal, random_state=0).fit(model).estimate, cause)


@pytest.mark.parametrize(
    "model, truth, most_work",
    [
        (problems.linear(), special.ndtr(-5), 30),
        (problems.linear(30, 6), special.ndtr(-6), 100),
        (StaticModel(lambda x: np.abs(x[:, 0] * x[:, 1]), 2, 12.5), 8.035085965e-7, 100),
        (StaticModel(hidden_region, 2, 5), special.ndtr(-4) + special.ndtr(-5), 200),
        (WALK, WALK.reference, 300),
    ],
)
def test_cross_entropy_is_sound_and_efficient(model, truth, most_work):
    estimates = replicates(CrossEntropy(n_samples=5000), model, 60)
    assert_sound(estimates, truth)
    assert np.median([work(estimate) for estimate in estimates]) < most_work


OWN_NORMALS = rareest.CustomInputs(
    lambda n, rng: rng.normal(size=(n, 2)), lambda x: stats.norm.logpdf(x).sum(axis=1)
)


@pytest.mark.parametrize(
    "proposal, inputs",
    [
        (stats.multivariate_normal([4, 0], [1, 1e-18], allow_singular=True), 2),
        (stats.multivariate_normal([2, 2], np.ones((2, 2)), allow_singular=True), OWN_NORMALS),
        ([stats.norm(4), 0.0], OWN_NORMALS),
    ],
)
def test_a_proposal_that_is_singular_in_any_form_is_refused(proposal, inputs):
    with pytest.raises(ValueError, match="singular"):
        rareest.ImportanceSampling(proposal).fit(rareest.StaticModel(total, inputs, 4))


def test_a_custom_proposal_that_ends_inside_the_event_is_flagged():
    box = rareest.CustomInputs(
        lambda n, rng: rng.uniform(4, 4.3, (n, 1)), lambda x: stats.uniform.logpdf(x[:, 0], 4, 0.3)
    )
    fitted = rareest.ImportanceSampling(box, random_state=0).fit(rareest.StaticModel(total, 1, 4))
    flagged(fitted.estimate, "never draws")
