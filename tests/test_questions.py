"""The questions that every fit answers: estimates, tails, quantiles, expectations and samples."""

import dataclasses

import numpy as np
import pandas
import pytest
from helpers import assert_honest, assert_near, assert_sound, flagged, quietly, replicates, work
from scipy import special, stats
from sklearn.exceptions import NotFittedError

import rareest
from rareest import AdaptiveSplitting, IncrementPotential, InteractingParticles, problems

WALK = problems.gaussian_walk()
PATHS = InteractingParticles(n_particles=5000, potential=IncrementPotential(1.3), store_paths=True)
SPLITTING = AdaptiveSplitting(n_particles=2000)
LINEAR = problems.linear(2, 4)


@pytest.fixture(scope="module")
def fitted():
    return AdaptiveSplitting(random_state=0).fit(LINEAR)


# Pairs of a question and its exact answer.
OF_THE_WALK = [
    (lambda f: f.conditional_expectation(lambda paths: paths[:, 5]), 7.808740),
    (lambda f: f.estimate(13), special.ndtr(-13 / 10**0.5)),
    (lambda f: f.tail_quantile(1e-5), stats.norm(0, 10**0.5).isf(1e-5)),
]
OF_THE_HALF_SPACE = [
    (lambda f: f.estimate(0), 0.5),
    (lambda f: f.estimate(2), special.ndtr(-2)),
    (lambda f: f.tail_quantile(1e-3), stats.norm.isf(1e-3)),
    (
        lambda f: f.conditional_expectation(lambda x: x.sum(axis=1) / 2**0.5, (2, 3)),
        stats.truncnorm(2, 3).mean(),
    ),
]


@pytest.mark.parametrize(
    "estimator, model, questions",
    [(PATHS, WALK, OF_THE_WALK), (SPLITTING, LINEAR, OF_THE_HALF_SPACE)],
    ids=["particles", "splitting"],
)
def test_each_question_has_a_sound_error_bar(estimator, model, questions):
    answers = replicates(estimator, model, 150, lambda fit: [ask(fit) for ask, _ in questions])
    for k, (_, truth) in enumerate(questions):
        assert_sound([row[k] for row in answers], truth)


def test_an_estimate_is_consistent_printable_and_frozen(fitted):
    estimate = fitted.estimate()
    assert float(estimate) == estimate.value == pytest.approx(np.exp(estimate.log_value))
    assert estimate.standard_error == pytest.approx(estimate.value * estimate.relative_error)
    low, high = estimate.confidence_interval()
    lower, higher = estimate.confidence_interval(0.99)
    assert lower < low < estimate.value < high < higher
    assert str(estimate).startswith(f"{estimate.value:.4g} ± ") and "\n" not in str(estimate)
    assert f"{estimate.n_calls:,} calls" in f"{estimate}"
    assert f"{estimate:.1e}" == f"{estimate.value:.1e}"
    assert fitted.score() == pytest.approx(-np.log(work(estimate)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.value = 1
    with pytest.raises(ValueError, match="confidence_level"):
        estimate.confidence_interval(95)


def test_the_bands_of_the_tail_and_the_density_hold_the_truth(fitted):
    tail = fitted.tail([0, 2, 4], confidence_level=0.9999)
    assert (tail.low < special.ndtr(-tail.x)).all() and (special.ndtr(-tail.x) < tail.high).all()
    assert tail.value[2] == fitted.estimate().value and (np.diff(fitted.tail().value) <= 0).all()
    density = fitted.density(np.linspace(-1, 4, 11), confidence_level=0.99999)
    exact = np.diff(special.ndtr(density.edges)) / 0.5
    assert (density.low < exact).all() and (exact < density.high).all() and density.x[0] == -0.75
    whole = fitted.density(25)
    assert whole.value @ np.diff(whole.edges) == pytest.approx(1)
    with pytest.warns(rareest.ReliabilityWarning, match="1 of 2 points"):
        assert fitted.tail([3, 9]).reliable.tolist() == [True, False]


def test_a_tilted_run_disowns_the_scores_that_it_left_behind():
    fitted = InteractingParticles(random_state=0).fit(WALK)
    flagged(lambda: fitted.estimate(-5), "raise n_particles")


def test_vector_expectations_are_right_and_samples_repeat(fitted):
    mean = fitted.conditional_expectation(lambda x: x)
    assert_near(mean, np.full(2, stats.truncnorm(4, np.inf).mean() / 2**0.5))
    assert "\n" not in str(mean)
    assert {mean} == {fitted.conditional_expectation(lambda x: x)}
    assert mean != fitted.conditional_expectation(lambda x: 2 * x)
    constant = fitted.conditional_expectation(lambda x: np.full(len(x), 0.3))
    assert (constant.value, constant.standard_error) == (0.3, 0)
    draws = fitted.conditional_sample(100)
    assert draws.shape == (100, 2) and (LINEAR.score(draws) >= 4).all()
    assert np.array_equal(draws, fitted.conditional_sample(100))
    assert not np.array_equal(draws, fitted.conditional_sample(100, random_state=1))
    with pytest.raises(rareest.ModelError, match="shape"):
        fitted.conditional_expectation(lambda x: x[0])


def test_questions_beyond_the_run_are_flagged_or_refused(fitted):
    quantile = flagged(lambda: fitted.tail_quantile(1e-20), "as deep as")
    assert quantile.confidence_interval()[1] == np.inf
    mean = flagged(lambda: fitted.conditional_expectation(np.sum, (8, 9)), "no particle")
    assert np.isnan(mean.value)
    probability = flagged(lambda: fitted.estimate(8), "upper bound")
    assert special.ndtr(-8) < probability.confidence_interval()[1] < 1e-5
    with pytest.raises(ValueError, match="nothing to draw"):
        fitted.conditional_sample(1, (8, 9))
    with pytest.raises(NotFittedError):
        AdaptiveSplitting().estimate()
    with pytest.raises(ValueError, match="no threshold"):
        InteractingParticles().fit(problems.gaussian_walk(threshold=None)).estimate()


@pytest.mark.parametrize(
    "estimator",
    [AdaptiveSplitting(n_particles=1000), rareest.ImportanceSampling(1.0, n_samples=1000)],
)
def test_a_quantile_near_one_is_right_or_flagged(estimator):
    fits = replicates(estimator, problems.linear(2, 2), 100, lambda fitted: fitted)
    for p in (0.9, 0.995):
        assert_honest([quietly(fit.tail_quantile, p) for fit in fits], stats.norm.isf(p))
    for fit in fits[:20]:
        estimate = flagged(lambda fit=fit: fit.tail_quantile(0.999999), "far lower|low enough")
        assert estimate.confidence_interval()[0] == -np.inf


def test_stitching_takes_the_best_fit_at_each_point():
    fits = [
        InteractingParticles(
            n_particles=30_000, potential=IncrementPotential(alpha), random_state=0
        ).fit(WALK)
        for alpha in (0, 0.7, 1.5)
    ]
    tail = rareest.stitch_tail(fits, [0, 9, 16], confidence_level=0.9999)
    exact = special.ndtr(-tail.x / 10**0.5)
    assert tail.source.tolist() == [0, 1, 2]
    assert (tail.low < exact).all() and (exact < tail.high).all()
    density = rareest.stitch_density(fits, np.arange(-2, 18, 2))
    assert density.source[0] == 0 and density.source[-1] == 2 and density.reliable.all()


def test_a_curves_csv_file_equals_its_data_frame(fitted, tmp_path):
    density = fitted.density(10)
    density.to_csv(tmp_path / "density.csv")
    pandas.testing.assert_frame_equal(
        pandas.read_csv(tmp_path / "density.csv"), density.to_dataframe()
    )


def test_a_summary_says_which_event_of_a_chain_it_is_about():
    def facts(threshold, event):
        model = rareest.ChainModel(
            0.0, lambda x, t, rng: x + 1, lambda x: x, 3, threshold, event=event
        )
        return dict(rareest.MonteCarlo(n_samples=100).fit(model).summary().facts)

    assert facts(2, "final")["Event"] == "the score is 2 or more at step 3"
    assert facts(2, "max")["Event"] == "the score is 2 or more at any step up to 3"
    assert "negate the score" in facts(0, "max")["Note"]
    with pytest.raises(ValueError, match="negate the score"):
        facts(0, "min")
