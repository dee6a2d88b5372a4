"""Measure speed and memory beside the peers, and write the tables of docs/speed.md.

It needs OpenTURNS and numba. `particles` 0.4 needs NumPy below 2, so it gets its own environment:

    pip install openturns ".[numba]"
    python -m venv peer && peer/bin/pip install particles==0.4
    python examples/benchmarks/speed.py --peer peer/bin/python
"""

import time

from _chain_speed import chains, scaling
from _hitting_speed import hitting
from _jump_speed import jumps
from _race_speed import race
from _report import header, main, row
from _static_speed import cross_entropy, static
from sklearn.base import clone

import rareest
from rareest import problems


def _slow_score(x):
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return x.sum()


def parallel():
    black_box = rareest.StaticModel(_slow_score, 4, 5, vectorized=False)
    wells = rareest.Replicated(rareest.AdaptiveSplitting(n_particles=1000), n_runs=20)
    walks = rareest.Replicated(rareest.InteractingParticles(n_particles=100_000), n_runs=40)
    header("work | seconds on one core | on two | times faster")
    for name, estimator, model in [
        (
            "a score of 10 ms, `AdaptiveSplitting`",
            rareest.AdaptiveSplitting(n_particles=300),
            black_box,
        ),
        ("20 runs on the compiled double well", wells, problems.double_well()),
        ("40 runs on the compiled fibre", walks, problems.optical_fibre()),
    ]:
        seconds, values = {}, set()
        for n_jobs in (2, 1, 2):  # the first starts the workers
            start = time.perf_counter()
            fitted = clone(estimator).set_params(n_jobs=n_jobs, random_state=0).fit(model)
            seconds[n_jobs] = time.perf_counter() - start
            values.add(fitted.estimate().value)
        assert len(values) == 1
        row(name, f"{seconds[1]:.2f}", f"{seconds[2]:.2f}", f"{seconds[1] / seconds[2]:.2f}")


if __name__ == "__main__":
    main(
        __doc__,
        "speed.md",
        [chains, scaling, static, cross_entropy, hitting, jumps, race, parallel],
    )
