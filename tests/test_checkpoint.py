"""A run that is stopped, by a budget, an error or a kill, resumes to the same result."""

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
from cases import CASES, STATIC, each_case, plain_fit
from helpers import fail_as_a_full_disk, flagged, is_finished, quietly, ruin, same, total
from shared_models import OBJECTS
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning

import rareest as r
from rareest import StorageError
from rareest._running import budget, checkpoint
from rareest.models.inputs._normal import NormalInputs

SPLITTING = r.AdaptiveSplitting(n_particles=1000, random_state=0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "folder" / "run.checkpoint"


@pytest.mark.parametrize("snapshots", [True, False], ids=["snapshots", "journal only"])
@each_case
def test_spent_budgets_add_up_to_the_whole_run(case, snapshots, path, monkeypatch, no_sync):
    _, model = CASES[case]
    whole = plain_fit(case)
    if snapshots:
        coin = np.random.default_rng(0)
        chance = 0.05 if hasattr(model, "stop") else 0.3  # paths have many more save points

        def is_due(self):
            return not self.journal and coin.random() < chance

        monkeypatch.setattr(checkpoint.Checkpoint, "is_due", is_due)
    resumed = clone(whole).set_params(checkpoint=path, max_calls=whole.n_calls_ // 3 + 1)
    fits = (clone(resumed).fit(model) for _ in range(7))
    assert not is_finished(next(fits)) and not is_finished(next(fits))
    assert any(is_finished(fitted) for fitted in fits)
    resumed.fit(model)  # from the finished checkpoint
    assert same(resumed, whole) and resumed.n_calls_ == whole.n_calls_
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize(
    "estimator", [SPLITTING, r.Replicated(SPLITTING, n_runs=3)], ids=["one", "replicated"]
)
def test_an_exception_loses_only_the_batch_in_flight(estimator, error, path):
    calls = []
    has_crashed = False

    def score(x):
        nonlocal has_crashed
        if len(calls) == 15 and not has_crashed:
            has_crashed = True
            raise error
        calls.append(len(x))
        return total(x)

    model = r.StaticModel(score, STATIC.inputs, 12)
    resumed = clone(estimator).set_params(checkpoint=path)
    with pytest.raises(error):
        resumed.fit(model)
    assert same(resumed.fit(model), clone(estimator).fit(STATIC))
    assert sum(calls) <= resumed.n_calls_ + 64  # and the few that show it to be the same model


# For each line that it reads, this forks a try at the run, which prints its process id at each
# batch. A try waits to be killed after as many batches as the line says, so that no machine is
# fast enough to finish before the kill arrives.
SCRIPT = """
import os, random, signal, sys
import rareest
from rareest._running import checkpoint
checkpoint.JOURNAL_SECONDS = 0
checkpoint.Checkpoint.is_due = lambda self: not self.journal and random.random() < 0.5
def score(x):
    global batches_left
    print(os.getpid(), flush=True)
    batches_left -= 1
    if not batches_left:
        signal.pause()
    return x.sum(axis=1)
estimator = rareest.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
estimator.set_params(checkpoint=sys.argv[1])
for line in sys.stdin:  # fork, so that each try does not pay for the imports again
    batches_left = int(line)
    if (child := os.fork()) == 0:
        estimator.fit(rareest.StaticModel(score, 4, 13))
        os._exit(0)
    print("ended", os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_run_survives_real_kills_at_random_moments(path):
    def try_and_kill(script, n_batches):
        """Start a try, kill it once it has begun so many batches, and return its status."""
        print(n_batches + 20, file=script.stdin, flush=True)
        while not (line := script.stdout.readline()).startswith("ended"):
            assert line, "the script has died"
            n_batches -= 1
            if n_batches == 0:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(line), signal.SIGKILL)
        return int(line.split()[1])

    rng = np.random.default_rng(0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    n_kills = 0
    with subprocess.Popen([sys.executable, "-c", SCRIPT, path], **pipes) as script:
        while (status := try_and_kill(script, rng.integers(20, 80))) != 0:
            assert status == signal.SIGKILL
            n_kills += 1
    assert n_kills > 0

    model = r.StaticModel(total, 4, 13)
    estimator = r.AdaptiveSplitting(n_particles=3000, n_moves=6, random_state=0)
    finished = clone(estimator).set_params(checkpoint=path, max_calls=1).fit(model)
    assert same(finished, estimator.fit(model)) and os.listdir(path.parent) == [path.name]


def test_a_second_run_on_the_same_path_is_refused(path):
    def score(x):
        with pytest.raises(StorageError, match="in use"):
            r.MonteCarlo(checkpoint=path).fit(STATIC)
        return total(x)

    r.MonteCarlo(n_samples=10, checkpoint=path).fit(r.StaticModel(score, 1, 0))


def begun(path, **options):
    """Leave an unfinished run at the path, and return the estimator that would finish it."""
    estimator = clone(SPLITTING).set_params(checkpoint=path, max_calls=2500, **options)
    flagged(estimator.fit(STATIC).estimate, "max_calls")
    return estimator.set_params(max_calls=None)


def test_copies_of_an_unseeded_checkpoint_end_alike_in_other_folders(path):
    begun(path, random_state=None)
    copies = [
        shutil.copytree(path.parent, path.parent.with_name(name)) / path.name for name in "ab"
    ]
    shutil.rmtree(path.parent)
    first, second = (
        r.AdaptiveSplitting(n_particles=1000, checkpoint=copy).fit(STATIC) for copy in copies
    )
    assert same(first, second)


def test_a_damaged_file_resumes_rightly_or_is_refused_untouched(path):
    estimator = begun(path)
    expected = clone(SPLITTING).fit(STATIC)
    data = path.read_bytes()
    truncated = [data[:size] for size in (5, 40, 900, len(data) // 2, len(data) - 1)]
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in (100, len(data) - 100)]
    outcomes = set()
    for content in truncated + flipped:
        path.write_bytes(content)
        try:
            estimator.fit(STATIC)
        except StorageError:
            assert path.read_bytes() == content
            outcomes.add("refused")
        else:
            assert same(estimator, expected)
            outcomes.add("resumed")
    assert outcomes == {"resumed", "refused"}


def test_a_full_disk_keeps_the_last_good_state(path, monkeypatch):
    estimator = begun(path)
    before = path.read_bytes()

    def full(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 10)
        fail_as_a_full_disk()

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
    is_down = True

    def score(x):
        if is_down and len(x) == 100:
            raise ConnectionError
        return total(x)

    model = r.StaticModel(score, STATIC.inputs, 12)
    search = r.GridSearch(SPLITTING, {"survival": [0.1, 0.97]}, n_runs=2, checkpoint=path)
    with pytest.warns(FitFailedWarning):
        assert search.fit(model).best_index_ == 1
    is_down = False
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
    resumed = clone(whole).set_params(checkpoint=path, max_time=0.01)
    stored = []
    while not is_finished(resumed.fit(model)):
        now = [file.read_bytes() for file in path.parent.rglob("*") if file.is_file()]
        assert now not in stored and len(stored) < 200  # each go makes progress
        stored.append(now)
    assert stored and same(resumed, whole)


def test_a_budget_too_small_for_one_batch_says_what_would_do(path):
    estimator, model = CASES["particles"]
    fitted = clone(estimator).set_params(checkpoint=path, max_calls=150).fit(model)
    flagged(fitted.estimate, "200 calls")


def test_a_journal_is_not_replayed_against_other_draws(path, monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "is_due", lambda self: False)
    estimator = begun(path)
    draw = NormalInputs.draw
    monkeypatch.setattr(NormalInputs, "draw", lambda *arguments: -draw(*arguments))
    assert same(estimator.fit(STATIC), clone(SPLITTING).fit(STATIC))


def test_a_run_resumes_on_a_file_system_without_locks(path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert same(begun(path).fit(STATIC), clone(SPLITTING).fit(STATIC))
    assert os.listdir(path.parent) == [path.name]


def test_threads_stop_at_ctrl_c_and_resume_at_once(path, monkeypatch):
    model = r.problems.double_well()
    begin = checkpoint.Checkpoint.begin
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
