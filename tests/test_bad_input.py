"""Mistakes in parameters, models and what they return are refused early, and by name."""

import math

import numpy as np
import pandas
import pytest
from helpers import add, assert_near, flagged, identity, ruin, ruin_chance, total, walk
from scipy import special, stats

import rareest as r
from rareest import ModelError, problems


def never(*arguments):
    raise AssertionError("simulated before the parameters were checked")


CHAIN = walk(never, never)
STATIC = r.StaticModel(never, 2, 3)
HITTING = ruin(step=never, score=never)


@pytest.mark.parametrize(
    "estimator, model, named",
    [
        (r.InteractingParticles(n_particles=1), CHAIN, "n_particles"),
        (r.InteractingParticles(n_particles=10.5), CHAIN, "n_particles"),
        (r.InteractingParticles(n_particles=np.nan), CHAIN, "n_particles"),
        (r.InteractingParticles(n_particles="many"), CHAIN, "n_particles"),
        (r.InteractingParticles(resampling="best"), CHAIN, "resampling"),
        (r.InteractingParticles(ess_threshold=np.nan), CHAIN, "ess_threshold"),
        (r.InteractingParticles(potential="value"), CHAIN, "potential"),
        (r.InteractingParticles(potential=1.4), CHAIN, "potential"),
        (r.InteractingParticles(potential=identity), CHAIN, "potential"),
        (r.InteractingParticles(potential=r.IncrementPotential(np.nan)), CHAIN, "alpha"),
        (r.InteractingParticles(potential=r.LearnedPotential("forest")), CHAIN, "regressor"),
        (r.InteractingParticles(potential=r.ValuePotential()), problems.tube(), "potential"),
        (r.InteractingParticles(store_paths="yes"), CHAIN, "store_paths"),
        (r.InteractingParticles(additive=never), CHAIN, "log_transition"),
        (r.InteractingParticles(), STATIC, "AdaptiveSplitting, .*MonteCarlo"),
        (r.MonteCarlo(n_samples=0), CHAIN, "n_samples"),
        (r.MonteCarlo(random_state=-1), CHAIN, "random_state"),
        (r.MonteCarlo(random_state=0.5), CHAIN, "random_state"),
        (r.MonteCarlo(n_jobs=0), CHAIN, "n_jobs"),
        (r.MonteCarlo(max_calls=-1), CHAIN, "max_calls"),
        (r.MonteCarlo(max_time=np.nan), CHAIN, "max_time"),
        (r.MonteCarlo(checkpoint=True), CHAIN, "checkpoint"),
        (r.MonteCarlo(verbose="loud"), CHAIN, "verbose"),
        (r.MonteCarlo(), np.zeros((5, 2)), "rareest model"),
        (r.AdaptiveSplitting(survival=1), STATIC, "survival"),
        (r.AdaptiveSplitting(min_probability=0), STATIC, "min_probability"),
        (r.AdaptiveSplitting(importance=identity), STATIC, "importance"),
        (r.AdaptiveSplitting(importance=lambda x, t: x), HITTING, "importance"),
        (r.AdaptiveSplitting(), r.StaticModel(never, r.CustomInputs(never), 1), "kernel"),
        (r.LastParticle(n_moves=5), HITTING, "n_moves"),
        (r.LastParticle(interval="wide"), STATIC, "interval"),
        (r.FixedEffortSplitting(levels=[2, 1]), STATIC, "levels"),
        (r.FixedEffortSplitting(levels=[1, 4]), STATIC, "levels"),
        (r.FixedEffortSplitting(), walk(never, noise_shape=None), "without noise_shape"),
        (r.FixedSplitting(n_offspring=0.5), STATIC, "n_offspring"),
        (r.FixedSplitting(levels=[1, 2], n_offspring=[2, 2, 2]), STATIC, "n_offspring"),
        (r.ImportanceSampling([stats.norm()] * 3), STATIC, "proposal"),
        (r.ImportanceSampling(stats.poisson(3)), STATIC, "proposal"),
        (r.ImportanceSampling([1, 2, 3]), CHAIN, "proposal"),
        (r.ImportanceSampling(1.0), HITTING, "noise_shape"),
        (r.CrossEntropy(defensive=1), STATIC, "defensive"),
        (r.CrossEntropy(), r.StaticModel(never, 2), "threshold"),
        (r.TemperedSMC(schedule=[2, 1]), STATIC, "schedule"),
        (r.TemperedSMC(store_paths=True), STATIC, "store_paths"),
        (r.Replicated(r.MonteCarlo(n_samples=0)), STATIC, "n_samples"),
        (r.Replicated(r.MonteCarlo(checkpoint="x")), STATIC, "checkpoint"),
        (r.Replicated(r.MonteCarlo(), rtol=0), STATIC, "rtol"),
        (r.GridSearch(r.MonteCarlo(), {"n_particles": [1]}), STATIC, "n_particles"),
        (r.GridSearch(r.InteractingParticles(), {"potential__alpha": [1]}), CHAIN, "potential"),
        (r.AutoEstimator(rtol=-1), STATIC, "rtol"),
        (r.MonteCarlo(n_samples=10**18), STATIC, "n_samples"),
        (r.AdaptiveSplitting(n_moves=10**12), STATIC, "n_moves"),
        (r.FixedSplitting(levels=10**12), STATIC, "levels"),
        (r.TemperedSMC(schedule=10**12), STATIC, "schedule"),
        (r.CrossEntropy(n_components=10**12), STATIC, "n_components"),
        (r.ImportanceSampling(pandas.Series([1.0, 2.0])), STATIC, "pandas"),
        *(
            (r.ImportanceSampling(flat), STATIC, "singular")
            for flat in (
                stats.multivariate_normal([1, 1], np.ones((2, 2)), allow_singular=True),
                stats.multivariate_t([1, 1], np.ones((2, 2)), df=4, allow_singular=True),
                stats.multivariate_normal([1, 1], [1, 0], allow_singular=True),
                stats.vonmises_fisher([0, 1], 2),
            )
        ),
    ],
)
def test_bad_parameters_are_refused_before_any_simulation(estimator, model, named):
    with pytest.raises((ValueError, TypeError), match=named):
        estimator.fit(model)


@pytest.mark.parametrize(
    "build, named",
    [
        (lambda: walk(n_steps=0), "n_steps"),
        (lambda: walk(threshold=np.nan), "threshold"),
        (lambda: walk(event="min"), "event"),
        (lambda: walk(on_nan="skip"), "on_nan"),
        (lambda: walk(step=lambda x, rng: x), "x, t, noise"),
        (lambda: walk(score=3), "score"),
        (lambda: walk(initial="start"), "vectorized=False"),
        (lambda: ruin(step=add), "x, rng"),
        (lambda: r.StaticModel(total, []), "inputs"),
        (lambda: r.StaticModel(total, [stats.gamma]), r"inputs\[0\]"),
        (lambda: r.StaticModel(total, {"load": stats.norm(0, -1)}), "load"),
        (lambda: r.GaussianCopula([stats.norm()] * 2, [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: r.GibbsModel(total, 2, 1, on_nan="hit"), "on_nan"),
        (lambda: r.lognormal(-1, 1), "mean"),
    ],
)
def test_bad_models_are_refused(build, named):
    with pytest.raises((ValueError, TypeError), match=named):
        build()


@pytest.mark.parametrize(
    "model, message",
    [
        (r.StaticModel(np.sum, 3, 1), r"score \(sum\) returned shape \(\), and shape \(100,\)"),
        (r.StaticModel(lambda x: x[0] + x[1], 3, 1), r"shape \(3,\), and shape \(100,\)"),
        (r.StaticModel(lambda x: math.exp(x[:, 0]), 3, 1), "not vectorised"),
        (r.StaticModel(lambda x: None, 3, 1), "real numbers"),
        (r.StaticModel(lambda x: total(x) * 1j, 3, 1), "real numbers"),
        (walk(lambda x, t, w: x + w if x > 0 else w), "not vectorised"),
        (walk(lambda x, t, w: x[:, None] + w), r"step .* shape \(100, 100\), and shape \(100,\)"),
        (walk(lambda x, t, rng: x + rng.normal(), noise_shape=None), "the same random move"),
        (walk(initial=lambda n, rng: np.zeros(3)), "initial"),
        (ruin(stop=lambda x: (x <= 0).any()), "stop"),
        (
            r.StaticModel(lambda x: np.where(x[:, 0] > 1, np.nan, 0), 2, 1),
            r"NaN for the input array\(\[ ?[12]\.",
        ),
        (walk(lambda x, t, w: np.where(w > 2, np.nan, x), np.isfinite), "step .* NaN"),
        (ruin(score=lambda x: np.where(x > 5, np.nan, x)), "NaN for the input 6"),
    ],
)
def test_bad_results_are_model_errors(model, message):
    with pytest.raises(ModelError, match=message):
        r.AdaptiveSplitting(n_particles=100, random_state=0).fit(model)


def test_nan_from_a_potential_is_a_model_error():
    with pytest.raises(ModelError, match=r"potential .* NaN"):
        r.InteractingParticles(potential=lambda a, b, t: b * np.nan).fit(walk())


@pytest.mark.parametrize(
    "wrap",
    [lambda v: v[:, None], list, lambda v: v.astype(np.float32), lambda v: np.repeat(v, 2)[::2]],
)
def test_other_forms_of_score_are_accepted(wrap):
    estimator = r.AdaptiveSplitting(n_particles=1000, random_state=0)
    static = r.StaticModel(lambda x: wrap(total(x)), 4, 6)
    assert_near(estimator.fit(static).estimate(), special.ndtr(-3))
    assert_near(estimator.fit(ruin(score=wrap)).estimate(), ruin_chance(12))


@pytest.mark.parametrize("on_nan", ["hit", "miss"])
@pytest.mark.parametrize("estimator", [r.MonteCarlo(), r.AdaptiveSplitting(n_particles=3000)])
def test_nan_counts_as_a_hit_or_a_miss_on_request(estimator, on_nan):
    def broken(x):
        return np.where(x < -2.5, np.nan, x)

    estimator.set_params(random_state=0)
    truth = special.ndtr(-2) + (on_nan == "hit") * special.ndtr(-2.5)
    assert_near(estimator.fit(r.StaticModel(broken, 1, 2, on_nan=on_nan)).estimate(), truth)
    chain = walk(score=lambda x: broken(x / 2), n_steps=4, threshold=2, on_nan=on_nan)
    assert_near(estimator.fit(chain).estimate(), truth)
    # A path that falls from 4 meets NaN at 2, before it can reach 0.
    hole = ruin(7, score=lambda x: np.where(x == 2, np.nan, x), initial=4, on_nan=on_nan)
    assert_near(estimator.fit(hole).estimate(), 1 if on_nan == "hit" else ruin_chance(5, 2))


def step_that_fails_at_3(x, t, noise):
    if t == 3:
        raise KeyError(t)
    return x + noise


def score_that_fails_far_out(x):
    if x.max() > 4.5:
        raise KeyError("far out")
    return x


@pytest.mark.parametrize(
    "estimator, model, where",
    [
        (
            r.InteractingParticles(potential=r.ValuePotential()),
            walk(step_that_fails_at_3),
            "step 3",
        ),
        (
            r.AdaptiveSplitting(n_particles=100),
            r.StaticModel(score_that_fails_far_out, 1, 9),
            "level",
        ),
    ],
)
def test_an_exception_keeps_its_type_and_gains_a_note(estimator, model, where):
    with pytest.raises(KeyError) as caught:
        estimator.set_params(random_state=0).fit(model)
    assert where in caught.value.__notes__[0]


# Each builds an estimator and its model, with every function of the user's passed through ``wrap``.
WRAPPED_RUNS = {
    "particles": lambda wrap: (
        r.InteractingParticles(n_particles=40_000, potential=wrap(lambda a, b, t: b - a)),
        walk(wrap(add), wrap(identity)),
    ),
    "splitting, chain": lambda wrap: (
        r.AdaptiveSplitting(n_particles=500),
        walk(wrap(add), wrap(identity), threshold=8),
    ),
    "splitting, static": lambda wrap: (
        r.AdaptiveSplitting(n_particles=500),
        r.StaticModel(wrap(total), 3, 5),
    ),
    "importance": lambda wrap: (r.ImportanceSampling(1.0), walk(wrap(add), wrap(identity))),
    "splitting, hitting": lambda wrap: (
        r.AdaptiveSplitting(n_particles=500),
        ruin(
            threshold=4,
            step=wrap(lambda x, w: x + w - 0.5),
            score=wrap(identity),
            initial=1.0,
            noise_shape=(),
            stop=wrap(lambda x: x < 0),
        ),
    ),
}


@pytest.mark.parametrize("build", WRAPPED_RUNS.values(), ids=WRAPPED_RUNS)
def test_functions_may_work_in_place_and_reuse_buffers(build):
    buffer = np.empty(10**5)

    def spoiling(function):
        def spoil(*arguments):
            result = np.array(function(*arguments))
            for argument in arguments:
                if isinstance(argument, np.ndarray):
                    argument[...] = 77
            if result.ndim > 1 or result.dtype != float:
                return result
            buffer[: len(result)] = result
            return buffer[: len(result)]

        return spoil

    def fit(wrap):
        estimator, model = build(wrap)
        return estimator.set_params(random_state=0).fit(model)

    plain, spoiled = fit(identity), fit(spoiling)
    assert plain.estimate() == spoiled.estimate()
    assert np.array_equal(plain.conditional_sample(5), spoiled.conditional_sample(5))


@pytest.mark.parametrize(
    "work, named",
    [
        (lambda: r.InteractingParticles(n_particles=10**12).fit(CHAIN), "n_particles"),
        (lambda: r.InteractingParticles().fit(walk(never, n_steps=10**12)), "n_steps"),
        (
            lambda: r.InteractingParticles(n_particles=10**6, store_paths=True).fit(
                walk(never, n_steps=10**6)
            ),
            "store_paths",
        ),
        (
            lambda: r.AdaptiveSplitting(n_particles=10**8).fit(r.StaticModel(never, 10**4, 1)),
            "n_particles",
        ),
        (lambda: r.AdaptiveSplitting(n_particles=10**11).fit(HITTING), "n_particles"),
        (lambda: r.StaticModel(never, 10**12, 1), "inputs"),
        (lambda: walk(noise_shape=10**13), "noise_shape"),
        (lambda: r.CrossEntropy().fit(walk(never, n_steps=10**12)), "n_steps"),
        (lambda: r.Replicated(r.MonteCarlo(), n_runs=10**12).fit(STATIC), "n_runs"),
        (lambda: r.GridSearch(r.MonteCarlo(), {}, n_runs=10**12).fit(STATIC), "n_runs"),
        (lambda: r.TransitionRate(n_crossings=10**13).fit(HITTING), "n_crossings"),
        (lambda: r.Committor(problems.three_hole(), [(-2, 2)] * 2, 10**6), "n_points"),
        (lambda: r.MonteCarlo(n_samples=9).fit(problems.linear()).density(10**12), "bins"),
        (lambda: r.MonteCarlo(n_samples=9).fit(problems.linear()).conditional_sample(10**13), "n="),
    ],
)
def test_what_cannot_fit_in_memory_is_refused_by_name(work, named):
    with pytest.raises(MemoryError, match=rf"{named}.* would need about [\d,.]+ GB"):
        work()


@pytest.mark.parametrize("threshold", [0, 3, None])
def test_a_tolerance_out_of_reach_is_refused_unless_a_budget_ends_the_run(threshold):
    model = problems.linear(2, threshold)
    with pytest.raises(ValueError, match=r"rtol=1e-09 is out of reach.*e\+"):
        r.AutoEstimator(rtol=1e-9).fit(model)
    if threshold is not None:
        flagged(r.AutoEstimator(rtol=1e-9, max_calls=10**5).fit(model).estimate, "max_calls")
        runs = r.Replicated(r.MonteCarlo(n_samples=10_000), rtol=1e-9, random_state=0).fit(model)
        flagged(runs.estimate, r"rtol=1e-09 would take about .* runs")
        assert runs.n_runs_ == 10
