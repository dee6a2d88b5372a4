"""Compiled steps that take rng, and large integer states."""

import math
import random

import numba
import numpy as np
import pytest
from helpers import assert_near, ruin, ruin_chance, same, walk
from scipy import stats

import rareest as r
from rareest import ModelError, jit

SITES = 100
TOTAL = jit(lambda x: x.sum())
EMPTY = jit(lambda x: x.sum() <= 0)


def test_compiled_draws_have_their_laws_and_are_independent():
    @jit
    def step(x, rng):
        normal = rng.normal(size=4).sum() / 2
        uniform = rng.integers(2, 5, 3)[1] + rng.random()
        return rng.uniform(1, 3), rng.normal(1, scale=2), rng.exponential(3), normal, uniform

    draws = step(np.zeros((20_000, 5)), np.random.default_rng(0))
    laws = (
        stats.uniform(1, 2),
        stats.norm(1, 2),
        stats.expon(0, 3),
        stats.norm(),
        stats.uniform(2, 3),
    )
    for column, law in zip(draws.T, laws, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 1e-5
    assert np.abs(np.corrcoef(draws.T) - np.eye(5)).max() < 4.5 / math.sqrt(len(draws))


def test_a_step_with_rng_gives_one_answer_by_every_route(tmp_path):
    step = jit(lambda x, rng: x + (1 if rng.random() < 0.4 else -1))
    model = ruin(step=step, score=jit(lambda x: x), stop=jit(lambda x: x <= 0))
    options = {"n_particles": 1000, "random_state": 0}
    fitted = r.AdaptiveSplitting(**options).fit(model)
    assert_near(fitted.estimate(), ruin_chance(12))
    assert same(fitted, r.AdaptiveSplitting(**options).fit(ruin(step=step)))
    assert same(fitted, r.AdaptiveSplitting(checkpoint=tmp_path / "run", **options).fit(model))
    with pytest.raises(ModelError, match="noise_shape"):
        walk(jit(lambda x, t, rng: x + rng.normal()), noise_shape=None).to_static()


def test_global_randomness_is_refused():
    helper = numba.njit(lambda: np.random.rand())  # noqa: NPY002
    for step in (
        lambda x, rng: x + np.random.normal(),  # noqa: NPY002
        lambda x, rng: x + random.random(),
        lambda x, rng: x + helper(),
    ):
        with pytest.raises(ValueError, match="no seed of the run"):
            ruin(step=jit(step))


def lattice(step, dtype):
    """Its sum is the gambler's fortune."""
    start = np.zeros(SITES, dtype)
    start[0] = 1
    return ruin(8, jit(step), TOTAL, start, stop=EMPTY)


def test_a_lattice_keeps_its_integers():
    def step(x, rng):
        # The item size is 1 only while the state stays int8.
        x[rng.integers(SITES)] += (2 * (rng.random() < 0.4) - 1) * x.itemsize
        return x

    model = lattice(step, np.int8)
    for estimator in (r.AdaptiveSplitting(store_paths=True), r.WeightedEnsemble()):
        fitted = estimator.set_params(n_particles=2000, random_state=0).fit(model)
        assert_near(fitted.estimate(), ruin_chance(8))
    ends = fitted.conditional_sample(5)
    assert ends.dtype == np.int8 and (ends.sum(axis=1) == 8).all()


def test_a_lattice_that_takes_fractions_is_not_cut_off():
    def step(x, rng):
        x[:2] += 0.5 if rng.random() < 0.4 else -0.5
        return x

    moved = jit(step)(np.zeros((3, SITES), np.int8), np.random.default_rng(0))
    assert (np.abs(moved[:, 0]) == 0.5).all()


def test_an_error_in_a_step_in_place_is_raised():
    def step(x, rng):
        x[0] += 1 if rng.random() < 0.4 else -1
        if x[0] == 7:
            raise OverflowError("too far")
        return x

    # The state is overwritten, so the step is run again to recover its exception, and may pass.
    with pytest.raises((OverflowError, ModelError), match=r"too far|raised an exception"):
        r.AdaptiveSplitting(random_state=0).fit(lattice(step, np.int8))
