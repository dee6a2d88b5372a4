"""One run on several threads, and the memory that a run recycles."""

import ctypes
import threading

import numpy as np
import pytest
from helpers import same
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import LowLevelCallable, stats
from shared_models import PROTOTYPE
from sklearn.base import clone

import rareest as r
from rareest import problems
from rareest._kernels import arrays, memory, resampling
from rareest._kernels.random import Stream
from rareest._kernels.team import Team
from rareest._running import run

SKEWED = r.StaticModel(problems.linear(4, 3).score, [stats.expon(), stats.gumbel_r()] * 2, 9)
WALK = problems.gaussian_walk()
QUEUE = r.JumpModel(1, r.jit(lambda n: (1.0, 2.0)), [1, -1], WALK.score, 5, horizon=3)
LARGE_RUNS = {
    "particles": (r.InteractingParticles(n_particles=70_000), problems.optical_fibre()),
    "paths": (r.AdaptiveSplitting(n_particles=5000), problems.tandem_queue(8)),
    "paths of a chain": (
        r.AdaptiveSplitting(n_particles=5000, store_paths=True),
        r.ChainModel(0.0, WALK.step, WALK.score, 10, 9, noise_shape=(), event="max"),
    ),
    "ensemble": (r.WeightedEnsemble(n_particles=3000), problems.tandem_queue(8)),
    "jumps": (r.MonteCarlo(n_samples=5000), QUEUE),
    "chains": (r.AdaptiveSplitting(n_particles=20_000), problems.double_cone()),
    "transformed inputs": (r.AdaptiveSplitting(n_particles=20_000), SKEWED),
    "tempering": (r.TemperedSMC(n_particles=3000), problems.linear(10, 4)),
}


@pytest.mark.parametrize("estimator, model", LARGE_RUNS.values(), ids=LARGE_RUNS)
def test_a_large_run_is_the_same_on_any_number_of_threads(estimator, model, monkeypatch):
    monkeypatch.setattr(run, "GRAIN_SECONDS", 0)
    alone = clone(estimator).set_params(random_state=0).fit(model)
    before = set(threading.enumerate())
    for n_jobs in (2, 5):
        assert same(alone, clone(alone).set_params(n_jobs=n_jobs).fit(model))
    assert set(threading.enumerate()) <= before


def test_both_threads_call_the_model_at_once(monkeypatch):
    monkeypatch.setattr(run, "GRAIN_SECONDS", 0)
    both = threading.Barrier(2)
    has_met = threading.Event()

    @PROTOTYPE
    def score(n, dim, noise_dim, t, x, noise, out, data):
        if n > 100 and not has_met.is_set():
            both.wait(timeout=60)
            has_met.set()
        ctypes.memmove(out, x, 8 * n)
        return 0

    model = r.StaticModel(LowLevelCallable(score), 1, 1)
    r.AdaptiveSplitting(n_particles=5000, n_jobs=2, random_state=0).fit(model)
    assert has_met.is_set()


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 300_000), st.floats(0, 30), st.integers(2, 5))
def test_the_kernels_give_the_same_bits_in_a_team(seed, n, spread, size):
    def work():
        stream = Stream(np.random.SeedSequence(seed))
        logs, uniforms = stream.normal(n), stream.uniform(n)
        weights, _, total, _ = resampling.weigh(logs, spread, uniforms, 1.0)
        ancestors = resampling.systematic(weights, total, uniforms[0])
        due = n * (weights / np.float64(total))
        assert np.abs(np.bincount(ancestors, minlength=n) - due).max() < 1.1
        taken = resampling.take(logs, ancestors)
        assert np.array_equal(taken, logs[ancestors])
        return np.append(taken, stream.normal(3))

    alone = work()
    with Team(size):
        assert np.array_equal(work(), alone)


@settings(max_examples=40)
@given(st.integers(1, 20_000), st.floats(0, 1), st.sampled_from([1, 3, 10**9]), st.integers(1, 30))
def test_an_order_statistic_is_that_of_sorting(n, share, n_values, period):
    values = np.random.default_rng(n).integers(n_values, size=n).astype(float)
    values[::period] = np.inf  # which may be all that the sample sees
    k = int(share * (n - 1))
    assert arrays.order_statistic(values, k) == np.sort(values)[k]


@given(st.lists(st.tuples(st.integers(0, 40_000), st.booleans(), st.booleans()), max_size=20))
def test_recycled_arrays_are_aligned_and_their_own(requests):
    kept = []
    with memory.recycling():
        for mark, (n, is_resized, is_kept) in enumerate(requests):
            array = np.zeros(n)
            assert not array.any() and array.ctypes.data % 64 == 0
            array += mark
            if is_resized:
                array.resize(2 * n, refcheck=False)
            if is_kept:
                kept.append((array[:n], mark))
    assert all((array == mark).all() for array, mark in kept)


def test_a_run_reuses_large_arrays_and_keeps_little_afterwards():
    with memory.recycling():
        address = np.empty(10**7).ctypes.data
        assert memory.n_spare_bytes() >= 8 * 10**7
        survivor = np.empty(10**7)
        assert survivor.ctypes.data == address
    del survivor
    assert memory.n_spare_bytes() <= 2**25
