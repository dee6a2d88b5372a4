"""Design points, sensitivities, partial expectations and the summary."""

import math

import numpy as np
import pytest
from helpers import assert_near, assert_sound, flagged, replicates, total, walk
from scipy import integrate, stats
from sklearn.base import clone

import rareest as r
from rareest import StaticModel, problems

N = stats.norm
SAMPLER = r.CrossEntropy(n_samples=1000, n_per_level=300, n_components=1)
ROD = StaticModel.from_limit_state(
    lambda x: x["R"] - x["S"] - x["c"], {"R": N(30, 3), "S": N(4, 4), "c": 1}
)
HAZARD = N.pdf(5) / N.sf(5)  # the rod's reliability index is 5, in the direction (-0.6, 0.8)


@pytest.fixture(scope="module")
def rod():
    return r.AutoEstimator(rtol=0.02, random_state=0).fit(ROD)


@pytest.mark.parametrize("estimator", [SAMPLER, r.AdaptiveSplitting(n_particles=4000)], ids=repr)
def test_intervals_hold(estimator):
    def ask(fit):
        return (
            fit.sensitivity("R"),
            fit.sensitivity("S", "std"),
            fit.importance_factors()["R"],
            fit.partial_expectation(lambda x: x["S"] + 1 - x["R"]),
            fit.partial_expectation(lambda x: x["R"] - 20.5),
            fit.expected_shortfall(N.sf(5)),
        )

    excess = 5 * (HAZARD - 5)
    truths = (
        -HAZARD / 5,
        0.8 * HAZARD,
        -0.6,
        excess * N.sf(5),
        (9.5 - 1.8 * HAZARD) * N.sf(5),
        excess,
    )
    answers = zip(*replicates(estimator, ROD, 60, ask), strict=True)
    for estimates, truth in zip(answers, truths, strict=True):
        assert_sound(estimates, truth, most_flagged=0.1)


def test_the_index_and_the_design_point_have_their_closed_forms(rod):
    estimate = rod.estimate()
    assert estimate.reliability_index == pytest.approx(N.isf(estimate.value))
    assert estimate.reliability_interval() == pytest.approx(
        N.isf(estimate.confidence_interval()[::-1])
    )
    for fitted in (rod, r.FORM().fit(ROD), r.AdaptiveSplitting(random_state=0).fit(ROD)):
        assert fitted.design_point() == pytest.approx({"R": 21, "S": 20, "c": 1}, rel=1e-3)
    wide = r.AdaptiveSplitting(random_state=0).fit(problems.linear(100, 4))
    assert wide.design_point() == pytest.approx(np.full(100, 0.4), abs=1e-3)


@pytest.mark.parametrize("estimator", [r.CrossEntropy(), r.AdaptiveSplitting()], ids=repr)
def test_each_region_has_its_design_point(estimator):
    model = StaticModel(lambda x: np.maximum(x[:, 0] - 0.1 * x[:, 1] ** 2, -x[:, 0] - 0.2), 2, 4)
    fitted = clone(estimator).set_params(random_state=0).fit(model)
    assert fitted.design_points() == pytest.approx(np.array([[4, 0], [-4.2, 0]]), abs=0.05)
    flagged(fitted.importance_factors, "different directions")


def gamma(mean, std):
    return stats.gamma((mean / std) ** 2, scale=std**2 / mean)


def beta(mean, std):
    size = mean / 20 * (1 - mean / 20) / (std / 20) ** 2 - 1
    return stats.beta(mean / 20 * size, (1 - mean / 20) * size, scale=20)


def logistic(mean, std):
    return stats.logistic(mean, std * 3**0.5 / math.pi)


@pytest.mark.parametrize("make", [r.lognormal, r.gumbel, r.weibull, gamma, beta, logistic])
@pytest.mark.parametrize("side", [1, -1])
def test_a_sensitivity_stays_within_the_family(make, side):
    level = make(8, 1.5).isf(1e-7) if side > 0 else make(8, 1.5).ppf(1e-7)

    def log_p(mean, std):
        return make(mean, std).logsf(level) if side > 0 else make(mean, std).logcdf(level)

    model = StaticModel(lambda x: side * x[:, 0], [make(8, 1.5)], side * level)
    fitted = clone(SAMPLER).set_params(random_state=0).fit(model)
    assert_near(fitted.sensitivity(0), (log_p(8.001, 1.5) - log_p(7.999, 1.5)) / 0.002)
    assert_near(fitted.sensitivity(0, "std"), (log_p(8, 1.501) - log_p(8, 1.499)) / 0.002)


def test_sensitivities_under_copulas_have_their_closed_forms():
    shape = np.array([[1, 1], [1, 4.0]])
    model = StaticModel(total, stats.multivariate_normal(cov=shape), 5 * 7**0.5)
    normal = r.CrossEntropy(random_state=0).fit(model)
    assert_near(normal.sensitivity(0), HAZARD / 7**0.5)
    assert_near(normal.sensitivity(1, "std"), 5 * HAZARD * 2.5 / 7)
    model = StaticModel(total, stats.multivariate_t(shape=shape, df=8), 8 * 7**0.5)
    student = r.CrossEntropy(random_state=0).fit(model)
    hazard = stats.t.pdf(8, 8) / stats.t.sf(8, 8)
    assert_near(student.sensitivity(0), hazard / 7**0.5)
    assert_near(student.sensitivity(1, "std"), 8 * hazard * 2.5 / 7 / stats.t.std(8))


@pytest.mark.parametrize(
    "law", [stats.uniform(), stats.expon(), stats.pareto(9), stats.poisson(1), stats.cauchy(), 3]
)
def test_a_moving_support_is_refused(law):
    fitted = r.MonteCarlo(n_samples=500, random_state=0).fit(StaticModel(total, [law, N()], 1))
    with pytest.raises(ValueError, match=r"input x\[0\]"):
        fitted.sensitivity(0)
    assert fitted.sensitivity(1).value > 0 and "x[0]" in str(fitted.summary())


def test_the_shortfall_of_a_chain_and_of_counts_is_the_mean_of_the_quantiles():
    fitted = r.InteractingParticles(random_state=0).fit(walk())
    assert_near(fitted.expected_shortfall(N.sf(4.5)), 10**0.5 * N.pdf(4.5) / N.sf(4.5))
    counts = r.MonteCarlo(random_state=0).fit(StaticModel(total, [stats.poisson(2)]))
    mean_of_quantiles = integrate.trapezoid(
        stats.poisson.isf(np.linspace(1e-9, 0.01, 10**4), 2), dx=1e-4
    )
    assert_near(counts.expected_shortfall(0.01), mean_of_quantiles)
    flagged(lambda: counts.expected_shortfall(1e-9), "did not go as deep")


def test_expectations_of_named_inputs_keep_their_names(rod):
    means = rod.conditional_expectation(lambda x: x)
    assert_near(means["R"], 30 - 1.8 * HAZARD)
    assert means.value["c"] == 1 and means.confidence_interval()[0]["S"] < means.value["S"]
    assert str(means).startswith("R: ")


def test_a_loaded_result_answers_alike(rod, tmp_path):
    def answers(fit):
        return (
            fit.sensitivity("S"),
            fit.importance_factors(),
            fit.design_point(),
            str(fit.summary()),
        )

    rod.save(tmp_path / "fit")
    assert answers(r.load(tmp_path / "fit")) == answers(rod)


def test_reports_speak_of_failure_and_keep_names_as_text(rod):
    text = str(rod.summary())
    assert "Probability of failure" in text and "chosen by AutoEstimator" in text
    tail = r.TailDisplay.from_estimator(rod, [-1, 0, 1])
    assert tail.line_.get_xdata().tolist() == [1, 0, -1] and "limit state" in tail.ax_.get_xlabel()
    bars = r.SensitivityDisplay.from_estimator(rod).bars_
    assert [bar.get_width() for bar in bars[0]] == pytest.approx(
        [0.8 * HAZARD, -0.6 * HAZARD], rel=0.03
    )

    odd = r.FORM().fit(StaticModel(lambda x: x["<b>$x$"], {"<b>$x$": N()}, 3)).summary()
    assert "&lt;b&gt;$x$" in odd._repr_html_() and "approximation" in str(odd)
    assert "Constant" in str(r.InteractingParticles().fit(problems.tube(3)).summary())


def test_design_points_of_many_regions_lie_by_the_event():
    model = StaticModel(lambda x: np.abs(x).max(axis=1), 6, 4.5)
    for seed in range(3):
        fitted = r.AdaptiveSplitting(random_state=seed).fit(model)
        points = fitted.design_points()
        assert (np.abs(points).max(axis=1) > 3).all()
        assert len(set(np.hstack([points, -points]).argmax(axis=1))) >= 11  # of 12
        assert "each with" in str(fitted.summary())


@pytest.mark.parametrize("n_regions", [5, 60])
def test_design_points_among_many_inputs_lie_by_the_event(n_regions):
    model = StaticModel(lambda x: x[:, :n_regions].max(axis=1), 60, 5)
    assert r.AdaptiveSplitting(random_state=0).fit(model).design_point().max() > 3


def test_a_corner_among_many_inputs_is_one_region():
    model = StaticModel(lambda x: x[:, :2].min(axis=1), 60, 3.5)
    (point,) = r.AdaptiveSplitting(random_state=0).fit(model).design_points()
    assert point[:2] == pytest.approx([3.5, 3.5], abs=1.5)


def test_the_design_point_of_a_wide_region_lies_on_its_surface():
    """Two heavy loads, either of which may do it; and a rare mode whose margins are far larger."""
    inputs = [r.gumbel(1, 0.3), r.gumbel(1, 0.3), *[N(1, 0.1)] * 4]

    def margins(x):
        main = x[:, 2:].sum(axis=1) + 1 - x[:, :2].sum(axis=1)
        return np.column_stack([main, 100 * (x[:, 2:].sum(axis=1) + 0.2 - x[:, 0])])

    model = StaticModel.from_limit_state(r.series_system(margins), inputs)
    for seed in range(3):
        point = r.AdaptiveSplitting(random_state=seed).fit(model).design_point()
        assert abs(margins(point[None])[0, 0]) < 0.15  # a third of that margin's std


def test_a_share_that_no_point_shows_still_has_an_interval():
    fitted = r.LineSampling(random_state=0).fit(problems.linear(2, 4))
    share = fitted.conditional_expectation(lambda x: x[:, 0] - x[:, 1] > 10)
    low, high = share.confidence_interval()
    assert share.value == low == 0 and 2 / fitted.n_lines_ < high < 6 / fitted.n_lines_


def test_the_intervals_of_a_small_share_cover():
    estimator = r.ImportanceSampling(np.array([4.0, 0.0]), n_samples=200)
    model = StaticModel(lambda x: x[:, 0], 2, 4)
    intervals = [
        clone(estimator)
        .set_params(random_state=seed)
        .fit(model)
        .conditional_expectation(lambda x: x[:, 1] > 2)
        .confidence_interval()
        for seed in range(100)
    ]
    misses = sum(not low <= N.sf(2) <= high for low, high in intervals)
    assert misses <= stats.binom.isf(2e-5, 100, 0.05)
