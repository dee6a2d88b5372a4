"""What rareest writes, and what it leaves alone."""

import csv
import os

import pytest
from helpers import fail_as_a_full_disk

import rareest as r

MODEL = r.problems.linear(2, 1)
FIT = r.MonteCarlo(n_samples=200, random_state=0).fit(MODEL)
WRITERS = {
    "save": FIT.save,
    "to_csv": FIT.tail([0]).to_csv,
    "checkpoint": lambda path: r.MonteCarlo(n_samples=20, checkpoint=path).fit(MODEL),
}
each_writer = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("text", ["mine", ""])
def test_a_checkpoint_leaves_its_neighbours_alone(text, tmp_path):
    for name in ("runs/results.csv", "runs/1-0", "tmp", "lock", "0123456789ab.runs/1-0"):
        (path := tmp_path / f"exp.{name}").parent.mkdir(exist_ok=True)
        path.write_text(text)
    before = contents(tmp_path)
    runs = r.Replicated(r.MonteCarlo(n_samples=100), n_runs=3, checkpoint=tmp_path / "exp")
    runs.set_params(max_calls=150).fit(MODEL)
    assert runs.set_params(max_calls=None).fit(MODEL).n_runs_ == 3
    (tmp_path / "exp").unlink()
    assert contents(tmp_path) == before


def test_a_refused_path_leaves_nothing_behind(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n")
    with pytest.raises(r.StorageError, match="not a rareest checkpoint"):
        WRITERS["checkpoint"](tmp_path / "data.csv")
    assert contents(tmp_path) == {tmp_path / "data.csv": b"a,b\n"}


@each_writer
def test_a_write_expands_the_tilde_follows_a_link_and_keeps_the_mode(write, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (real := tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write("~/link")
    assert (tmp_path / "link").is_symlink() and real.read_bytes()
    assert real.stat().st_mode & 0o777 == 0o600 and len(os.listdir(tmp_path)) == 2


@each_writer
def test_a_second_hard_link_sees_the_new_content(write, tmp_path):
    (tmp_path / "a").touch()
    os.link(tmp_path / "a", tmp_path / "b")
    write(tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != b""


@pytest.mark.parametrize("name", ["save", "to_csv"])
def test_a_failed_write_leaves_the_old_file(name, tmp_path, monkeypatch):
    (tmp_path / "old").write_text("old")
    monkeypatch.setattr(os, "fsync", fail_as_a_full_disk)
    with pytest.raises(OSError, match="No space"):
        WRITERS[name](tmp_path / "old")
    assert contents(tmp_path) == {tmp_path / "old": b"old"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    grid = {"n_samples": [100, -5, "=1+1", "@SUM(A1)", " +1", "-2+3"]}
    r.GridSearch(r.MonteCarlo(), grid, n_runs=1).fit(MODEL).to_csv(tmp_path / "grid.csv")
    with open(tmp_path / "grid.csv", newline="") as file:
        cells = [row["param_n_samples"] for row in csv.DictReader(file)]
    assert cells == ["100", "-5", "'=1+1", "'@SUM(A1)", "' +1", "'-2+3"]
