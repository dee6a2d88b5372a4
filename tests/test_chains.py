import tracemalloc

import numpy as np
import pytest
from helpers import (
    add,
    assert_mean,
    assert_near,
    assert_sound,
    flagged,
    identity,
    quietly,
    replicates,
    walk,
)
from scipy import special, stats

import rareest
from rareest import (
    IncrementPotential,
    InteractingParticles,
    LearnedPotential,
    MonteCarlo,
    ValuePotential,
    problems,
)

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
def test_the_catalogue_with_defaults(model, truth):
    assert model.reference == pytest.approx(truth, rel=1e-6)
    assert_sound(replicates(InteractingParticles(), model, 80), truth)


@pytest.mark.parametrize(
    "potential, exact",
    [
        (IncrementPotential(1), 3.26e-10),
        (IncrementPotential(1.4), 1.654e-10),
        (ValuePotential(0.22), 2.988e-9),
    ],
)
def test_the_variance_is_the_exact_one(potential, exact):
    n = 20_000 if isinstance(potential, ValuePotential) else 3000
    estimator = InteractingParticles(
        n_particles=n, potential=potential, resampling="multinomial", ess_threshold=1
    )
    values = np.array([estimate.value for estimate in replicates(estimator, WALK, 300)])
    assert_mean(n * (values - WALK.reference) ** 2, exact)


@pytest.mark.parametrize(
    "potential", [IncrementPotential(2.7), IncrementPotential(5), ValuePotential(0.5)]
)
def test_a_tilt_far_too_strong_is_flagged(potential):
    estimates = replicates(InteractingParticles(n_particles=4000, potential=potential), WALK, 150)
    assert sum(e.reliable and e.confidence_interval()[1] < WALK.reference for e in estimates) <= 12


def test_one_degenerate_selection_is_flagged():
    model = walk(initial=lambda n, rng: 3 * rng.standard_normal(n), threshold=4.5 * 19**0.5)
    estimates = replicates(InteractingParticles(n_particles=5000), model, 150)
    assert any("a few particles took" in " ".join(e.warnings) for e in estimates)
    truth = special.ndtr(-4.5)
    assert sum(e.reliable and e.confidence_interval()[1] < truth for e in estimates) <= 12


def test_a_function_as_potential_equals_its_class():
    fits = [
        InteractingParticles(potential=potential, random_state=0).fit(walk())
        for potential in (IncrementPotential(1.5), lambda x_prev, x, t: 1.5 * (x - x_prev))
    ]
    assert fits[0].estimate().value == pytest.approx(fits[1].estimate().value, rel=1e-4)


def test_compiled_and_numpy_models_share_their_noise():
    values = {InteractingParticles(random_state=0).fit(m).estimate().value for m in (WALK, walk())}
    assert len(values) == 1


@pytest.mark.parametrize("unit, offset", [(1e6, 0), (1e-6, 0), (1, -1e4)])
def test_auto_ignores_the_units(unit, offset):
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
def test_auto_on_other_kinds_of_chain(name):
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

    assert_near(
        InteractingParticles(n_particles=40_000, potential=IncrementPotential(1.4), random_state=0)
        .fit(walk(score=score))
        .estimate(),
        WALK.reference,
    )


def test_extinction():
    estimator = InteractingParticles(potential=lambda x_prev, x, t: np.where(x > 50, 0, -np.inf))
    estimate = flagged(estimator.fit(WALK).estimate, "zero for every particle at step 1")
    assert estimate.value == 0 and estimate.confidence_interval() == (0, 1)


def test_below_the_smallest_float():
    model = problems.gaussian_walk(4000, 40 * 4000**0.5)
    estimator = InteractingParticles(
        n_particles=30_000, potential=IncrementPotential(0.632), random_state=0
    )
    estimate = quietly(estimator.fit(model).estimate)
    assert estimate.value == 0
    assert abs(estimate.log_value - special.log_ndtr(-40)) < 5 * estimate.relative_error < 5
    assert "e-350" in str(estimate) or "e-349" in str(estimate)


def peak_bytes(estimator, model):
    tracemalloc.start()
    estimator.fit(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_does_not_grow_with_steps_and_the_tree_is_pruned():
    estimator = InteractingParticles(
        n_particles=5000, potential=IncrementPotential(0.7), ess_threshold=1
    )
    estimator.fit(WALK)
    short, long = (peak_bytes(estimator, problems.gaussian_walk(n, n / 2)) for n in (20, 1000))
    assert long < 1.2 * short
    assert (
        peak_bytes(estimator.set_params(store_paths=True), problems.gaussian_walk(1000, 500))
        < 5000 * 1000 * 16 / 8
    )


def test_monte_carlo_is_exact_and_bounded():
    model, n = problems.gaussian_walk(2, 0.5), 4_000_000
    estimator = MonteCarlo(n_samples=n, random_state=0)
    assert peak_bytes(estimator, model) < 1.6 * peak_bytes(MonteCarlo(n_samples=n // 4), model)
    for threshold in (None, 5.0):
        estimate = estimator.estimate(threshold)
        hits = estimate.value * n
        assert hits == pytest.approx(round(hits), abs=1e-6) and estimate.n_calls == 2 * n
        assert estimate.confidence_interval(0.9) == pytest.approx(
            tuple(stats.binomtest(round(hits), n).proportion_ci(0.9))
        )
    for threshold in (-3, -1, 0.5, 1, 2, 5):  # thinned and not
        assert_near(estimator.estimate(threshold), special.ndtr(-threshold / 2**0.5))
    assert estimator.estimate(-np.inf).value == 1


def test_monte_carlo_with_no_hit():
    estimate = flagged(MonteCarlo(n_samples=1000, random_state=0).fit(WALK).estimate, "n_samples")
    assert estimate.confidence_interval() == pytest.approx((0, 1 - 0.025**0.001))


def test_variance_by_step_sums_to_the_whole_and_matches_theory():
    model, alpha, n = problems.gaussian_walk(4, 5), 1.0, 4000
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
    x, exact = np.linspace(-15, 15, 30_001), []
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


def spring(x, t, noise):
    velocity = x[:, 1] - 0.3 * x[:, 0] + noise
    return np.column_stack([x[:, 0] + 0.3 * velocity, velocity])


def test_a_learned_potential_helps_where_the_score_does_not():
    from sklearn.tree import DecisionTreeRegressor

    kicks, x = [], np.zeros((1, 2))
    for t in range(20):
        x = spring(x, t, float(t == 0))
        kicks.append(x[0, 0])
    model = rareest.ChainModel(
        [0.0, 0.0], spring, lambda x: x[:, 0], 20, 4.5 * np.linalg.norm(kicks), noise_shape=()
    )
    estimates = replicates(
        InteractingParticles(n_particles=4000, potential=LearnedPotential()), model, 60
    )
    assert_sound(estimates, special.ndtr(-4.5))
    assert np.median([e.relative_error for e in estimates]) < 0.15
    assert not quietly(
        InteractingParticles(n_particles=4000, random_state=0).fit(model).estimate
    ).reliable
    trees = LearnedPotential(DecisionTreeRegressor(max_depth=2, min_samples_leaf=100))
    assert_near(
        InteractingParticles(potential=trees, random_state=0).fit(model).estimate(),
        special.ndtr(-4.5),
    )


@pytest.mark.parametrize(
    "model", [problems.running_maximum(), problems.optical_fibre(), problems.gaussian_walk(1, 2)]
)
def test_a_learned_potential_on_other_chains(model):
    estimator = InteractingParticles(
        n_particles=20_000, potential=LearnedPotential(), random_state=0
    )
    assert_near(estimator.fit(model).estimate(), model.reference)


def test_a_fitted_potential_can_be_used_again():
    learned = (
        InteractingParticles(potential=LearnedPotential(), random_state=0).fit(WALK).potential_
    )
    runs = rareest.Replicated(InteractingParticles(potential=learned), n_runs=2, random_state=0)
    assert_near(runs.fit(WALK).estimate(), WALK.reference)
    assert runs.n_calls_ == 2 * 10 * 10_000
    with pytest.raises(ValueError, match="10 steps"):
        runs.fit(problems.gaussian_walk(12))


def test_a_step_that_uses_a_qmc_engine_follows_the_seed():
    def step(x, t, rng):
        return x + special.ndtri(stats.qmc.LatinHypercube(1, rng=rng).random(len(x))[:, 0])

    model = walk(step, n_steps=3, threshold=2, noise_shape=None)
    fits = [MonteCarlo(n_samples=2000, random_state=seed).fit(model) for seed in (0, 1, 0)]
    first, other, again = (fit.conditional_sample(5).tolist() for fit in fits)
    assert first == again != other
    assert_near(fits[0].estimate(), special.ndtr(-2 / 3**0.5))


def test_a_chain_is_a_function_of_its_noise():
    static = walk(add, identity, 4, 6).to_static(store_paths=True)
    fitted = rareest.AdaptiveSplitting(n_particles=2000, random_state=0).fit(static)
    assert_near(fitted.estimate(), special.ndtr(-3))
    paths = fitted.conditional_sample(10)
    assert paths.shape == (10, 5) and (paths[:, -1] >= 6).all() and fitted.n_calls_ % 4 == 0


@pytest.mark.parametrize("event", ["max", "final"])
def test_auto_on_a_queue(event):
    moves = 0.3 * np.eye(60, k=1) + 0.7 * np.eye(60, k=-1)
    moves[0, 0] = 0.7
    if event == "max":
        moves[14] = np.eye(60)[14]

    def queue(x, t, rng):
        return np.maximum(x + 2 * (rng.random(len(x)) < 0.3) - 1, 0)

    model = rareest.ChainModel(0, queue, identity, 50, 14, event=event)
    estimates = replicates(InteractingParticles(n_particles=5000), model, 60)
    assert_sound(estimates, np.linalg.matrix_power(moves, 50)[0, 14:].sum())


def test_noise_that_has_no_effect_at_the_start_is_not_mistaken_for_shared():
    def root(x, t, rng):
        return np.abs(x + 0.1 + np.sqrt(x) * rng.standard_normal(len(x)))

    assert (
        MonteCarlo(n_samples=5000)
        .fit(walk(root, threshold=1, noise_shape=None))
        .estimate()
        .reliable
    )


def test_auto_on_the_maximum_of_a_chain_that_is_pulled_back():
    x = np.linspace(-12, 10, 2201)[1::2]  # midpoints of cells below the threshold
    density, truth = stats.norm.pdf(x), 0.0
    kernel = stats.norm.pdf(x - 0.9 * x[:, None])
    for _ in range(49):
        truth += 0.02 * density @ special.ndtr(0.9 * x - 10)
        density = 0.02 * density @ kernel
    model = walk(lambda x, t, w: 0.9 * x + w, n_steps=50, threshold=10, event="max")
    assert_sound(replicates(InteractingParticles(n_particles=5000), model, 60), truth)
