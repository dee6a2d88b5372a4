"""Interacting particles on chains of fixed length."""

import math

import numpy as np
import pytest
from helpers import (
    assert_log_within_error,
    assert_mean,
    assert_near,
    assert_sound,
    flagged,
    identity,
    peak_bytes,
    quietly,
    replicates,
    walk,
)
from scipy import special, stats

import rareest
from rareest import IncrementPotential, InteractingParticles, MonteCarlo, ValuePotential, problems

WALK = problems.gaussian_walk()


@pytest.mark.parametrize("ess_threshold", [1, 0.3])
@pytest.mark.parametrize(
    "scheme", ["systematic", "stratified", "residual", "multinomial", "acceptance"]
)
def test_every_scheme_is_unbiased_and_covers(scheme, ess_threshold):
    model = problems.gaussian_walk(20, 16)
    estimator = InteractingParticles(
        n_particles=1000,
        potential=IncrementPotential(0.75),
        resampling=scheme,
        ess_threshold=ess_threshold,
    )
    assert_sound(replicates(estimator, model, 200), model.reference)


@pytest.mark.parametrize(
    "model, truth",
    [
        (WALK, 1.0507180e-6),
        (problems.running_maximum(), 1.3826097e-7),
        (problems.optical_fibre(), 4.11e-7),
    ],
)
def test_the_defaults_are_sound_on_the_catalogue(model, truth):
    assert model.reference == pytest.approx(truth, rel=1e-6)
    assert_sound(replicates(InteractingParticles(), model, 80), truth)


@pytest.mark.parametrize(
    "potential, n, asymptotic_variance",
    [
        (IncrementPotential(1), 3000, 3.26e-10),
        (IncrementPotential(1.4), 3000, 1.654e-10),
        (ValuePotential(0.22), 20_000, 2.988e-9),
    ],
)
def test_the_variance_is_the_exact_one(potential, n, asymptotic_variance):
    estimator = InteractingParticles(
        n_particles=n, potential=potential, resampling="multinomial", ess_threshold=1
    )
    values = np.array([estimate.value for estimate in replicates(estimator, WALK, 300)])
    assert_mean(n * (values - WALK.reference) ** 2, asymptotic_variance)


def assert_seldom_too_low_unflagged(estimates, truth):
    """Of 150 sound intervals, about 4 lie below the truth, and over 12 once in 10,000 seeds."""
    assert len(estimates) == 150
    n_too_low = sum(e.reliable and e.confidence_interval()[1] < truth for e in estimates)
    assert n_too_low <= 12


@pytest.mark.parametrize(
    "potential", [IncrementPotential(2.7), IncrementPotential(5), ValuePotential(0.5)]
)
def test_a_tilt_far_too_strong_is_flagged(potential):
    estimates = replicates(InteractingParticles(n_particles=4000, potential=potential), WALK, 150)
    assert_seldom_too_low_unflagged(estimates, WALK.reference)


def test_one_degenerate_selection_is_flagged():
    model = walk(initial=lambda n, rng: 3 * rng.standard_normal(n), threshold=4.5 * 19**0.5)
    estimates = replicates(InteractingParticles(n_particles=5000), model, 150)
    assert any("a few particles took" in " ".join(e.warnings) for e in estimates)
    assert_seldom_too_low_unflagged(estimates, special.ndtr(-4.5))


def test_a_function_as_potential_equals_its_class():
    fits = [
        InteractingParticles(potential=potential, random_state=0).fit(walk())
        for potential in (IncrementPotential(1.5), lambda x_prev, x, t: 1.5 * (x - x_prev))
    ]
    assert fits[0].estimate().value == pytest.approx(fits[1].estimate().value, rel=1e-4)


def test_compiled_and_numpy_models_share_their_noise():
    compiled = InteractingParticles(random_state=0).fit(WALK)
    plain = InteractingParticles(random_state=0).fit(walk())
    assert compiled.estimate().value == plain.estimate().value


@pytest.mark.parametrize("unit, offset", [(1e6, 0), (1e-6, 0), (1, -1e4)])
def test_the_tuned_tilt_ignores_the_units(unit, offset):
    scaled = walk(score=lambda x: unit * x + offset, threshold=15 * unit + offset)
    alphas = [
        InteractingParticles(random_state=0).fit(m).potential_.alpha for m in (walk(), scaled)
    ]
    assert alphas[1] * unit == pytest.approx(alphas[0], rel=1e-3)
    assert 1.1 < alphas[0] < 1.7


HARDER = {
    "forgets": (
        walk(lambda x, t, w: 0.9 * x + w, n_steps=50, threshold=4 / 0.19**0.5),
        special.ndtr(-4),
    ),
    "multiplies": (
        walk(lambda x, t, w: x * np.exp(0.3 * w), n_steps=16, threshold=np.exp(6), initial=1),
        special.ndtr(-5),
    ),
    "counts": (
        walk(
            lambda x, t, rng: x + (rng.random(len(x)) < 0.1),
            n_steps=40,
            threshold=18,
            initial=0,
            noise_shape=None,
        ),
        stats.binom.sf(17, 40, 0.1),
    ),
    "vector": (
        walk(
            score=lambda x: (x * x).sum(axis=1), threshold=300, initial=[0, 0, 0], noise_shape=(3,)
        ),
        stats.chi2.sf(30, 3),
    ),
    "random start": (
        walk(initial=lambda n, rng: rng.standard_normal(n), n_steps=15, threshold=18),
        special.ndtr(-4.5),
    ),
    "common": (walk(threshold=-1), special.ndtr(10**-0.5)),
    "one step": (walk(n_steps=1, threshold=2), special.ndtr(-2)),
}


@pytest.mark.parametrize("name", HARDER)
def test_the_tuned_tilt_is_sound_on_other_kinds_of_chain(name):
    model, truth = HARDER[name]
    assert_sound(replicates(InteractingParticles(), model, 60), truth)


def test_integer_states_stay_integers():
    fitted = InteractingParticles(random_state=0, store_paths=True).fit(HARDER["counts"][0])
    paths = fitted.conditional_sample(5)
    assert paths.dtype.kind == "i" and paths.shape == (5, 41) and (paths[:, -1] >= 18).all()


@pytest.mark.parametrize(
    "estimator",
    [InteractingParticles(), rareest.AdaptiveSplitting(n_particles=500), MonteCarlo(n_samples=500)],
)
def test_certain_and_impossible_events(estimator):
    falling = walk(lambda x, t, w: x - 5 - w * w, threshold=0, event="max")
    assert estimator.fit(falling).estimate().value == pytest.approx(1)  # true from the start
    assert estimator.fit(walk(threshold=-np.inf)).estimate().value == pytest.approx(1)
    for score in (np.tanh, np.zeros_like):
        estimate = flagged(estimator.fit(walk(score=score, threshold=2)).estimate, "upper bound")
        low, high = estimate.confidence_interval()
        assert estimate.value == low == 0 < high <= 1


def test_infinite_scores_are_scores():
    def score(x):
        return np.where(x > 15, np.inf, np.where(x < 0, -np.inf, x))

    estimator = InteractingParticles(
        n_particles=40_000, potential=IncrementPotential(1.4), random_state=0
    )
    assert_near(estimator.fit(walk(score=score)).estimate(), WALK.reference)


def test_extinction_is_flagged_and_bounds_nothing():
    estimator = InteractingParticles(potential=lambda x_prev, x, t: np.where(x > 50, 0, -np.inf))
    estimate = flagged(estimator.fit(WALK).estimate, "zero for every particle at step 1")
    assert estimate.value == 0 and estimate.confidence_interval() == (0, 1)


def test_a_probability_below_the_smallest_float_keeps_its_logarithm():
    model = problems.gaussian_walk(4000, 40 * 4000**0.5)
    estimator = InteractingParticles(
        n_particles=30_000, potential=IncrementPotential(0.632), random_state=0
    )
    estimate = quietly(estimator.fit(model).estimate)
    assert estimate.value == 0
    assert_log_within_error(estimate, special.log_ndtr(-40))
    assert estimate.relative_error < 1
    exponent = math.floor(estimate.log_value / math.log(10))
    assert str(estimate).split()[0].endswith(f"e{exponent}")


def test_memory_does_not_grow_with_steps_and_the_tree_is_pruned():
    estimator = InteractingParticles(
        n_particles=5000, potential=IncrementPotential(0.7), ess_threshold=1
    )
    estimator.fit(WALK)  # so that what is allocated only once is not counted
    short, long = (peak_bytes(estimator, problems.gaussian_walk(n, n / 2)) for n in (20, 1000))
    assert long < 1.2 * short
    whole_tree = 5000 * 1000 * 16  # a state and a parent for each particle at each step
    estimator.set_params(store_paths=True)
    assert peak_bytes(estimator, problems.gaussian_walk(1000, 500)) < whole_tree / 8


def test_variance_by_step_sums_to_the_whole_and_matches_theory():
    model = problems.gaussian_walk(4, 5)
    alpha = 1.0
    n = 4000
    estimator = InteractingParticles(
        n_particles=n,
        potential=IncrementPotential(alpha),
        resampling="multinomial",
        ess_threshold=1,
        store_paths=True,
        random_state=0,
    )
    assert estimator.fit(model).variance_by_step().sum() == pytest.approx(
        estimator.estimate().relative_error ** 2
    )
    # Step t's term is E[e^(a X_{t-1})] E[e^(-a X_{t-1}) h_t(X_t)²] / P² - 1.
    x = np.linspace(-15, 15, 30_001)
    exact = []
    for t in range(1, 5):
        chance = special.ndtr((x - 5) / (4 - t) ** 0.5) if t < 4 else x >= 5
        second = np.trapezoid(stats.norm.pdf(x, -alpha * (t - 1), t**0.5) * chance**2, x)
        exact.append((np.exp(alpha**2 * (t - 1)) * second / model.reference**2 - 1) / n)
    terms = replicates(
        estimator,
        model,
        150,
        lambda f: f.variance_by_step() * (f.estimate().value / model.reference) ** 2,
    )
    assert_mean(terms, exact)


@pytest.mark.parametrize("event", ["max", "final"])
def test_the_tuned_tilt_is_sound_on_a_queue(event):
    moves = 0.3 * np.eye(60, k=1) + 0.7 * np.eye(60, k=-1)
    moves[0, 0] = 0.7
    if event == "max":
        moves[14] = np.eye(60)[14]  # the threshold absorbs

    def queue(x, t, rng):
        return np.maximum(x + 2 * (rng.random(len(x)) < 0.3) - 1, 0)

    model = rareest.ChainModel(0, queue, identity, 50, 14, event=event)
    estimates = replicates(InteractingParticles(n_particles=5000), model, 60)
    assert_sound(estimates, np.linalg.matrix_power(moves, 50)[0, 14:].sum())


def test_the_tuned_tilt_is_sound_on_the_maximum_of_an_autoregression():
    # Carry the density of the paths that have stayed below 10, and add up what crosses.
    x = np.linspace(-12, 10, 2201)[1::2]  # midpoints of cells of width 0.02
    density = stats.norm.pdf(x)
    truth = 0.0
    kernel = stats.norm.pdf(x - 0.9 * x[:, None])
    for _ in range(49):
        truth += 0.02 * density @ special.ndtr(0.9 * x - 10)
        density = 0.02 * density @ kernel
    model = walk(lambda x, t, w: 0.9 * x + w, n_steps=50, threshold=10, event="max")
    assert_sound(replicates(InteractingParticles(n_particles=5000), model, 60), truth)
