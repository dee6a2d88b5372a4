"""Static problems whose calls are dear, or whose score misleads."""

from _evidence import measure_each
from _limit_states import COSTLY, MISLEADING
from _reliability import RELIABILITY

import rareest
from rareest import problems


def costly():
    estimator = rareest.AutoEstimator(rtol=0.1, costly=True)
    yield from measure_each(estimator, COSTLY | RELIABILITY, 100)
    yield from measure_each(rareest.AutoEstimator(rtol=0.1), COSTLY, 100)


def surrogate():
    few_inputs = ("four branches, rare", "oscillator", "truss")
    yield from measure_each(rareest.ActiveLearning(), {k: COSTLY[k] for k in few_inputs}, 100)


def lines():
    smooth = {name: model for name, model in COSTLY.items() if name != "first passage"}
    yield from measure_each(rareest.LineSampling(), smooth | RELIABILITY, 200)


def misleading():
    deep = {
        "linear, 1e-30": problems.linear(10, 11.464),
        "sum, 1e-30": problems.exponential_sum(10, 97.6),
    }
    yield from measure_each(rareest.AdaptiveSplitting(), MISLEADING | deep, 100)
    yield from measure_each(rareest.AutoEstimator(rtol=0.1), MISLEADING, 100)


def pools():
    """A bias that one run's error bar would hide shows in the mean of many."""
    models = {name: MISLEADING[name] for name in ("thin slab", "unlike units")}
    models["RP110"] = RELIABILITY["RP110"]
    yield from measure_each(rareest.Replicated(rareest.AdaptiveSplitting(), n_runs=30), models, 100)
    last_particle = rareest.Replicated(rareest.LastParticle(n_particles=200))
    yield from measure_each(last_particle, {"RP110": RELIABILITY["RP110"]}, 100)
    to_accuracy = rareest.Replicated(rareest.InteractingParticles(), rtol=0.02)
    yield from measure_each(to_accuracy, {"walk, 10 steps": problems.gaussian_walk()}, 200)
