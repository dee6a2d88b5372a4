"""Correlations, copulas, conditional laws, data and OpenTURNS, each against a closed form."""

import math

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from helpers import (
    N_ERRORS,
    assert_near,
    assert_sound,
    assert_within_error,
    flagged,
    quietly,
    replicates,
    total,
)
from openturns.usecases import cantilever_beam, flood_model
from scipy import integrate, special, stats
from sklearn.base import clone

import rareest as r
from rareest import GaussianCopula, StaticModel, StudentCopula, from_data
from rareest.models.inputs._reading import as_inputs

N = stats.norm
SAMPLER = r.CrossEntropy(n_samples=3000, random_state=0)
DATA = np.random.default_rng(0).gamma(3, size=200)


def pair(rho):
    return [[1, rho], [rho, 1]]


def draws(inputs, n=100_000):
    """A sample of the inputs, as the conditional sample of an event that is certain."""

    def zero(x):
        rows = next(iter(x.values())) if isinstance(x, dict) else x
        return np.zeros(len(rows))

    fitted = r.MonteCarlo(n_samples=n, random_state=0).fit(StaticModel(zero, inputs, 0))
    return fitted.conditional_sample(n)


def test_pearsons_correlation_is_converted_exactly_or_refused():
    rho = math.log(1 + 0.5 * math.expm1(0.64)) / 0.64
    inputs = GaussianCopula([stats.lognorm(0.8)] * 2, pair(0.5), kind="pearson")
    assert inputs._inputs.correlation[0, 1] == pytest.approx(rho, abs=1e-7)
    with pytest.raises(ValueError, match=r"between -0\.527 and 1"):
        GaussianCopula([stats.lognorm(0.8)] * 2, pair(-0.6), kind="pearson")
    with pytest.raises(ValueError, match="spearman"):
        GaussianCopula([stats.t(2), N()], pair(0.1), kind="pearson")
    with pytest.raises(ValueError, match="together"):
        GaussianCopula([stats.expon()] * 3, np.eye(3) * 1.45 - 0.45, kind="pearson")


@pytest.mark.parametrize(
    "kind, measure, second",
    [
        ("pearson", stats.pearsonr, stats.bernoulli(0.3)),
        ("spearman", stats.spearmanr, stats.poisson(1)),
        ("spearman", stats.spearmanr, stats.cauchy()),
        ("kendall", stats.kendalltau, stats.expon()),
    ],
)
def test_the_inputs_have_the_correlation_asked_for(kind, measure, second):
    x = draws(GaussianCopula([stats.gamma(2), second], pair(0.6), kind))
    standard_error = math.sqrt(2 / len(x))  # resampling doubles the variance
    assert abs(measure(*x.T).statistic - 0.6) < N_ERRORS * standard_error


T = stats.multivariate_t(np.ones(3), 0.5 + 0.5 * np.eye(3), df=4)
T_SUM = StaticModel(
    lambda x: np.arcsinh(total(x)), T, np.arcsinh(3 + stats.t.isf(1e-9, 4) * 6**0.5), reference=1e-9
)
WAVES = StaticModel(
    lambda x: np.log(x["period"]),
    {"height": N(), "period": lambda x: stats.lognorm(0.5, scale=np.exp(x["height"]))},
    6 * 1.25**0.5,
    reference=N.sf(6),
)


@pytest.mark.parametrize("model", [T_SUM, WAVES])
def test_error_bars_hold(model):
    estimator = r.CrossEntropy(n_samples=1000, n_per_level=300)
    assert_sound(replicates(estimator, model, 60), model.reference)


@pytest.mark.parametrize("model", [T_SUM, WAVES])
@pytest.mark.parametrize(
    "estimator",
    [
        r.AdaptiveSplitting(),
        r.TemperedSMC(),
        r.LineSampling(),
        r.ActiveLearning(),
        r.AutoEstimator(),
    ],
    ids=repr,
)
def test_every_method_serves_dependent_inputs(estimator, model, tmp_path):
    fitted = clone(estimator).set_params(random_state=0).fit(model)
    assert_near(fitted.estimate(), model.reference)
    fitted.save(tmp_path / "fit")
    assert str(r.load(tmp_path / "fit").summary()) == str(fitted.summary())


def test_students_copula_keeps_its_marginals_and_has_a_density():
    copula = StudentCopula({"a": stats.expon(), "b": N()}, pair(0.0), df=3)
    assert_near(SAMPLER.fit(StaticModel(lambda x: x["a"], copula, 40)).estimate(), math.exp(-40))
    wide = stats.multivariate_t(np.ones(3), 50 * T.shape, df=2)
    model = StaticModel(total, T, 3 + stats.t.isf(1e-4, 4) * 6**0.5)
    assert_near(r.ImportanceSampling(wide, random_state=0).fit(model).estimate(), 1e-4)


def mean_over_gamma(function, low, high):
    return integrate.quad(lambda a: stats.gamma.pdf(a, 2) * function(a), low, high, epsabs=0)[0]


@pytest.mark.parametrize(
    "law, threshold, truth",
    [
        (lambda x: stats.poisson(x["a"]), 60, stats.nbinom.sf(59, 2, 0.5)),
        (
            lambda x: stats.gamma(3, scale=x["a"]),
            200,
            mean_over_gamma(lambda a: stats.gamma.sf(200 / a, 3), 1, 80),
        ),
        (
            lambda x: N(math.log(x["a"])),
            7,
            mean_over_gamma(lambda a: N.sf(7 - math.log(a)), 0.1, 60),
        ),
    ],
)
def test_a_conditional_law_has_the_tail_of_its_mixture(law, threshold, truth):
    model = StaticModel(lambda x: x["b"], {"a": stats.gamma(2), "b": law}, threshold)
    small = r.CrossEntropy(n_samples=500, n_per_level=150, random_state=0)
    assert_near(small.fit(model).estimate(), truth)


def test_vectors_in_a_dict_keep_their_shapes():
    inputs = {
        "one": [N()],
        "pair": stats.multivariate_normal(cov=pair(0.5)),
        "c": 2,
        "three": N([0, 0, 1]),
    }
    model = StaticModel(
        lambda x: x["one"][:, 0] + total(x["pair"]) + total(x["three"]) + x["c"],
        inputs,
        3 + 5 * 7**0.5,
        gradient=lambda x: {"one": [1], "pair": [1, 1], "three": np.ones(3)},
    )
    fitted = clone(SAMPLER).fit(model)
    assert_near(fitted.estimate(), N.sf(5))
    assert fitted.conditional_sample(4)["pair"].shape == (4, 2)
    assert fitted.sensitivity(("three", 2)) == fitted.sensitivity("three[2]")
    assert r.FORM().fit(model).design_point()["pair"] == pytest.approx([7.5 / 7**0.5] * 2, rel=1e-3)


def test_a_kernel_estimate_is_right_and_says_where_its_data_end():
    kde = stats.gaussian_kde(DATA)

    def truth(level, noise):
        return N.sf(level, DATA, (kde.covariance[0, 0] + noise**2) ** 0.5).mean()

    assert_near(SAMPLER.fit(StaticModel(total, [kde, N(0, 20)], 100)).estimate(), truth(100, 20))
    far = r.AutoEstimator(random_state=0).fit(StaticModel(total, [kde, N()], 18))
    assert_within_error(flagged(far.estimate, "beyond the data"), truth(18, 1))

    joint = stats.gaussian_kde([DATA[:50], DATA[:50] + DATA[50:100]])
    found = quietly(SAMPLER.fit(StaticModel(total, joint, 45)).estimate)
    exact = N.sf(45, joint.dataset.sum(axis=0), joint.covariance.sum() ** 0.5).mean()
    assert_within_error(found, exact)
    assert not found.reliable


def test_a_law_from_data_follows_them():
    law = from_data(DATA)
    assert stats.kstest(DATA, law.cdf).statistic < 0.05
    assert (law.mean(), law.std()) == pytest.approx((DATA.mean(), DATA.std()), rel=0.04)
    level = DATA.max() * 3
    found = flagged(SAMPLER.fit(StaticModel(total, law, level)).estimate, "beyond the data")
    assert_within_error(found, law.sf(level))
    assert from_data([0, 1, 1, 1] * 5).pmf(1) == 0.75

    table = pd.DataFrame({"b": DATA, "a": np.log(DATA) + DATA[::-1] - 5})
    x = draws(from_data(table), 20_000)
    assert stats.spearmanr(x["a"], x["b"]).statistic == pytest.approx(
        table.corr("spearman").a.b, abs=0.06
    )


@pytest.mark.parametrize(
    "law, level, truth",
    [
        (ot.Logistic(1, 2), 130, special.expit(-64.5)),
        (ot.Triangular(0, 1, 3), 2.99999, 1e-10 / 6),
        (ot.Poisson(2), 13, stats.poisson.sf(12, 2)),
        (ot.Gumbel(2, 1), 100, math.exp(-49.5)),
    ],
    ids=["logistic", "triangular", "poisson", "gumbel"],
)
def test_marginals_of_openturns_have_their_far_tails(law, level, truth):
    assert_near(SAMPLER.fit(StaticModel(total, [law], level)).estimate(), truth)


@pytest.mark.parametrize(
    "copula",
    [
        ot.ClaytonCopula(2.0),
        ot.NormalCopula(ot.CorrelationMatrix(pair(0.6))),
        ot.StudentCopula(4, ot.CorrelationMatrix(pair(0.3))),
    ],
    ids=lambda c: c.getClassName(),
)
def test_copulas_of_openturns_have_their_joint_tails(copula):
    joint = ot.JointDistribution([ot.Normal(), ot.Logistic()], copula)
    model = StaticModel(lambda x: -x.max(axis=1), joint, 3)
    assert_near(SAMPLER.fit(model).estimate(), joint.computeCDF([-3, -3]))


@pytest.mark.parametrize(
    "case, output, level",
    [(cantilever_beam.CantileverBeam(), 0, 0.24), (flood_model.FloodModel(), 1, -2.0)],
    ids=["beam", "flood"],
)
def test_the_models_of_openturns_give_its_own_results(case, output, level):
    function = case.model.getMarginal(output)
    ot.RandomGenerator.SetSeed(0)
    hits = np.ravel(function(case.distribution.getSample(200_000))) >= level
    fitted = r.AutoEstimator(random_state=0).fit(StaticModel(function, case.distribution, level))
    estimate = fitted.estimate()
    assert hits.sum() > 30
    standard_error = math.hypot(estimate.standard_error, hits.std() / len(hits) ** 0.5)
    assert abs(estimate.value - hits.mean()) < N_ERRORS * standard_error
    assert case.distribution.getDescription()[0] in str(fitted.summary())


@pytest.mark.parametrize(
    "inputs, remedy",
    [
        ([DATA, N()], "from_data"),
        ([stats.ecdf(DATA)], "from_data"),
        (pd.DataFrame({"a": DATA}), "from_data"),
        ([N(8, 0)], "plain number"),
        ([stats.gamma], r"gamma\(a\)"),
        (stats.dirichlet([1, 2]), "CustomInputs"),
        ({"b": lambda x: N(x["a"]), "a": N()}, "must follow"),
        ({"a": N(), "b": lambda x: N(x["c"]), "c": N()}, "must come after"),
        ({"a": N(), "b": lambda x: 2 * x["a"]}, "belongs in the score"),
    ],
)
def test_a_refusal_names_what_works(inputs, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        StaticModel(total, inputs, 1)


def test_conditional_laws_of_one_class_do_not_share_a_table():
    for counts in ([9, 1], [1, 9]):
        family = stats.rv_histogram((counts, [0.0, 1.0, 2.0]))
        inputs = as_inputs({"a": N(), "b": lambda x, family=family: family(loc=x["a"])})
        assert inputs.physical(np.zeros((1, 2)))[0, 1] == pytest.approx(family.median())


def test_a_conditional_law_may_have_a_shape_of_no_dimensions():
    inputs = as_inputs({"a": N(), "b": lambda x: stats.gamma(np.array(2.0), x["a"])})
    assert inputs.physical(np.zeros((1, 2)))[0, 1] == pytest.approx(stats.gamma(2).median())
