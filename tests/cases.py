"""A small run of every estimator, on every kind of model that takes another route through it."""

import functools

import pytest
from helpers import ruin, ruin_chance, total, walk
from scipy import special, stats
from sklearn.base import clone

import rareest as r
from rareest import problems

CHAIN = walk(
    lambda x, t, rng: x + rng.standard_normal(len(x)),
    threshold=10,
    noise_shape=None,
    reference=special.ndtr(-(10**0.5)),
)
NOISE_CHAIN = walk(n_steps=4, threshold=6, reference=special.ndtr(-3))
STATIC = r.StaticModel(total, [stats.expon()] * 3, 12, reference=stats.gamma.sf(12, 3))
CUSTOM = r.StaticModel(
    total,
    r.CustomInputs(lambda n, rng: rng.standard_normal((n, 4)), lambda x: -total(x * x) / 2),
    6,
    reference=special.ndtr(-3),
)
SYSTEM = r.StaticModel.from_limit_state(
    r.series_system(lambda x: (3 - x[:, 0]) * 1e6, lambda x: 3.5 - x[:, 1]),
    2,
    reference=1 - special.ndtr(3) * special.ndtr(3.5),
)
MISLEADING = r.StaticModel(
    lambda x: x[:, 0] + 10 * (x[:, 1] > 4.5), 2, 6, reference=special.ndtr(-4.5) + special.ndtr(-6)
)
HITTING = ruin(reference=ruin_chance(12))
SMALL = {"n_particles": 400}
LEARNED = r.LearnedImportance(n_pilot=100, n_rounds=2)

CASES = {
    "monte carlo, chain": (r.MonteCarlo(n_samples=20_000), CHAIN),
    "monte carlo, static": (r.MonteCarlo(n_samples=100_000), STATIC),
    "monte carlo, hitting": (r.MonteCarlo(n_samples=20_000), HITTING),
    "monte carlo, constant": (r.MonteCarlo(n_samples=2000), problems.tube(3)),
    "particles": (r.InteractingParticles(n_particles=1000, store_paths=True), CHAIN),
    "particles, compiled": (
        r.InteractingParticles(n_particles=2000),
        problems.running_maximum(6, 8),
    ),
    "particles, learned": (r.InteractingParticles(potential=r.LearnedPotential(), **SMALL), CHAIN),
    "particles, backward": (
        r.InteractingParticles(n_particles=100, additive=lambda a, b, t: b * b),
        problems.tube(6),
    ),
    "splitting, static": (r.AdaptiveSplitting(**SMALL), STATIC),
    "splitting, compiled static": (r.AdaptiveSplitting(**SMALL), problems.exponential_sum(3, 12)),
    "splitting, custom": (r.AdaptiveSplitting(**SMALL), CUSTOM),
    "splitting, chain": (r.AdaptiveSplitting(store_paths=True, **SMALL), CHAIN),
    "splitting, hitting": (r.AdaptiveSplitting(store_paths=True, **SMALL), HITTING),
    "splitting, compiled hitting": (r.AdaptiveSplitting(**SMALL), problems.tandem_queue(15)),
    "splitting, learned": (r.AdaptiveSplitting(importance=LEARNED, **SMALL), HITTING),
    "splitting, replayed": (r.AdaptiveSplitting(**SMALL), CHAIN.to_static()),
    "ensemble, hitting": (r.WeightedEnsemble(n_particles=2000), HITTING),
    "ensemble, learned": (
        r.WeightedEnsemble(n_particles=2000, importance=LEARNED),
        problems.running_maximum(6, 8),
    ),
    "last particle": (r.LastParticle(n_particles=100, n_moves=5), STATIC),
    "fixed effort, static": (r.FixedEffortSplitting(**SMALL), STATIC),
    "fixed splitting, hitting": (r.FixedSplitting(store_paths=True, **SMALL), HITTING),
    "importance, static": (r.ImportanceSampling(stats.expon(scale=4), n_samples=1000), STATIC),
    "importance, hitting": (r.ImportanceSampling(1.2, n_samples=500), problems.drifted_walk()),
    "cross-entropy": (r.CrossEntropy(n_samples=1000, n_components=1), STATIC),
    "splitting, system": (r.AdaptiveSplitting(**SMALL), SYSTEM),
    "splitting, misled": (r.AdaptiveSplitting(n_particles=1000), MISLEADING),
    "lines": (r.LineSampling(), STATIC),
    "surrogate": (r.ActiveLearning(), SYSTEM),
    "tempering, chain": (r.TemperedSMC(schedule=5, **SMALL), NOISE_CHAIN),
    "tempering, gibbs": (r.TemperedSMC(**SMALL), problems.harmonic_gibbs(2)),
    "replicated": (r.Replicated(r.AdaptiveSplitting(**SMALL), n_runs=3, rtol=0.15), STATIC),
    "search": (
        r.GridSearch(
            r.InteractingParticles(**SMALL), {"resampling": ["systematic", "residual"]}, n_runs=2
        ),
        CHAIN,
    ),
    "auto": (r.AutoEstimator(rtol=0.1), STATIC),
    "auto, hitting": (r.AutoEstimator(rtol=0.2), HITTING),
    "splitting, jumps": (r.AdaptiveSplitting(store_paths=True, **SMALL), problems.single_queue(6)),
    "tilted rates": (r.CrossEntropy(n_samples=1500), problems.repairable()),
    "steady state": (
        r.SteadyState(r.AdaptiveSplitting(**SMALL)),
        problems.single_queue(9)._with(reference=2**-9),
    ),
    "rate": (
        r.TransitionRate(r.AdaptiveSplitting(**SMALL)),
        problems.tandem_queue(6)._with(reference=0.002408),  # by a linear solve
    ),
}


each_case = pytest.mark.parametrize("case", CASES)


@functools.cache
def plain_fit(case):
    """The case's fit with seed 0 and no other option. Tests share it, so none may change it."""
    estimator, model = CASES[case]
    return clone(estimator).set_params(random_state=0).fit(model)
