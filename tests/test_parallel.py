"""Worker processes, joblib's backends and Dask change nothing but the speed."""

import os
import subprocess
import sys
import threading
import time

import joblib
import psutil
import pytest
from cases import CASES, STATIC, each_case, plain_fit
from helpers import add, assert_near, flagged, quietly, same, total, walk, watched
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from threadpoolctl import threadpool_info, threadpool_limits

import rareest as r
from rareest import _threads
from rareest._running import run, workers
from rareest.estimators import _inner_fits
from rareest.estimators.sampling import _mixture


@each_case
def test_the_result_does_not_depend_on_how_the_work_is_cut(case, monkeypatch):
    def map_in_reverse(self, function, jobs, *_):
        seconds = 1e-3
        return [(k, function(*job), seconds) for k, job in enumerate(jobs)][::-1]

    _, model = CASES[case]
    alone = plain_fit(case)
    # Cut every batch as for three workers, and take the parts back in reverse.
    monkeypatch.setattr(run, "DISPATCH_SECONDS", -1)
    monkeypatch.setattr(run.Workers, "map", map_in_reverse)
    assert same(alone, clone(alone).set_params(n_jobs=3).fit(model))


def black_box(folder):
    """A slow chain. If the folder holds a file "doom", one process that runs it dies."""

    class Simulator:
        """Leaves a file for each process that loads it, with an x for each time."""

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
    """What each process has logged. Of two workers, one may have done all the work."""
    return [path.read_text() for path in folder.glob("loaded-*")]


def test_a_python_model_goes_to_processes_and_to_each_once(tmp_path):
    model = black_box(tmp_path)
    assert same(clone(PARTICLES).fit(model), clone(PARTICLES).set_params(n_jobs=2).fit(model))
    assert loads(tmp_path) in (["x"], ["x", "x"])


@pytest.mark.parametrize(
    "case", ["replicated", "search", "auto", "splitting, compiled hitting", "tempering, chain"]
)
def test_real_workers_give_the_same_result(case):
    _, model = CASES[case]
    alone = plain_fit(case)
    assert same(alone, clone(alone).set_params(n_jobs=2).fit(model))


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
    model = r.StaticModel(total, [Mine(mu=1.0, sigma=1.0)], 5)
    assert_near(runs.fit(model).estimate(), stats.norm.sf(4))


def test_joblibs_configuration_gives_a_compiled_model_threads(monkeypatch):
    threads = set()
    timed = watched(workers._timed, lambda *_: threads.add(threading.current_thread()))
    monkeypatch.setattr(workers, "_timed", timed)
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
    monkeypatch.setattr(_inner_fits, "clone", watched(clone, clones.append))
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
    ours, theirs = set(), set()
    clusters_of = watched(_mixture.clusters_of, lambda *_: ours.update(counts()))
    monkeypatch.setattr(_mixture, "clusters_of", clusters_of)
    model = r.StaticModel(watched(total, lambda x: theirs.update(counts())), 2, 3)
    with threadpool_limits(2):
        before = counts()
        r.CrossEntropy(n_samples=100).fit(model)
    assert ours == {1} and theirs == before


def test_dask_gives_the_same_result_though_a_worker_dies(tmp_path):
    from distributed import Client, LocalCluster

    model = black_box(tmp_path)
    replicated = r.Replicated(r.AdaptiveSplitting(n_particles=500), n_runs=4, random_state=0)
    particles_alone = clone(PARTICLES).fit(model)
    replicated_alone = clone(replicated).fit(STATIC)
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
        assert same(particles_alone, clone(PARTICLES).set_params(n_jobs=-1).fit(model))
        assert same(replicated_alone, replicated.set_params(n_jobs=-1).fit(STATIC))
    assert not (tmp_path / "doom").exists()
    assert len(loads(tmp_path)) >= 2 and set(loads(tmp_path)) == {"x"}
