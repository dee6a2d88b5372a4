import contextlib
import errno
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from cases import CASES, STATIC
from helpers import flagged, quietly, total
from sklearn.base import clone
from test_parallel import same
from test_simulators import OBJECTS

import rareest as r
from rareest import StorageError
from rareest._running import checkpoint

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
    assert not fits[0]._finished_ and not fits[1]._finished_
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
import os, sys, time
import rareest
from rareest._running import checkpoint
checkpoint.SNAPSHOT_SECONDS, checkpoint.JOURNAL_SECONDS = 0.06, 0.01
def score(x):
    time.sleep(0.002)
    return x.sum(axis=1)
estimator = rareest.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
estimator.set_params(checkpoint=sys.argv[1])
for line in sys.stdin:  # fork, so that each try does not pay for the imports again
    if (child := os.fork()) == 0:
        print(os.getpid(), flush=True)
        estimator.fit(rareest.StaticModel(score, 4, 13))
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_real_kills_at_random_moments(path):
    model, rng = r.StaticModel(total, 4, 13), np.random.default_rng(0)
    estimator = r.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT, path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as parent:
        for n_kills in range(200):
            print(file=parent.stdin, flush=True)
            child = int(parent.stdout.readline())
            time.sleep(rng.uniform(0.01, 0.25))
            if n_kills == 2:
                while not path.exists():
                    time.sleep(0.01)
                time.sleep(0.1)
                with pytest.raises(StorageError, match="in use"):
                    clone(estimator).set_params(checkpoint=path).fit(model)
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, 9)
            if (status := int(parent.stdout.readline())) != 9:
                break
    assert status == 0 and n_kills >= 3
    assert same(
        clone(estimator).set_params(checkpoint=path, max_calls=1).fit(model), estimator.fit(model)
    )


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
