"""A warning's advice works: whoever follows it gets an answer that is reliable and right."""

import numpy as np
import pytest
from helpers import (
    assert_log_within_error,
    assert_near,
    flagged,
    quietly,
    replicates,
    ruin,
    ruin_chance,
    total,
)
from scipy import stats
from shared_models import WIDE_START
from sklearn.base import clone

import rareest as r
from rareest import problems

WALK = problems.gaussian_walk()
LINE = problems.linear(dim=1, threshold=5)
SUM = problems.exponential_sum()
QUEUES = problems.tandem_queue(25)
CLONING = r.FeynmanKacModel(
    0.0,
    lambda x, t, w: 0.9 * x + w,
    lambda _, x, t: 0.2 * x,
    60,
    noise_shape=(),
    reference=np.exp(2 * np.square(1 - 0.9 ** np.arange(1, 61)).sum()),
)
AUTO = r.AutoEstimator(rtol=0.15)
FEW = r.InteractingParticles(n_particles=100)

# The run that is flagged, its model, and for each piece of advice what one does about it: either
# new parameters for the same estimator, or another estimator.
ADVICE = {
    "few particles": (
        FEW,
        WALK,
        {"raise n_particles": {"n_particles": 20_000}, "AutoEstimator": AUTO},
    ),
    "a wide start": (r.InteractingParticles(), WIDE_START, {"use AutoEstimator": AUTO}),
    "too strong a tilt": (
        r.InteractingParticles(potential=r.IncrementPotential(5)),
        WALK,
        {"use AutoEstimator": AUTO},
    ),
    "strong cloning": (FEW, CLONING, {"LearnedPotential": {"potential": r.LearnedPotential()}}),
    "a poor score": (
        r.AdaptiveSplitting(n_particles=400),
        QUEUES,
        {
            "raise n_particles and pass importance=LearnedImportance()": {
                "n_particles": 4000,
                "importance": r.LearnedImportance(),
            },
            "use AutoEstimator": AUTO,
        },
    ),
    "a small ensemble": (
        r.WeightedEnsemble(n_particles=10),
        ruin(20, reference=ruin_chance(20)),
        {"raise n_particles": {"n_particles": 5000}},
    ),
    "few static particles": (
        r.AdaptiveSplitting(n_particles=50),
        SUM,
        {"raise n_particles and n_moves": {"n_particles": 5000, "n_moves": 2}},
    ),
    "distant levels": (
        r.FixedEffortSplitting(levels=[-2.2], n_particles=5000),
        problems.ball_volume(),
        {"levels closer together": {"levels": list(np.linspace(-2.2, -1.1, 12))}},
    ),
    "few tempered particles": (
        r.TemperedSMC(n_particles=10),
        SUM,
        {"raise n_particles": {"n_particles": 1000}},
    ),
    "no hit": (
        r.MonteCarlo(n_samples=100),
        problems.linear(2, 3),
        {"raise n_samples": {"n_samples": 100_000}, "for rare events": r.AdaptiveSplitting()},
    ),
    "a proposal that falls short": (
        r.ImportanceSampling(stats.norm(2), n_samples=1000),
        LINE,
        {"towards the event and widen": {"proposal": stats.norm(5, 1.5)}},
    ),
    "a proposal that ends": (
        r.ImportanceSampling(stats.uniform(4.5, 0.7)),
        LINE,
        {"widen": {"proposal": stats.uniform(4.5, 5)}},
    ),
    "few draws": (
        r.CrossEntropy(n_samples=5, n_per_level=100),
        LINE,
        {
            "raise n_samples and n_per_level": {"n_samples": 2000, "n_per_level": 500},
            "use AdaptiveSplitting": r.AdaptiveSplitting(),
        },
    ),
    "a proposal beyond the threshold": (
        r.ImportanceSampling(stats.expon(6)),
        LINE,
        {"towards the event": {"proposal": stats.expon(5)}},
    ),
    "too many offspring": (
        r.FixedSplitting(levels=[1, 2, 3, 4], n_offspring=100, max_particles=10**6),
        LINE,
        {"leave it to the pilot run": {"n_offspring": None}},
    ),
    "ties": (
        r.LastParticle(n_particles=2000, interval="poisson"),
        r.StaticModel(total, [stats.bernoulli(0.1)] * 20, 8, reference=stats.binom.sf(7, 20, 0.1)),
        {'interval="family"': {"interval": "family"}},
    ),
    "a coarse schedule": (
        r.TemperedSMC(normalizer="path", schedule=[0.5, 2, 6]),
        problems.harmonic_gibbs(2),
        {"product": {"normalizer": "product"}, "finer": {"schedule": np.linspace(0.01, 20, 200)}},
    ),
    "few moves": (
        r.TemperedSMC(n_moves=1),
        problems.double_cone(),
        {"Raise n_moves": {"n_moves": 40}},
    ),
    "a small budget": (
        r.AdaptiveSplitting(max_calls=20_000),
        SUM,
        {"raise max_calls": {"max_calls": 10**6}},
    ),
    "few runs": (
        r.Replicated(r.AdaptiveSplitting(n_particles=1000), n_runs=2, rtol=0.08, max_runs=2),
        SUM,
        {
            "raise max_runs": {"max_runs": 100},
            "enlarge each run": {"estimator__n_particles": 30_000},
        },
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_cures_the_warning(case):
    estimator, model, remedies = ADVICE[case]
    doubtful = clone(estimator).set_params(random_state=0).fit(model)
    said = " ".join(quietly(doubtful.estimate).warnings)
    for words, remedy in remedies.items():
        assert words in said
        cured = clone(estimator).set_params(**remedy) if isinstance(remedy, dict) else clone(remedy)
        assert_near(cured.set_params(random_state=0).fit(model).estimate(), model.reference)


def test_raising_max_steps_cures_capped_paths():
    splitting = r.AdaptiveSplitting(n_particles=2000, random_state=0)
    flagged(splitting.fit(ruin(max_steps=20)).estimate, "raise the model's max_steps")
    assert_near(splitting.fit(ruin(max_steps=2000)).estimate(), ruin_chance(12))


def test_a_better_kernel_cures_one_that_is_stuck():
    def model(kernel):
        inputs = r.CustomInputs(lambda n, rng: rng.normal(size=(n, 1)), kernel=kernel)
        return r.StaticModel(total, inputs, 4)

    splitting = r.AdaptiveSplitting(random_state=0)
    flagged(splitting.fit(model(lambda x, rng: x)).estimate, "a better kernel")
    blending = model(lambda x, rng: 0.8 * x + 0.6 * rng.normal(size=x.shape))
    assert_near(splitting.fit(blending).estimate(), stats.norm.sf(4))


def test_a_margin_cures_a_limit_state_that_returns_0_or_1():
    def model(part):
        return r.StaticModel.from_limit_state(r.series_system(lambda x: 3 - x[:, 0], part), 2)

    counting = r.MonteCarlo(random_state=0)
    flagged(counting.fit(model(lambda x: 1 * (x[:, 1] > 3))).estimate, "return a margin")
    cured = counting.fit(model(lambda x: 3 - x[:, 1])).estimate()
    assert_near(cured, 1 - stats.norm.cdf(3) ** 2)


def test_a_deeper_run_reaches_the_quantile():
    splitting = r.AdaptiveSplitting(random_state=0)
    flagged(lambda: splitting.fit(LINE).tail_quantile(1e-14), "lower min_probability")
    splitting.set_params(min_probability=1e-14)
    assert_near(splitting.fit(LINE).tail_quantile(1e-14), stats.norm.isf(1e-14))


def test_a_logpdf_carries_a_law_beyond_its_table():
    class Laplace(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-5 * abs(x)) ** 0.2 / 2  # which underflows at 1e-65

    class Exact(Laplace):
        def _logpdf(self, x):
            return -abs(x) - np.log(2)

    def fitted(law):
        model = r.StaticModel(total, [law(), stats.norm()], 149)
        return r.ImportanceSampling([17, 1], random_state=0).fit(model)

    flagged(fitted(Laplace()).estimate, "a logpdf that keeps its digits")
    estimate = fitted(Exact()).estimate()
    assert estimate.reliable
    assert_log_within_error(estimate, 0.5 - 149 - np.log(2))


def test_auto_cures_particles_that_lag():
    jump = r.StaticModel(lambda x: x[:, 0] + 10 * (x[:, 1] > 4), 2, 8)
    fits = (r.TemperedSMC(n_particles=1000, random_state=seed).fit(jump) for seed in range(40))
    said = (" ".join(quietly(fitted.estimate).warnings) for fitted in fits)
    assert any("lagged behind" in words and "use AutoEstimator" in words for words in said)
    cured = clone(AUTO).set_params(random_state=0).fit(jump).estimate()
    assert_near(cured, stats.norm.sf(4) * stats.norm.cdf(2))


def test_the_moves_of_a_users_kernel_are_tuned():
    def redraw_one(x, rng):
        x[np.arange(len(x)), rng.integers(30, size=len(x))] = rng.integers(2, size=len(x))
        return x

    coins = r.CustomInputs(lambda n, rng: rng.integers(2, size=(n, 30)), kernel=redraw_one)
    model = r.StaticModel(total, coins, 28)
    tuned = r.AdaptiveSplitting(n_particles=3000, random_state=0).fit(model).estimate()
    assert_near(tuned, stats.binom.sf(27, 30, 0.5))
    single = r.AdaptiveSplitting(n_particles=3000, n_moves=1, random_state=0).fit(model)
    assert tuned.relative_error < quietly(single.estimate).relative_error / 1.5


def test_sound_runs_are_seldom_flagged():
    estimates = replicates(r.InteractingParticles(), problems.gaussian_walk(15, 27), 200)
    n_flagged = sum(not estimate.reliable for estimate in estimates)
    assert n_flagged <= stats.binom.isf(0.01, 200, 0.09)  # as if at most 9% of runs were
