import os
import time

import joblib
import numpy as np
import pytest
from cases import CASES, STATIC
from helpers import flagged, quietly, walk
from sklearn.base import clone

import rareest as r
from rareest._running import run


def same(first, second):
    return quietly(first.estimate) == quietly(second.estimate) and np.array_equal(
        first._sample.log_weights, second._sample.log_weights
    )


@pytest.mark.parametrize("estimator, model", CASES.values(), ids=CASES)
def test_the_result_does_not_depend_on_how_the_work_is_cut(estimator, model, monkeypatch):
    alone = clone(estimator).set_params(random_state=0).fit(model)
    # Cut every batch as for three workers, and take the parts back in reverse.
    monkeypatch.setattr(run, "DISPATCH_SECONDS", -1)
    monkeypatch.setattr(
        run.Workers,
        "map",
        lambda self, f, jobs, threads: [(k, f(*jobs[k]), 1e-3) for k in range(len(jobs))][::-1],
    )
    assert same(alone, clone(alone).set_params(n_jobs=3).fit(model))


def black_box(folder):
    class Simulator:
        """Leaves a file for each process that runs it, and a line for each time it is unpickled."""

        def __init__(self):
            self.name = "simulator"

        def __setstate__(self, state):
            vars(self).update(state)
            with open(folder / f"loaded-{os.getpid()}", "a") as log:
                log.write("x")

        def __call__(self, x, t, rng):
            time.sleep(0.0005)
            if (folder / "doom").exists() and t == 2:
                try:
                    (folder / "doom").unlink()
                except FileNotFoundError:
                    pass
                else:
                    os._exit(1)
            return x + rng.normal()

    return walk(Simulator(), float, 3, 2, noise_shape=None, vectorized=False)


PARTICLES = r.InteractingParticles(
    n_particles=200, potential=r.IncrementPotential(0.6), random_state=0
)


def loads(folder):
    return [path.read_text() for path in folder.glob("loaded-*")]


def test_processes_for_python_and_each_gets_the_model_once(tmp_path):
    model = black_box(tmp_path)
    assert same(clone(PARTICLES).fit(model), clone(PARTICLES).set_params(n_jobs=2).fit(model))
    assert loads(tmp_path) in (["x"], ["x", "x"])


@pytest.mark.parametrize(
    "name", ["replicated", "search", "auto", "splitting, compiled hitting", "tempering, chain"]
)
def test_real_workers(name):
    estimator, model = CASES[name]
    estimator = clone(estimator).set_params(random_state=0)
    assert same(clone(estimator).fit(model), estimator.set_params(n_jobs=2).fit(model))


def test_errors_and_budgets_cross_processes():
    with pytest.raises(ZeroDivisionError) as caught:
        r.AdaptiveSplitting(n_jobs=2).fit(r.StaticModel(lambda x: 1 / 0, 1, 1))
    assert "raised in AdaptiveSplitting.fit" in caught.value.__notes__[0]
    slow = r.StaticModel(lambda x: time.sleep(0.02) or 0, 1, 1, vectorized=False)
    assert (
        flagged(
            r.AdaptiveSplitting(n_particles=2000, n_jobs=2, max_time=0.5).fit(slow).estimate,
            "max_time",
        ).n_calls
        < 500
    )


def test_dask_with_a_worker_killed_on_the_way(tmp_path):
    from distributed import Client, LocalCluster

    model, replicated = (
        black_box(tmp_path),
        r.Replicated(r.AdaptiveSplitting(n_particles=500), n_runs=4, random_state=0),
    )
    expected = clone(PARTICLES).fit(model), clone(replicated).fit(STATIC)
    (tmp_path / "doom").touch()
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            processes=True,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
            silence_logs=50,
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert same(expected[0], clone(PARTICLES).set_params(n_jobs=-1).fit(model))
        assert same(expected[1], replicated.set_params(n_jobs=-1).fit(STATIC))
    assert not (tmp_path / "doom").exists()
    assert len(loads(tmp_path)) >= 2 and set(loads(tmp_path)) == {"x"}
