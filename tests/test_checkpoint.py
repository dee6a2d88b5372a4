import contextlib
import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from cases import CASES, STATIC
from helpers import flagged, is_finished, quietly, ruin, same, total
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from test_simulators import OBJECTS

import rareest as r
from rareest import StorageError
from rareest._running import budget, checkpoint
from rareest.models.inputs._normal import NormalInputs

SPLITTING = r.AdaptiveSplitting(n_particles=1000, random_state=0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "folder" / "run.checkpoint"


@pytest.fixture
def no_sync(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.mark.parametrize("snapshots", [True, False])
@pytest.mark.parametrize("estimator, model", CASES.values(), ids=CASES)
def test_spent_budgets_add_up_to_the_whole_run(
    estimator, model, snapshots, path, monkeypatch, no_sync
):
    whole = clone(estimator).set_params(random_state=0).fit(model)
    if snapshots:  # at about every third save point; otherwise the journal does it all
        coin = np.random.default_rng(0)
        monkeypatch.setattr(
            checkpoint.Checkpoint,
            "is_due",
            lambda self: (
                not self.journal and coin.random() < (0.3 if not hasattr(model, "stop") else 0.05)
            ),
        )
    resumed = clone(whole).set_params(checkpoint=path, max_calls=whole.n_calls_ // 3 + 1)
    fits = [clone(resumed).fit(model) for _ in range(7)]
    assert not is_finished(fits[0]) and not is_finished(fits[1])
    assert same(fits[-1], whole) and fits[-1].n_calls_ == whole.n_calls_
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize(
    "estimator", [SPLITTING, r.Replicated(SPLITTING, n_runs=3)], ids=["one", "replicated"]
)
def test_an_exception_loses_only_the_batch_in_flight(estimator, error, path):
    calls, crashes = [], [15]

    def score(x):
        if len(calls) in crashes:
            crashes.clear()
            raise error
        calls.append(len(x))
        return total(x)

    model, resumed = (
        r.StaticModel(score, STATIC.inputs, 12),
        clone(estimator).set_params(checkpoint=path),
    )
    with pytest.raises(error):
        resumed.fit(model)
    assert same(resumed.fit(model), clone(estimator).fit(STATIC))
    assert sum(calls) <= resumed.n_calls_ + 64  # and the few that show it to be the same model


SCRIPT = """
import os, random, sys
import rareest
from rareest._running import checkpoint
checkpoint.JOURNAL_SECONDS = 0
checkpoint.Checkpoint.is_due = lambda self: not self.journal and random.random() < 0.5
def score(x):
    print(os.getpid(), flush=True)
    return x.sum(axis=1)
estimator = rareest.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
estimator.set_params(checkpoint=sys.argv[1])
for line in sys.stdin:  # fork, so that each try does not pay for the imports again
    if (child := os.fork()) == 0:
        estimator.fit(rareest.StaticModel(score, 4, 13))
        os._exit(0)
    print("ended", os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_real_kills_at_random_moments(path):
    model, rng = r.StaticModel(total, 4, 13), np.random.default_rng(0)
    estimator = r.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCRIPT, path], **pipes) as parent:
        statuses = []
        while "0" not in statuses:
            print(file=parent.stdin, flush=True)
            calls_left = rng.integers(20, 80)
            while not (line := parent.stdout.readline()).startswith("ended"):
                calls_left -= 1
                if not calls_left:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(line), 9)
            statuses.append(line.split()[1])
            assert statuses[-1] in ("0", "9")
    finished = clone(estimator).set_params(checkpoint=path, max_calls=1).fit(model)
    assert same(finished, estimator.fit(model)) and os.listdir(path.parent) == [path.name]


def test_a_second_run_on_the_same_path_is_refused(path):
    def score(x):
        with pytest.raises(StorageError, match="in use"):
            r.MonteCarlo(checkpoint=path).fit(STATIC)
        return total(x)

    r.MonteCarlo(n_samples=10, checkpoint=path).fit(r.StaticModel(score, 1, 0))


def begun(path, **options):
    estimator = clone(SPLITTING).set_params(checkpoint=path, max_calls=2500, **options)
    flagged(estimator.fit(STATIC).estimate, "max_calls")
    return estimator.set_params(max_calls=None)


def test_a_moved_folder_and_no_seed(path):
    begun(path, random_state=None)
    copies = [
        shutil.copytree(path.parent, path.parent.with_name(name)) / path.name for name in "ab"
    ]
    shutil.rmtree(path.parent)
    assert same(
        *(r.AdaptiveSplitting(n_particles=1000, checkpoint=copy).fit(STATIC) for copy in copies)
    )


def test_a_truncated_or_damaged_file(path):
    estimator, expected = begun(path), clone(SPLITTING).fit(STATIC)
    data, outcomes = path.read_bytes(), set()
    damaged = [data[:size] for size in (5, 40, 900, len(data) // 2, len(data) - 1)]
    damaged += [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in (100, len(data) - 100)]
    for content in damaged:
        path.write_bytes(content)
        try:
            outcomes.add(same(estimator.fit(STATIC), expected))
        except StorageError:
            outcomes.add("refused")
            assert path.read_bytes() == content
    assert outcomes == {True, "refused"}


def test_a_full_disk_keeps_the_last_good_state(path, monkeypatch):
    estimator = begun(path)
    before = path.read_bytes()

    def full(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 10)
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="No space"):
            estimator.fit(STATIC)
    assert path.read_bytes().startswith(before) and os.listdir(path.parent) == [path.name]
    assert same(estimator.fit(STATIC), clone(SPLITTING).fit(STATIC))


@pytest.mark.parametrize(
    "changes, model, named",
    [
        ({"n_particles": 2000}, STATIC, "n_particles was 1000, now 2000"),
        ({"random_state": 1}, STATIC, "random_state"),
        ({}, r.StaticModel(total, STATIC.inputs, 13), "threshold"),
        ({}, r.StaticModel(total, 3, 12), "inputs"),
        (
            {},
            r.StaticModel(lambda x: 1.01 * total(x), STATIC.inputs, 12),
            "functions give other results",
        ),
    ],
)
def test_another_run_is_refused_and_changes_nothing(path, changes, model, named):
    estimator = begun(path)
    before = path.read_bytes()
    with pytest.raises(StorageError, match=named):
        estimator.set_params(**changes).fit(model)
    assert path.read_bytes() == before


def test_someone_elses_file_is_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("my thesis")
    with pytest.raises(StorageError, match="not a rareest checkpoint"):
        r.MonteCarlo(checkpoint=notes).fit(STATIC)
    assert notes.read_text() == "my thesis"


def test_object_states_are_unpickled_only_on_request(path):
    estimator = r.AdaptiveSplitting(n_particles=100, random_state=0, checkpoint=path, max_calls=500)
    quietly(estimator.fit(OBJECTS).estimate)
    with pytest.raises(StorageError, match="allow_pickle"):
        estimator.fit(OBJECTS)
    whole = r.AdaptiveSplitting(n_particles=100, random_state=0).fit(OBJECTS)
    assert same(estimator.set_params(max_calls=None).fit(OBJECTS, allow_pickle=True), whole)


def test_a_candidate_that_failed_by_accident_gets_another_chance(path):
    is_down = [True]

    def score(x):
        if is_down and len(x) == 100:
            raise ConnectionError
        return total(x)

    model = r.StaticModel(score, STATIC.inputs, 12)
    search = r.GridSearch(SPLITTING, {"survival": [0.1, 0.97]}, n_runs=2, checkpoint=path)
    with pytest.warns(FitFailedWarning):
        assert search.fit(model).best_index_ == 1
    is_down.clear()
    assert same(search.fit(model), clone(search).set_params(checkpoint=None).fit(model))


TIMED = {
    "compiled paths": (r.AdaptiveSplitting(n_particles=20), r.problems.tandem_queue(3)),
    "compiled inputs": (r.AdaptiveSplitting(n_particles=100, n_moves=2), r.problems.linear(2, 2)),
    "work between calls": CASES["particles, backward"],
    "replicated": (r.Replicated(r.MonteCarlo(n_samples=100), n_runs=3), STATIC),
}


@pytest.mark.parametrize("estimator, model", TIMED.values(), ids=TIMED)
@pytest.mark.parametrize("tick", [0.001, 1.0], ids=["slow", "too slow for any work"])
def test_short_time_budgets_add_up_on_any_machine(
    estimator, model, tick, path, monkeypatch, no_sync
):
    whole = clone(estimator).set_params(random_state=0).fit(model)
    clock = SimpleNamespace(monotonic=itertools.count(0, tick).__next__)  # a tick at every look
    monkeypatch.setattr(budget, "time", clock)
    monkeypatch.setattr(checkpoint, "time", clock)
    resumed, stored = clone(whole).set_params(checkpoint=path, max_time=0.01), []
    while not is_finished(resumed.fit(model)):
        now = [file.read_bytes() for file in path.parent.rglob("*") if file.is_file()]
        assert now not in stored and len(stored) < 200
        stored.append(now)
    assert stored and same(resumed, whole)


def test_a_budget_too_small_for_one_batch_says_what_would_do(path):
    estimator, model = CASES["particles"]
    flagged(
        clone(estimator).set_params(checkpoint=path, max_calls=150).fit(model).estimate, "200 calls"
    )


def test_a_journal_is_not_replayed_against_other_draws(path, monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "is_due", lambda self: False)
    estimator, draw = begun(path), NormalInputs.draw
    monkeypatch.setattr(NormalInputs, "draw", lambda *arguments: -draw(*arguments))
    assert same(estimator.fit(STATIC), clone(SPLITTING).fit(STATIC))


def test_a_file_system_without_locks(path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert same(begun(path).fit(STATIC), clone(SPLITTING).fit(STATIC))
    assert os.listdir(path.parent) == [path.name]


def test_threads_stop_at_ctrl_c_and_resume_at_once(path, monkeypatch):
    model, begin = r.problems.double_well(), checkpoint.Checkpoint.begin
    runs = r.Replicated(r.AdaptiveSplitting(n_particles=3000, random_state=0), n_runs=4, n_jobs=2)

    def interrupt(self, header):
        begin(self, header)
        if self.path.name == "1-1":
            os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.Checkpoint, "begin", interrupt)
        clone(runs).set_params(checkpoint=path).fit(model)
    assert same(clone(runs).set_params(checkpoint=path).fit(model), runs.fit(model))


def test_large_batches_of_paths_draw_alike_on_every_route(path):
    estimator = r.AdaptiveSplitting(n_particles=40_000, random_state=0)
    assert same(clone(estimator).fit(ruin(5)), estimator.set_params(checkpoint=path).fit(ruin(5)))
