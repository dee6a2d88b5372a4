"""Each kind of input and each question about a static model, against an exact answer."""

import math
from operator import methodcaller

import numpy as np
from _evidence import measure, measure_each
from scipy import integrate, stats

import rareest
from rareest import GaussianCopula, StaticModel

normal = stats.norm
DATA = np.random.default_rng(0).gamma(3, size=200)


def _total(x):
    return x.sum(axis=1)


def _pair(correlation):
    return [[1, correlation], [correlation, 1]]


def _product_of_lognormals(kind, correlation, of_normals):
    inputs = GaussianCopula([stats.lognorm(0.8)] * 2, _pair(correlation), kind)
    truth = normal.sf(7 / (0.8 * math.sqrt(2 + 2 * of_normals)))
    return StaticModel(lambda x: np.log(x).sum(axis=1), inputs, 7, reference=truth)


def _both_beyond(level, df):
    """Of two uncorrelated t's, by quadrature over their common scale."""

    def given(log_square):
        square = math.exp(log_square)
        return square * stats.chi2.pdf(square, df) * normal.sf(level * math.sqrt(square / df)) ** 2

    return integrate.quad(given, -40, 5, points=[-2 * math.log(level)], epsabs=0)[0]


def _waves():
    height = stats.weibull_min(1.5, scale=2.8)

    def period(h):
        return stats.lognorm(0.05 + 0.15 * np.exp(-h / 4), scale=3 + 2 * np.sqrt(h))

    truth = integrate.quad(
        lambda h: height.pdf(h) * period(h).sf(200 / h), 1, 60, points=[17], epsabs=0
    )[0]
    inputs = {"height": height, "period": lambda x: period(x["height"])}
    return StaticModel(lambda x: x["height"] * x["period"], inputs, 200, reference=truth)


def _models():
    import openturns as ot

    student = rareest.StudentCopula([stats.expon()] * 2, np.eye(2), df=4)
    t = stats.multivariate_t(shape=0.5 + 0.5 * np.eye(5), df=4)
    vectors = {"a": stats.multivariate_normal(cov=_pair(0.5)), "b": [normal()] * 6}
    kde, measured = stats.gaussian_kde(DATA), rareest.from_data(DATA)
    clayton = ot.JointDistribution([ot.Normal(), ot.Logistic()], ot.ClaytonCopula(2.0))
    grades = (np.arange(10**5) + 0.5) / 10**5
    return {
        "Pearson": _product_of_lognormals(
            "pearson", 0.5, math.log1p(0.5 * math.expm1(0.64)) / 0.64
        ),
        "Spearman": _product_of_lognormals("spearman", 0.5, 2 * math.sin(math.pi / 12)),
        "Kendall": _product_of_lognormals("kendall", 0.3, math.sin(0.15 * math.pi)),
        "Student copula": StaticModel(
            lambda x: x.min(axis=1),
            student,
            20,
            reference=_both_beyond(stats.t.isf(math.exp(-20), 4), 4),
        ),
        "multivariate_t": StaticModel(_total, t, stats.t.isf(1e-7, 4) * 15**0.5, reference=1e-7),
        "period given height": _waves(),
        "vectors in a dict": StaticModel(
            lambda x: _total(x["a"]) + _total(x["b"]), vectors, 18, reference=normal.sf(6)
        ),
        "gaussian_kde": StaticModel(
            _total,
            [kde, normal(0, 20)],
            100,
            reference=normal.sf(100, DATA, math.sqrt(kde.covariance[0, 0] + 400)).mean(),
        ),
        "from_data": StaticModel(
            _total,
            [measured, normal(0, 20)],
            100,
            reference=normal.sf(100, measured.ppf(grades), 20).mean(),
        ),
        "OpenTURNS' Clayton copula": StaticModel(
            lambda x: -x.max(axis=1), clayton, 5, reference=clayton.computeCDF([-5, -5])
        ),
    }


def inputs():
    yield from measure_each(rareest.AutoEstimator(), _models(), 200)


def _log_failure(mean, std):
    """Of a lognormal strength against a lognormal load."""
    strength, load = rareest.lognormal(mean, std), rareest.lognormal(4, 0.6)
    gap = math.log(strength.median() / load.median())
    return normal.logsf(gap / math.hypot(strength.args[0], load.args[0]))


def questions():
    strength, load = rareest.lognormal(10, 1), rareest.lognormal(4, 0.6)
    model = StaticModel.from_limit_state(
        lambda x: np.log(x["R"] / x["S"]), {"R": strength, "S": load}
    )
    spread = math.hypot(strength.args[0], load.args[0])
    chance = math.exp(_log_failure(10, 1))
    index = normal.isf(chance)
    excess = spread * (normal.pdf(index) / chance - index)
    mean_load = load.mean() * normal.sf(index - load.args[0] ** 2 / spread) / chance
    cases = [
        (
            "sensitivity to a mean",
            methodcaller("sensitivity", "R"),
            (_log_failure(10.001, 1) - _log_failure(9.999, 1)) / 0.002,
        ),
        (
            "sensitivity to a std",
            methodcaller("sensitivity", "R", "std"),
            (_log_failure(10, 1.001) - _log_failure(10, 0.999)) / 0.002,
        ),
        ("importance factor", lambda f: f.importance_factors()["S"], load.args[0] / spread),
        ("conditional mean", lambda f: f.conditional_expectation(lambda x: x)["S"], mean_load),
        (
            "partial expectation",
            methodcaller("partial_expectation", lambda x: np.log(x["S"] / x["R"])),
            excess * chance,
        ),
        ("expected shortfall", methodcaller("expected_shortfall", chance), excess),
    ]
    for question, ask, truth in cases:
        for estimator in (rareest.AutoEstimator(), rareest.AdaptiveSplitting()):
            yield measure(estimator, "strength against load", model, 200, question, ask, truth)
