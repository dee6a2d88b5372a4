"""Chains and hitting models beyond the defaults: other settings, guides and questions."""

import math
from operator import methodcaller

import numpy as np
from _evidence import measure, measure_each
from _simulators import SIMULATORS
from _study import each_seed
from scipy import special, stats

import rareest
from rareest import (
    AdaptiveSplitting,
    IncrementPotential,
    InteractingParticles,
    ValuePotential,
    problems,
)

WALK = problems.gaussian_walk()
WALKS = {"walk, 10 steps": WALK, "walk, 100 steps": problems.gaussian_walk(100, 47.4)}
BOX = [(-2, 2), (-1.5, 2.5)]  # around the three-hole's wells
COLD_THREE_HOLE = 7.69e-8  # at β = 6.67, to 0.8%, by splitting on its Committor


def resampling():
    for scheme in ("systematic", "stratified", "residual", "multinomial", "acceptance"):
        yield from measure_each(
            InteractingParticles(n_particles=2000, resampling=scheme), WALKS, 600
        )


def mistuned():
    """Potentials that tilt too strongly on purpose, to see that the result then says so."""
    too_strong = {
        "walk, 10 steps": [
            *map(IncrementPotential, (2, 2.5, 3, 5)),
            *map(ValuePotential, (0.4, 0.6)),
        ],
        "walk, 100 steps": map(IncrementPotential, (0.8, 1.5)),
    }
    for name, potentials in too_strong.items():
        for potential in potentials:
            estimator = InteractingParticles(n_particles=2000, potential=potential)
            yield measure(estimator, name, WALKS[name], 600)


def simulators():
    yield from measure_each(rareest.AutoEstimator(rtol=0.1), SIMULATORS, 100)


def two_channels():
    """The score x favours the channel that matters less."""
    cold = problems.three_hole(6.67)
    for estimator, runs in [
        (rareest.AutoEstimator(rtol=0.1), 100),
        (AdaptiveSplitting(n_particles=2000), 200),
        (AdaptiveSplitting(n_particles=2000, importance=rareest.Committor(cold, BOX)), 200),
    ]:
        yield measure(estimator, "three-hole, β = 6.67", cold, runs, truth=COLD_THREE_HOLE)


def _swapped(x, rng):
    up = rng.random(len(x)) < 0.6
    return x + 2 * up - 1, np.where(up, math.log(0.4 / 0.6), math.log(0.6 / 0.4))


def proposals():
    for proposal, name, model in [
        (1.5, "walk, 10 steps", WALK),
        (_swapped, "gambler's ruin", problems.gamblers_ruin()),
        (stats.expon(5), "linear, d = 1", problems.linear(1, 5)),
    ]:
        yield measure(rareest.ImportanceSampling(proposal, n_samples=2000), name, model, 400)


def _mean_at_step_5(fitted):
    return fitted.conditional_expectation(lambda x: x[:, 5])


def _mean_duration(fitted):
    return fitted.reactive_paths().mean_duration()


def paths():
    estimator, spread = InteractingParticles(store_paths=True), math.sqrt(10)
    for question, ask, truth in [
        ("conditional mean", _mean_at_step_5, 7.808740),
        ("tail below the threshold", methodcaller("estimate", 12), special.ndtr(-12 / spread)),
        ("quantile", methodcaller("tail_quantile", 1e-7), -special.ndtri(1e-7) * spread),
    ]:
        yield measure(estimator, "walk, 10 steps", WALK, 400, question, ask, truth)
    estimator = AdaptiveSplitting(n_particles=2000)
    for beta, truth in {5: 1.279711, 15: 1.713915, 40: 2.048463}.items():
        name, model = f"double well, β = {beta}", problems.double_well(beta)
        yield measure(estimator, name, model, 100, "mean duration", _mean_duration, truth)


def _direct_rate(beta, dt, rng, n=4000, n_steps=60_000):
    """Count the transitions of walkers that start again in A after each."""
    x, count, burn_in = np.full(n, -1.0), 0, 3000
    for step in range(burn_in + n_steps):
        x += -4 * dt * x * (x * x - 1) + math.sqrt(2 * dt / beta) * rng.standard_normal(n)
        arrived = x >= 1
        count += np.count_nonzero(arrived) * (step >= burn_in)
        x[arrived] = -1.0
    return count / (n * n_steps * dt)


def rate():
    """Against direct simulation, which is good to 0.6%."""
    beta, dt = 5, 0.005
    rates = each_seed(lambda seed: _direct_rate(beta, dt, np.random.default_rng(seed)), "rate", 4)
    name, model = f"double well, β = {beta}", problems.double_well(beta, dt)
    for level in (None, -0.8):
        estimator = rareest.TransitionRate(AdaptiveSplitting(n_particles=2000), level=level)
        yield measure(estimator, name, model, 200, "rate", methodcaller("rate"), np.mean(rates))


def _square(x_prev, x, t):
    return x**2


def _squares_in_the_tube(n_steps):
    """The mean of their sum along a path, by quadrature."""
    x, weights = np.polynomial.legendre.leggauss(60)
    kernel = stats.norm.pdf(x[:, None] - x) * weights
    before, after = [stats.norm.pdf(x) * weights], [np.ones(len(x))]
    for _ in range(n_steps - 1):
        before.append(before[-1] @ kernel)
        after.append(kernel @ after[-1])
    laws = np.array(before) * after[::-1]
    return (laws @ x**2 / laws.sum(axis=1)).sum()


def backward():
    estimator = InteractingParticles(n_particles=200, additive=_square)
    for n_steps, runs in ((50, 200), (300, 100)):
        name, model = f"tube, {n_steps} steps", problems.tube(n_steps)
        truth = _squares_in_the_tube(n_steps)
        for method in ("backward", "genealogy"):
            ask = methodcaller("additive_expectation", method)
            yield measure(estimator, name, model, runs, f"path sum by {method}", ask, truth)
