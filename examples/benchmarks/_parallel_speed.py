"""Two cores: for slow scores, for many runs, and for one large compiled run."""

import time
import warnings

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
    warnings.simplefilter("ignore", rareest.ReliabilityWarning)  # also in a worker
    start = time.perf_counter()
    value = clone(estimator).set_params(n_jobs=n_jobs, random_state=0).fit(model).estimate().value
    return time.perf_counter() - start, value


COLUMNS = "seconds on one core | on two | times faster | two separate runs"


def _compare(name, estimator, model, n_rounds):
    """Two separate runs side by side show what the machine's second core is worth just then."""
    rounds = []
    for _ in range(n_rounds):  # in turns, so that all see the same machine
        one, value = _timed(estimator, model, 1)
        two, same_value = _timed(estimator, model, 2)
        assert value == same_value
        pair = Parallel(2)(delayed(_timed)(estimator, model, 1) for _ in range(2))
        rounds.append((one, two, one / two, sum(one / seconds for seconds, _ in pair)))
    row(name, *(f"{figure:.2f}" for figure in np.median(rounds, axis=0)))


def parallel():
    black_box = rareest.StaticModel(_slow_score, 4, 5, vectorized=False)
    few = rareest.AdaptiveSplitting(n_particles=300)
    wells = rareest.Replicated(rareest.AdaptiveSplitting(n_particles=1000), n_runs=20)
    walks = rareest.Replicated(rareest.InteractingParticles(n_particles=100_000), n_runs=20)
    _timed(rareest.MonteCarlo(n_samples=100), black_box, 2)  # which starts the workers
    header("work", COLUMNS)
    _compare("a score of 10 ms, `AdaptiveSplitting`", few, black_box, 1)
    _compare("20 runs on the compiled double well", wells, problems.double_well(), scaled(7))
    _compare("20 runs on the compiled fibre", walks, problems.optical_fibre(), scaled(7))


def threads():
    header("one run", COLUMNS)
    for name, (kind, n, problem) in LARGE_RUNS.items():
        _compare(name, kind(n_particles=n), problem(), scaled(9))
