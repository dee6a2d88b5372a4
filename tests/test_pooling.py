"""``Replicated``, and the pooling of independent runs."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_near, assert_sound, flagged, replicates, ruin, ruin_chance
from scipy import special, stats

import rareest
from rareest import (
    AdaptiveSplitting,
    IncrementPotential,
    InteractingParticles,
    Replicated,
    StaticModel,
    problems,
)
from rareest.model_selection._final import Final
from rareest.model_selection._methods import METHODS
from rareest.model_selection._pilot import Pilot
from rareest.results._doubts import Code
from rareest.results._error_bars import answer_of, estimate_of
from rareest.results._parts import Families, FamilySums, Poisson
from rareest.results._pooling import pool
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results.questions._fit import sample_of

WALK = problems.gaussian_walk()


def test_replicates_are_independent_and_pooled_for_every_question():
    inner = InteractingParticles(n_particles=3000, store_paths=True, random_state=0)
    fitted = Replicated(inner, n_runs=12).fit(WALK)
    assert len(set(fitted.values_)) == fitted.n_runs_ == 12
    assert fitted.estimate().value == pytest.approx(fitted.values_.mean())
    assert fitted.estimate() == Replicated(inner, n_runs=12).fit(WALK).estimate()
    assert_near(fitted.estimate(13), special.ndtr(-13 / 10**0.5))
    assert_near(fitted.conditional_expectation(lambda paths: paths[:, 5]), 7.808740)
    assert_near(fitted.tail_quantile(WALK.reference), 15)


def test_pooled_monte_carlo_stays_binomial():
    runs = Replicated(rareest.MonteCarlo(n_samples=100), random_state=0)
    estimate = runs.fit(problems.linear(1, 1)).estimate()
    exact = stats.binomtest(round(estimate.value * 1000), 1000).proportion_ci()
    assert estimate.confidence_interval() == pytest.approx(tuple(exact))


@pytest.mark.parametrize(
    "estimator, model",
    [
        (Replicated(AdaptiveSplitting(n_particles=500), n_runs=4), problems.linear(2, 3.5)),
        (Replicated(InteractingParticles(n_particles=6), n_runs=60), problems.tube(4, 0.5)),
    ],
    ids=["few runs", "many runs die out"],
)
def test_pooled_error_bars_hold(estimator, model):
    assert_sound(replicates(estimator, model, 60), model.reference)


def test_stopping_at_rtol_meets_it_and_keeps_the_error_bars():
    model = problems.gaussian_walk(10, 11)
    particles = InteractingParticles(n_particles=500, potential=IncrementPotential(1))
    estimates = replicates(Replicated(particles, n_runs=2, rtol=0.1), model, 60)
    assert_sound(estimates, model.reference)
    assert max(estimate.relative_error for estimate in estimates) <= 0.1


def test_an_rtol_that_cannot_be_met_is_flagged():
    particles = InteractingParticles(n_particles=3000, potential=IncrementPotential())
    flagged(Replicated(particles, n_runs=2, rtol=1e-4, max_runs=5).fit(WALK).estimate, "max_runs")
    impossible = StaticModel(lambda x: np.tanh(x), 1, 2)
    fitted = Replicated(rareest.MonteCarlo(n_samples=10), rtol=0.1).fit(impossible)
    assert flagged(fitted.estimate, "upper bound").value == 0


def test_capped_paths_stay_flagged_when_pooled():
    runs = Replicated(AdaptiveSplitting(n_particles=200), n_runs=3)
    flagged(runs.fit(ruin(max_steps=30)).estimate, "max_steps")


def test_runs_of_unequal_size_pool_soundly():
    model = ruin(reference=ruin_chance(12))
    sizes = [1500, 300]

    def pooled(seed):
        fits = [
            AdaptiveSplitting(n_particles=n, random_state=2 * seed + k).fit(model)
            for k, n in enumerate(sizes)
        ]
        return estimate_of(pool(list(map(sample_of, fits)), sizes))

    assert_sound(list(map(pooled, range(100))), model.reference)


def test_counts_of_unequal_size_pool_into_one_count():
    model = problems.linear(1, 1)
    sizes = [1000, 250]
    fits = [rareest.MonteCarlo(n_samples=n, random_state=n).fit(model) for n in sizes]
    n_hits = sum(round(n * fit.estimate().value) for n, fit in zip(sizes, fits, strict=True))
    estimate = estimate_of(pool(list(map(sample_of, fits)), sizes))
    exact = stats.binomtest(n_hits, sum(sizes)).proportion_ci()
    assert estimate.confidence_interval() == pytest.approx(tuple(exact))


def test_the_poisson_law_serves_a_pool_only_if_it_serves_every_run():
    last_particle = rareest.LastParticle(n_particles=50, interval="poisson", random_state=0)
    first = sample_of(last_particle.fit(problems.linear()))
    corrected = replace(first, variance=FamilySums(is_tilted=True))
    assert pool([first, first]).variance == Poisson(100)
    assert pool([first, corrected]).variance == corrected.variance


def test_a_heavy_tail_in_most_runs_outlasts_their_pooling():
    def run(index, seed):
        weights = np.random.default_rng(seed).pareto(1 / index, 400) + 1
        families = Families.of_one_each(len(weights), len(weights))
        return WeightedSample(np.log(weights), None, families, States(weights))

    def is_flagged(sample):
        return any(doubt.code is Code.HEAVY_TAIL for doubt in answer_of(sample).doubts)

    runs = list(filter(is_flagged, (run(0.6, seed) for seed in range(300))))
    groups = [runs[k : k + 3] for k in range(0, len(runs) - 2, 3)]
    assert any(not answer_of(pool(group)).doubts for group in groups)
    for group in groups:
        final = Final(Pilot(METHODS[0], 400, group[0]), 400)
        final.samples = dict(enumerate(group))
        final.sizes = [400] * 3
        assert not final.pooled().is_trusted
