"""Two cores: for slow scores, for many runs, and for one large compiled run."""

import time

import numpy as np
from _report import header, row, scaled
from joblib import Parallel, delayed
from sklearn.base import clone

import rareest
from rareest import problems

LARGE_RUNS = {
    "fibre, 1,000,000 particles": (rareest.InteractingParticles, 10**6, problems.optical_fibre),
    "double well, 50,000 paths": (rareest.AdaptiveSplitting, 50_000, problems.double_well),
    "double cone, 200,000 particles": (rareest.AdaptiveSplitting, 200_000, problems.double_cone),
}


def _slow_score(x):
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return x.sum()


def _timed(estimator, model, n_jobs):
    """The seconds and the value."""
    start = time.perf_counter()
    value = clone(estimator).set_params(n_jobs=n_jobs, random_state=0).fit(model).estimate().value
    return time.perf_counter() - start, value


def parallel():
    black_box = rareest.StaticModel(_slow_score, 4, 5, vectorized=False)
    few = rareest.AdaptiveSplitting(n_particles=300)
    wells = rareest.Replicated(rareest.AdaptiveSplitting(n_particles=1000), n_runs=20)
    walks = rareest.Replicated(rareest.InteractingParticles(n_particles=100_000), n_runs=40)
    header("work | seconds on one core | on two | times faster")
    for name, estimator, model in [
        ("a score of 10 ms, `AdaptiveSplitting`", few, black_box),
        ("20 runs on the compiled double well", wells, problems.double_well()),
        ("40 runs on the compiled fibre", walks, problems.optical_fibre()),
    ]:
        _timed(estimator, model, 2)  # which starts the workers
        one, value = _timed(estimator, model, 1)
        two, same_value = _timed(estimator, model, 2)
        assert value == same_value
        row(name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}")


def threads():
    header("one run | seconds on one core | on two | times faster | two separate runs")
    for name, (kind, n, problem) in LARGE_RUNS.items():
        estimator, model = kind(n_particles=n), problem()
        rounds = []
        for _ in range(scaled(9)):  # in turns, so that all see the same machine
            one, value = _timed(estimator, model, 1)
            two, same_value = _timed(estimator, model, 2)
            assert value == same_value
            pair = Parallel(2)(delayed(_timed)(estimator, model, 1) for _ in range(2))
            rounds.append((one, two, one / two, sum(one / seconds for seconds, _ in pair)))
        row(name, *(f"{figure:.2f}" for figure in np.median(rounds, axis=0)))
