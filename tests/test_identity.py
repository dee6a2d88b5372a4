"""A checkpoint answers only for its own model, and for that model however it is written."""

import warnings
from collections import deque
from functools import partial

import numpy as np
import pandas
import pytest
from helpers import (
    add,
    covers,
    identity,
    is_finished,
    quietly,
    ruin,
    ruin_chance,
    same,
    total,
    walk,
    walk_with_rng,
    watched,
)
from scipy import interpolate, special, stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import rareest as r
from rareest import StorageError, problems
from rareest._running.checkpoint import Checkpoint

SPLITTING = r.AdaptiveSplitting(n_particles=400, random_state=0)
GLOBAL = np.random  # NumPy's legacy functions, on its global state


@pytest.fixture
def path(tmp_path, no_sync):
    return tmp_path / "run"


class Queue:
    def __init__(self, k):
        self.n, self._up = 1, 0.3 + k / 100

    def advance(self, rng):
        self.n += 1 if rng.random() < self._up else -1
        return self


def static(score):
    return r.StaticModel(score, 2, 5)


def weighted(weights, x):
    return x @ weights.to_numpy()


def compiled_well(k):
    well = problems.double_well(3, 0.01)
    return well._with(step=problems.double_well(3 + k / 100, 0.01).step)


# Each builds one model for k = 1 and another for k = 2. The name says where they differ.
MODELS = {
    "series": lambda k: static(partial(weighted, pandas.Series([1, k]))),
    "spline": lambda k: r.StaticModel(interpolate.CubicSpline([-1, 1], [-k, k]), 1, 3),
    "regressor": lambda k: static(LinearRegression().fit(np.eye(3)[:, :2], [k, k, 0]).predict),
    "a small change": lambda k: static(lambda x: total(x) * (1 + 1e-4 * k)),
    "only the tail": lambda k: static(lambda x: total(x) + k * (total(x) > 4.9)),
    "only the bulk": lambda k: static(lambda x: total(x) - k * (total(x) < 1)),
    "nothing at the start": lambda k: walk(lambda x, t, w: (0.8 + k / 10) * x + w, threshold=6),
    "only late steps": lambda k: walk(lambda x, t, w: x + w + k * (t > 8), threshold=8),
    "only the first step": lambda k: walk(lambda x, t, w: x + w + k * (t == 1), threshold=8),
    "a step with rng": lambda k: walk_with_rng(
        lambda x, t, rng: x + rng.normal(0, 1 + k / 100, len(x)), threshold=8
    ),
    "a chance": lambda k: ruin(
        step=lambda x, rng: x + 2 * (rng.random(len(x)) < 0.36 + k / 25) - 1
    ),
    "compiled": compiled_well,
    "stop": lambda k: ruin(initial=5, stop=lambda x: x <= k),
    "target": lambda k: ruin(None, target=lambda x: x >= 9 + k),
    "start": lambda k: walk(initial=lambda n, rng: rng.normal(k, 1, n), threshold=8),
    "an object's data": lambda k: ruin(
        3, Queue.advance, lambda q: q.n, Queue(k), stop=lambda q: q.n == 0, vectorized=False
    ),
    "a part of an object that is not scored": lambda k: r.ChainModel(
        {"x": 0.0, "v": 0.0},
        lambda s, t, rng: {"x": s["x"] + s["v"], "v": rng.normal(0, k)},
        lambda s: s["x"],
        3,
        2,
        vectorized=False,
    ),
    "a start in a deque": lambda k: r.ChainModel(
        deque([k / 2]), lambda q, t, rng: q + deque([rng.normal()]), sum, 2, 2, vectorized=False
    ),
    "a function in the start": lambda k: r.ChainModel(
        [0.0, lambda rng: rng.normal(0, k)],
        lambda s, t, rng: [s[0] + s[1](rng), s[1]],
        lambda s: s[0],
        2,
        1,
        vectorized=False,
    ),
    "a rare jump": lambda k: walk_with_rng(
        lambda x, t, rng: x + rng.normal(size=len(x)) + 9 * (rng.random(len(x)) < 10.0 ** (k - 4)),
        threshold=8,
    ),
    "a rare start": lambda k: walk(
        initial=lambda n, rng: 5.0 * (rng.random(n) < 10.0 ** (k - 4)), threshold=8
    ),
    "a table's masses": lambda k: r.StaticModel(
        total, [stats.rv_discrete(values=([0, 3], [1 - k / 1000, k / 1000])), stats.norm()], 3
    ),
    "correlation": lambda k: r.StaticModel(
        total, r.GaussianCopula([stats.norm()] * 2, [[1, k / 10], [k / 10, 1]]), 4
    ),
    "custom inputs": lambda k: r.StaticModel(
        total,
        r.CustomInputs(lambda n, rng: rng.normal(size=(n, 2)), lambda x: -k * total(x * x) / 2),
        4,
    ),
    "a chain as static": lambda k: walk(initial=float(k), threshold=8).to_static(),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("wrap", [clone, lambda e: r.Replicated(e, n_runs=2)], ids=["one", "many"])
def test_a_changed_model_is_refused(name, wrap, path):
    small = r.AdaptiveSplitting(n_particles=100, random_state=0)
    estimator = wrap(small).set_params(checkpoint=path).fit(MODELS[name](1))
    assert same(clone(estimator).fit(MODELS[name](1), allow_pickle=True), estimator)
    with pytest.raises(StorageError, match="another run"):
        estimator.fit(MODELS[name](2), allow_pickle=True)


@pytest.mark.parametrize(
    "build, model",
    [
        (lambda k: r.AdaptiveSplitting(importance=lambda x: x**k), ruin()),
        (
            lambda k: r.Replicated(r.InteractingParticles(potential=lambda a, b, t: k * (b - a))),
            walk(n_steps=2),
        ),
        (lambda k: r.ImportanceSampling(lambda x, t, w: (x + w + k, -k * w - k * k / 2)), walk()),
        (lambda k: r.ImportanceSampling(stats.multivariate_normal([k, k])), static(total)),
    ],
)
def test_a_changed_function_among_the_parameters_is_refused(build, model, path):
    fitted = build(1).set_params(checkpoint=path).fit(model)
    assert same(build(1).set_params(checkpoint=path).fit(model), fitted)
    with pytest.raises(StorageError, match="give other results"):
        build(2).set_params(checkpoint=path).fit(model)


def test_a_changed_parameter_file_is_refused_in_an_unfinished_run(path):
    file = path.with_name("gain.txt")
    model = static(lambda x: float(file.read_text()) * total(x))
    estimator = r.AutoEstimator(checkpoint=path, max_calls=3000)
    file.write_text("1.0")
    estimator.fit(model)
    file.write_text("1.1")
    with pytest.raises(StorageError, match="give other results"):
        estimator.fit(model)


@pytest.mark.parametrize("is_static", [True, False])
def test_the_check_takes_few_calls(is_static, path):
    calls = []

    def count(*arguments):
        calls.append(1)

    if is_static:
        model = r.StaticModel(watched(sum, count), 2, 9, vectorized=False)
    else:
        model = walk(watched(add, count), identity, 30, 12, vectorized=False)
    estimator = clone(SPLITTING).set_params(checkpoint=path).fit(model)
    assert len(calls) == estimator.n_calls_
    calls.clear()
    estimator.fit(model)
    assert 6 <= len(calls) <= 16


def in_place(x, t, noise):
    noise *= 2
    x += noise / 2
    return x


@pytest.mark.parametrize(
    "first, then",
    [
        (walk(in_place, threshold=8), walk(lambda *a: in_place(*a), threshold=8)),
        (static(total), static(lambda x: np.nextafter(x[:, 1] + x[:, 0], 9))),
        (static(lambda x: total(x.astype("f"))), static(lambda x: total(x).astype("f"))),
    ],
    ids=["noise changed in place", "the last digit", "single precision"],
)
def test_the_same_model_in_other_words_resumes(first, then, path):
    estimator = clone(SPLITTING).set_params(checkpoint=path, max_calls=1000).fit(first)
    assert is_finished(estimator.set_params(max_calls=None).fit(then))


UNREPEATABLE = {
    "a solver's jitter": (
        static(lambda x: total(x) + GLOBAL.normal(0, 1e-4, len(x))),
        special.ndtr(-5 / 2**0.5),
    ),
    "its own seed": (
        walk(
            lambda x, t, w: x + np.random.default_rng().normal(size=len(x)), n_steps=4, threshold=5
        ),
        special.ndtr(-2.5),
    ),
    "a coin": (
        ruin(5, lambda x, rng: x + 2 * (GLOBAL.random() < 0.4) - 1, vectorized=False),
        ruin_chance(5),
    ),
}


@pytest.mark.parametrize("name", UNREPEATABLE)
def test_a_simulator_that_does_not_repeat_itself_resumes(name, path):
    model, truth = UNREPEATABLE[name]
    estimator = clone(SPLITTING).set_params(n_particles=1500, checkpoint=path, max_calls=3000)
    estimator.fit(model)
    with pytest.warns(UserWarning, match="do not repeat"):
        estimator.set_params(max_calls=None).fit(model)
    assert is_finished(estimator)
    assert covers(quietly(estimator.estimate), truth, 1 - 1e-6)  # no seed fixes these models


def test_a_lucky_call_of_a_noisy_count_is_no_change(path):
    own_rng = np.random.default_rng(0)
    model = r.StaticModel(lambda x: own_rng.poisson(0.002), 1, 1, vectorized=False)
    r.MonteCarlo(n_samples=2000, checkpoint=path).fit(model)
    with warnings.catch_warnings(action="ignore"):
        assert is_finished(r.MonteCarlo(n_samples=2000, checkpoint=path, max_calls=1).fit(model))


def test_a_gross_change_shows_through_the_jitter(path):
    model, _ = UNREPEATABLE["a solver's jitter"]
    estimator = clone(SPLITTING).set_params(checkpoint=path).fit(model)
    with pytest.raises(StorageError, match="give other results"):
        estimator.fit(static(lambda x: 1.1 * total(x) + GLOBAL.normal(0, 1e-4, len(x))))


@pytest.mark.parametrize("on_nan", ["hit", "miss"])
@pytest.mark.parametrize(
    "build",
    [
        lambda **options: r.StaticModel(lambda x: np.where(x > 4.2, np.nan, x), 1, 4, **options),
        lambda **options: ruin(score=lambda x: np.where(x == 12, np.nan, x), **options),
    ],
    ids=["static", "hitting"],
)
def test_setting_on_nan_after_an_error_keeps_the_calls_already_made(
    build, on_nan, path, monkeypatch
):
    monkeypatch.setattr(Checkpoint, "is_due", lambda self: not self.journal)
    estimator = clone(SPLITTING).set_params(checkpoint=path)
    with pytest.raises(r.ModelError, match="on_nan"):
        estimator.fit(build())
    whole = clone(SPLITTING).fit(build(on_nan=on_nan))
    estimator.set_params(max_calls=int(0.9 * whole.n_calls_))
    assert same(estimator.fit(build(on_nan=on_nan)), whole)
    with pytest.raises(StorageError, match="on_nan"):
        estimator.fit(build(on_nan={"hit": "miss", "miss": "hit"}[on_nan]))
