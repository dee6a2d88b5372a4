import os
import subprocess
import sys
import threading
import time

import joblib
import psutil
import pytest
from cases import CASES, STATIC
from helpers import add, assert_near, flagged, quietly, same, total, walk
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from threadpoolctl import threadpool_info, threadpool_limits

import rareest as r
from rareest import _threads
from rareest._running import run, workers
from rareest.estimators import _inner_fits
from rareest.estimators.sampling import _mixture


@pytest.mark.parametrize("estimator, model", CASES.values(), ids=CASES)
def test_the_result_does_not_depend_on_how_the_work_is_cut(estimator, model, monkeypatch):
    alone = clone(estimator).set_params(random_state=0).fit(model)
    # Cut every batch as for three workers, and take the parts back in reverse.
    monkeypatch.setattr(run, "DISPATCH_SECONDS", -1)
    monkeypatch.setattr(
        run.Workers,
        "map",
        lambda self, f, jobs, *_: [(k, f(*jobs[k]), 1e-3) for k in range(len(jobs))][::-1],
    )
    assert same(alone, clone(alone).set_params(n_jobs=3).fit(model))


def black_box(folder):
    class Simulator:
        """Leaves a file for each process that runs it, and a line for each time it is unpickled."""

        def __init__(self):
            self.name = "simulator"

        def score(self, x):
            return x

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


@pytest.mark.parametrize(
    "estimator",
    [r.CrossEntropy(n_samples=100, n_per_level=50), r.AutoEstimator(max_calls=7000)],
    ids=["many tasks", "many fits"],
)
def test_the_model_travels_once_for_a_whole_fit(estimator, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "DISPATCH_SECONDS", -1)
    model = walk(add, black_box(tmp_path).step.score, 1, 1, vectorized=False)
    estimator.set_params(n_jobs=2, random_state=0)
    assert quietly(estimator.fit(model).estimate).n_calls > 0
    assert loads(tmp_path) in (["x"], ["x", "x"])


class SolverError(Exception):
    def __init__(self, code, text):
        super().__init__(f"{code}: {text}")
        self.code, self.handle = code, threading.Lock()


def diverging(x):
    if x.max() > 9:
        raise SolverError(3, "diverged")
    return x[:, 0]


def test_any_exception_comes_back_from_a_worker():
    model = r.StaticModel(diverging, 1, 3)
    with pytest.raises(SolverError, match="3: diverged") as caught:
        r.ImportanceSampling(10, n_jobs=2).fit(model)
    assert caught.value.code == 3 and "in ImportanceSampling.fit" in caught.value.__notes__[0]
    assert "diverging" in str(caught.value.__cause__)  # the worker's traceback
    with pytest.raises(SystemExit):
        r.MonteCarlo(n_jobs=2).fit(r.StaticModel(lambda x: sys.exit(1), 1, 3))
    search = r.GridSearch(r.ImportanceSampling(3), {"proposal": [3, 10]}, n_runs=2, n_jobs=2)
    with pytest.warns(FitFailedWarning):
        assert search.fit(model).cv_results_["status"] == ["ok", "failed: SolverError: 3: diverged"]


def test_a_normal_of_the_users_own_class_reaches_workers_whole():
    class Mine(stats.Normal):
        pass

    estimator = r.ImportanceSampling([Mine(mu=4.0, sigma=1.0)])
    runs = r.Replicated(estimator, n_runs=2, n_jobs=2, random_state=0)
    assert_near(
        runs.fit(r.StaticModel(total, [Mine(mu=1.0, sigma=1.0)], 5)).estimate(), stats.norm.sf(4)
    )


def test_joblibs_configuration_gives_a_compiled_model_threads(monkeypatch):
    threads, timed = set(), workers._timed
    monkeypatch.setattr(
        workers, "_timed", lambda *a: (threads.add(threading.current_thread()), timed(*a))[1]
    )
    with joblib.parallel_config(n_jobs=2):
        r.Replicated(r.InteractingParticles(), n_runs=4).fit(r.problems.optical_fibre())
    assert threads and threading.main_thread() not in threads


@pytest.mark.parametrize("wrap", [clone, lambda e: r.Replicated(e, n_runs=2)], ids=["one", "many"])
def test_max_time_holds_though_a_worker_hangs(wrap, monkeypatch):
    monkeypatch.setattr(_inner_fits, "RETURN_SECONDS", 0.1)
    hanging = r.StaticModel(lambda x: time.sleep(10**4), 1, 1, vectorized=False)
    estimator = wrap(r.MonteCarlo()).set_params(n_jobs=2, max_time=0.3)
    assert flagged(estimator.fit(hanging).estimate, "max_time").value == 0


def test_many_planned_runs_are_not_planned_at_once(monkeypatch):
    clones = []
    monkeypatch.setattr(_inner_fits, "clone", lambda e: (clones.append(e), clone(e))[1])
    runs = r.Replicated(r.MonteCarlo(n_samples=100), n_runs=10**12, max_calls=550)
    flagged(runs.fit(STATIC).estimate, "max_calls")
    assert runs.n_runs_ == 5 and len(clones) <= 7


@pytest.mark.skipif(os.name != "posix", reason="needs a parent's number that changes")
def test_workers_end_with_a_killed_parent():
    script = (
        "import time, rareest\n"
        "def score(x):\n"
        "    print(flush=True)\n"
        "    time.sleep(1e4)\n"
        "rareest.MonteCarlo(n_jobs=2).fit(rareest.StaticModel(score, 1, 1, vectorized=False))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
        parent.stdout.read()  # ends only when every process that holds the pipe has ended
    assert len(children) >= 2


def test_small_linear_algebra_has_one_thread_and_the_model_keeps_its_own(monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info()}

    _threads._pools.cache_clear()  # another test module may have loaded a further BLAS since
    ours, theirs, clusters = set(), set(), _mixture.clusters_of
    monkeypatch.setattr(
        _mixture, "clusters_of", lambda *a: (ours.update(counts()), clusters(*a))[1]
    )
    model = r.StaticModel(lambda x: (theirs.update(counts()), total(x))[1], 2, 3)
    with threadpool_limits(2):
        before = counts()
        r.CrossEntropy(n_samples=100).fit(model)
    assert ours == {1} and theirs == before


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
