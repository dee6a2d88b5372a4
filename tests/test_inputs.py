"""The inputs of a static model: marginals, names, correlations and custom samplers."""

import numpy as np
import pytest
from helpers import assert_near, assert_sound, flagged, replicates, total
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from shared_models import physical

import rareest
from rareest import AdaptiveSplitting, CustomInputs, StaticModel

SPLITTING = AdaptiveSplitting(n_particles=5000, random_state=0)
CONTINUOUS = [
    stats.norm(3, scale=2), stats.lognorm(s=0.3, scale=5), stats.uniform(-2, 2), stats.expon(0, 3),
    stats.gumbel_r(1, 2), stats.gumbel_l(loc=1), stats.weibull_min(1.7, 0, 2), stats.gamma(2.5),
]  # fmt: skip


@pytest.mark.parametrize("marginal", CONTINUOUS, ids=lambda m: m.dist.name)
@given(z=st.floats(-25, 25))
def test_the_transform_is_accurate_in_both_tails(marginal, z):
    exact = marginal.isf(special.ndtr(-z)) if z > 0 else marginal.ppf(special.ndtr(z))
    assert physical(marginal, z) == pytest.approx(exact, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(
    "marginal",
    [
        stats.poisson(4),
        stats.poisson(1e5),
        stats.binom(50, 0.1),
        stats.geom(0.01),
        stats.bernoulli(0.1, loc=2),
        stats.rv_discrete(values=([1, 2.5, 7], [0.2, 0.5, 0.3])),
    ],
)
def test_discrete_inputs_step_in_the_right_places(marginal):
    z = np.linspace(-12, 12, 97) + 0.01
    x = physical(marginal, z)
    tail = special.ndtr(-np.abs(z))
    margin = 1 + 1e-6

    lower = z < 0
    up_to = marginal.cdf(x[lower])
    below = up_to - marginal.pmf(x[lower])
    assert (tail[lower] <= up_to * margin).all()
    assert (below <= tail[lower] * margin + 1e-14 * up_to).all()  # the difference has round-off

    upper = (z > 0) & (z < 6)
    assert np.array_equal(x[upper], marginal.isf(tail[upper]))


def test_a_discrete_input_is_exact_in_its_far_tail():
    k = physical(stats.poisson(4), 12)
    assert stats.poisson.sf(k, 4) <= special.ndtr(-12) < stats.poisson.sf(k - 1, 4)


def test_new_style_distributions_have_their_quantiles():
    z = [-9, 0.3, 9]
    assert physical(stats.Normal(mu=100.0, sigma=2.0), z) == pytest.approx([82, 100.6, 118])
    assert physical(stats.Uniform(a=1.0, b=3.0), z) == pytest.approx(
        physical(stats.uniform(1, 2), z)
    )
    assert physical(stats.exp(stats.Normal()), z) == pytest.approx(np.exp(z))
    if hasattr(stats, "Binomial"):
        assert np.array_equal(
            physical(stats.Binomial(n=50, p=0.1), z), physical(stats.binom(50, 0.1), z)
        )


@pytest.mark.parametrize("family", [rareest.lognormal, rareest.gumbel, rareest.weibull])
@pytest.mark.parametrize("std", [0.1, 12, 300])
def test_a_law_has_the_mean_and_the_deviation_asked_for(family, std):
    assert (family(120, std).mean(), family(120, std).std()) == pytest.approx((120, std), rel=1e-6)


def test_named_mixed_constant_and_unused_inputs():
    inputs = {
        "strength": rareest.lognormal(10, 1),
        "unused": stats.gamma(3),
        "load": rareest.lognormal(2, 0.4),
        "factor": 2,
        "count": stats.poisson(3),
    }
    model = StaticModel.from_limit_state(lambda x: x["strength"] - x["factor"] * x["load"], inputs)
    variances = np.log1p([0.01, 0.04])  # of the logarithms, in which the event is a half-space
    index = (np.log(2.5) + np.diff(variances)[0] / 2) / variances.sum() ** 0.5
    fitted = SPLITTING.fit(model)
    assert_near(fitted.estimate(), special.ndtr(-index))
    draws = fitted.conditional_sample(50)
    assert (draws["strength"] <= 2 * draws["load"]).all() and (draws["factor"] == 2).all()
    assert_near(fitted.conditional_expectation(lambda x: x["count"]), 3)
    shares = fitted.input_shares()
    assert shares["factor"] == 0 and sum(shares.values()) == pytest.approx(1)
    assert [shares["strength"], shares["load"]] == pytest.approx(
        variances / variances.sum(), abs=0.1
    )


@pytest.mark.parametrize("dim", [3, 70])
def test_a_sum_of_correlated_inputs_has_its_normal_tail(dim):
    correlation = 0.5 + 0.5 * np.eye(dim)
    deviation = correlation.sum() ** 0.5
    normal = StaticModel(
        total, stats.multivariate_normal(np.ones(dim), 4 * correlation), dim + 8 * deviation
    )
    copula = rareest.GaussianCopula([stats.lognorm(1)] * dim, correlation)
    for model in (normal, StaticModel(lambda x: total(np.log(x)), copula, 4 * deviation)):
        assert_near(SPLITTING.fit(model).estimate(), special.ndtr(-4))


def test_series_and_parallel_systems_have_their_closed_forms():
    parts = [lambda x: 2.5 - x[:, 0], lambda x: 2.5 - x[:, [1]]]
    each = special.ndtr(-2.5)
    for system, truth in [
        (rareest.series_system, 1 - (1 - each) ** 2),
        (rareest.parallel_system, each**2),
    ]:
        model = StaticModel.from_limit_state(system(*parts), 2)
        assert_near(SPLITTING.fit(model).estimate(), truth)


def exponentials(n, rng):
    return rng.exponential(size=(n, 3))


def log_exponential(x):
    return np.where((x >= 0).all(axis=1), -total(x), -np.inf)


def log_poisson(x):
    return total(x * np.log(3) - 3 - special.gammaln(x + 1))


def redraw_a_bit(x, rng):
    x[np.arange(len(x)), rng.integers(x.shape[1], size=len(x))] = rng.random(len(x)) < 0.3
    return x


def jump(x, rng):
    return x + rng.normal(size=x.shape)


CUSTOM = {
    "random walk": (CustomInputs(exponentials, log_exponential), 10, stats.gamma.sf(10, 3)),
    "symmetric kernel": (
        CustomInputs(exponentials, log_exponential, jump, symmetric=True),
        10,
        stats.gamma.sf(10, 3),
    ),
    "reversible kernel": (
        CustomInputs(lambda n, rng: rng.random((n, 12)) < 0.3, kernel=redraw_a_bit),
        9,
        stats.binom.sf(8, 12, 0.3),
    ),
    "walk on integers": (
        CustomInputs(lambda n, rng: rng.poisson(3, (n, 2)), log_poisson),
        14,
        stats.poisson.sf(13, 6),
    ),
}


@pytest.mark.parametrize("name", CUSTOM)
def test_custom_inputs_are_sound_with_each_kind_of_kernel(name):
    inputs, threshold, truth = CUSTOM[name]
    model = StaticModel(total, inputs, threshold)
    assert_sound(replicates(AdaptiveSplitting(n_particles=1500, n_moves=8), model, 60), truth)
    assert_near(rareest.TemperedSMC(random_state=0).fit(model).estimate(), truth)


def test_a_wrong_kernel_is_refused_and_a_frozen_one_flagged():
    with pytest.raises(rareest.ModelError, match="does not keep the law"):
        SPLITTING.fit(StaticModel(total, CustomInputs(exponentials, log_exponential, jump), 14))
    frozen = StaticModel(total, CustomInputs(exponentials, kernel=lambda x, rng: x), 7)
    flagged(SPLITTING.fit(frozen).estimate, "hardly moves")
    flagged(rareest.TemperedSMC(random_state=0).fit(frozen).estimate, "hardly moves")


@pytest.mark.parametrize("threshold", [25, 10**7])
def test_splitting_reaches_the_tail_of_a_discrete_power_law(threshold):
    truth = special.zeta(2, threshold) / special.zeta(2)
    assert_near(SPLITTING.fit(StaticModel(total, [stats.zipf(2)], threshold)).estimate(), truth)
