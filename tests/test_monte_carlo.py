"""Plain Monte Carlo, whose counts and intervals are exactly binomial."""

import numpy as np
import pytest
from helpers import assert_near, flagged, peak_bytes, walk
from scipy import special, stats

from rareest import MonteCarlo, problems


def test_counts_and_intervals_are_exact_in_bounded_memory():
    model = problems.gaussian_walk(2, 0.5)
    n = 4_000_000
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


def test_no_hit_gives_the_clopper_pearson_bound():
    estimate = flagged(
        MonteCarlo(n_samples=1000, random_state=0).fit(problems.gaussian_walk()).estimate,
        "n_samples",
    )
    assert estimate.confidence_interval() == pytest.approx((0, 1 - 0.025**0.001))


def test_a_step_that_uses_a_qmc_engine_follows_the_seed():
    def step(x, t, rng):
        return x + special.ndtri(stats.qmc.LatinHypercube(1, rng=rng).random(len(x))[:, 0])

    model = walk(step, n_steps=3, threshold=2, noise_shape=None)
    fits = [MonteCarlo(n_samples=2000, random_state=seed).fit(model) for seed in (0, 1, 0)]
    first, other, again = (fit.conditional_sample(5).tolist() for fit in fits)
    assert first == again != other
    assert_near(fits[0].estimate(), special.ndtr(-2 / 3**0.5))
