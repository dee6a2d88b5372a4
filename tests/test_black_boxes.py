"""Models that take one particle at a time, and whose states may be any objects."""

import math
import random

import numpy as np
import pytest
from helpers import assert_near, quietly, ruin_chance, walk
from scipy import special, stats
from shared_models import OBJECTS, Gambler

import rareest as r
from rareest import ModelError


@pytest.mark.parametrize(
    "estimator",
    [
        r.MonteCarlo(n_samples=500),
        r.AdaptiveSplitting(n_particles=150),
        r.LastParticle(n_particles=150),
        r.FixedSplitting(n_particles=150, levels=[3], n_offspring=4),
    ],
    ids=str,
)
def test_states_may_be_objects_and_are_copied_on_splitting(estimator):
    fitted = estimator.set_params(random_state=0).fit(OBJECTS)
    assert_near(fitted.estimate(), ruin_chance(5))
    for gambler in fitted.conditional_sample(50):
        assert (np.abs(np.diff(gambler.history)) == 1).all()
        assert gambler.history.index(5) == len(gambler.history) - 1
    assert OBJECTS.initial == Gambler()


class OwnGenerator:
    def __init__(self, rng):
        self.n = 1
        self.rng = random.Random(int(rng.integers(2**62)))

    def advance(self, rng):
        self.n += 1 if self.rng.random() < 0.4 else -1
        return self


class OwnNumPyGenerator(OwnGenerator):
    def __init__(self, rng):
        self.n = 1
        self.rng = np.random.default_rng(rng.integers(2**62))


class Reseeded(OwnGenerator):
    def advance(self, rng):
        self.rng.seed(int(rng.integers(2**62)))
        return super().advance(rng)


class WritingClosure:
    def __init__(self, rng):
        self.n = 1
        self.fire = lambda jump: setattr(self, "n", self.n + jump)

    def advance(self, rng):
        self.fire(1 if rng.random() < 0.4 else -1)
        return self


class ReadingClosure:
    def __init__(self, rng):
        self.n = 1
        self.after = lambda jump: self.n + jump

    def advance(self, rng):
        self.n = self.after(1 if rng.random() < 0.4 else -1)
        return self


class HarmlessClosure:
    def __init__(self, rng):
        self.n = 1
        self.p = 0.4
        self.chance = lambda: self.p

    def advance(self, rng):
        self.n += 1 if rng.random() < self.chance() else -1
        return self


class Process:
    def __init__(self, rng):
        self.n = 1
        self.process = self.run()
        next(self.process)

    def run(self):
        while True:
            rng = yield
            self.n += 1 if rng.random() < 0.4 else -1

    def advance(self, rng):
        self.process.send(rng)
        return self


def queue_of(initial):
    return r.HittingModel(
        initial,
        lambda q, rng: q.advance(rng),
        lambda q: q.n,
        4,
        stop=lambda q: q.n == 0,
        vectorized=False,
    )


@pytest.mark.parametrize(
    "kind, cause",
    [
        (OwnGenerator, "owns the random generator"),
        (OwnNumPyGenerator, "owns the random generator"),
        (WritingClosure, "closure"),
        (ReadingClosure, "closure"),
        (Process, "cannot be copied"),
    ],
)
def test_states_without_true_copies_are_refused_by_all_but_monte_carlo(kind, cause):
    with pytest.raises(ModelError, match=cause):
        r.AdaptiveSplitting(n_particles=50).fit(queue_of(kind))
    with pytest.raises(TypeError, match=cause):  # one state for all needs copies too
        r.MonteCarlo(n_samples=50).fit(queue_of(kind(np.random.default_rng(0))))
    fitted = r.MonteCarlo(n_samples=200, random_state=0).fit(queue_of(kind))
    assert_near(fitted.estimate(), ruin_chance(4))
    assert fitted.conditional_sample(1)[0].n == 4


@pytest.mark.parametrize("kind", [Reseeded, HarmlessClosure])
def test_generators_and_closures_that_do_no_harm_are_accepted(kind):
    fitted = r.AdaptiveSplitting(n_particles=80, random_state=0).fit(queue_of(kind))
    assert_near(fitted.estimate(), ruin_chance(4))


def one_step(x, t, rng):
    assert np.ndim(x) == 0
    return x + rng.normal()


CHAIN = walk(one_step, float, 4, 4.5, noise_shape=None, vectorized=False)
NOISE_CHAIN = walk(lambda x, t, w: x + float(w), float, 4, 4.5, vectorized=False)
STATIC = r.StaticModel(
    lambda x: math.fsum(x.values()), dict.fromkeys("abcd", stats.norm()), 4.5, vectorized=False
)
FK = r.FeynmanKacModel(
    lambda rng: {"x": 0.0},
    lambda s, t, rng: {"x": rng.normal()},
    lambda a, b, t: 0 if t > 1 or b["x"] > 2.25 else -np.inf,
    2,
    vectorized=False,
)
SMALL = {"n_particles": 600}


@pytest.mark.parametrize(
    "estimator, model",
    [
        (r.InteractingParticles(store_paths=True, **SMALL), CHAIN),
        (r.InteractingParticles(potential=lambda a, b, t: math.fsum([b, -a]), **SMALL), CHAIN),
        (r.InteractingParticles(potential=r.LearnedPotential(n_pilot=100), **SMALL), CHAIN),
        (r.InteractingParticles(n_particles=3000), FK),
        (r.AdaptiveSplitting(importance=float, store_paths=True, **SMALL), CHAIN),
        (r.ImportanceSampling(lambda x, t, w: (x + w + 1, -w - 0.5), n_samples=500), NOISE_CHAIN),
        (r.FixedEffortSplitting(**SMALL), NOISE_CHAIN),
        (r.AdaptiveSplitting(**SMALL), STATIC),
        (r.CrossEntropy(n_samples=500), STATIC),
        (r.TemperedSMC(n_particles=300), STATIC),
        (r.AutoEstimator(rtol=0.2), STATIC),
    ],
)
def test_every_estimator_serves_a_model_of_one_particle_at_a_time(estimator, model):
    fitted = estimator.set_params(random_state=0).fit(model)
    assert_near(fitted.estimate(), special.ndtr(-2.25))
    draws = quietly(fitted.conditional_sample, 3)
    if model is STATIC:
        assert {name: len(values) for name, values in draws.items()} == dict.fromkeys("abcd", 3)
    else:
        assert len(draws) == 3
