"""Saved results, and the files that earlier releases wrote."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import each_case, plain_fit
from fixtures.make import CHECKPOINTS, FIRST_VERSIONS, RESULTS
from helpers import assert_near, is_finished, quietly
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays, scalar_dtypes
from scipy import stats
from shared_models import OBJECTS, Gambler
from sklearn.base import clone

import rareest as r
from rareest._kernels.random import Stream
from rareest._running import run
from rareest._storage import codec
from rareest.results.questions._fit import sample_of

FIXTURES = Path(__file__).with_name("fixtures")
plain = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | arrays(scalar_dtypes(), st.sampled_from([(), (0,), (2, 3)])),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.text() | st.tuples(st.integers()), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(plain)
def test_values_survive_the_codec(value):
    data = memoryview(b"".join(codec.encode(value)))
    assert repr(codec.decode(data, False)) == repr(value)


def answers(fit):
    found = [
        quietly(fit.estimate),
        fit.score(),
        quietly(fit.conditional_sample, 3),
        getattr(fit, "diagnostics_", None),
    ]
    if sample_of(fit).scores is not None:
        found += [quietly(fit.tail).high, quietly(fit.tail_quantile, 0.01)]
    return found


@each_case
def test_a_saved_result_answers_alike_without_pickle(case, tmp_path, monkeypatch):
    fitted = plain_fit(case)
    fitted.save(tmp_path / "result")
    monkeypatch.setattr(pickle, "loads", None)
    loaded = r.load(tmp_path / "result")
    assert type(loaded) is type(fitted) and loaded.get_params().keys() == fitted.get_params().keys()
    np.testing.assert_equal(answers(loaded), answers(fitted))


def test_object_states_need_consent(tmp_path):
    r.MonteCarlo(n_samples=300, random_state=0).fit(OBJECTS).save(tmp_path / "result")
    with pytest.raises(r.StorageError, match="allow_pickle=True"):
        r.load(tmp_path / "result")
    loaded = r.load(tmp_path / "result", allow_pickle=True)
    assert isinstance(loaded.conditional_sample(1)[0], Gambler)


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda data: data[:-1], "truncated"),
        (lambda data: b"", "not a rareest result"),
        (lambda data: data.replace(b"result 1", b"result 99", 1), "upgrade rareest"),
        (lambda data: data.replace(b"result 1", b"checkpoint 1", 1), "is a rareest checkpoint"),
    ],
)
def test_bad_files_are_explained(spoil, message, tmp_path):
    (tmp_path / "bad").write_bytes(spoil((FIXTURES / "chain-v1.result").read_bytes()))
    with pytest.raises(r.StorageError, match=message):
        r.load(tmp_path / "bad")


def test_a_users_subclass_loads_as_its_base(tmp_path):
    class Mine(r.MonteCarlo):
        def __init__(self, label="mine"):
            super().__init__(n_samples=1000, random_state=0)
            self.label = label

    fitted = Mine().fit(r.problems.linear(2, 1))
    fitted.save(tmp_path / "result")
    loaded = r.load(tmp_path / "result")
    assert loaded.estimate() == fitted.estimate()
    assert (type(loaded), loaded.n_samples, loaded.label) == (r.MonteCarlo, 1000, "mine")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", RESULTS)
def test_stored_results_open_whole(name, version):
    _, model = RESULTS[name]
    loaded = r.load(FIXTURES / f"{name}-v{version}.result")
    assert_near(loaded.estimate(), model.reference)
    assert len(answers(loaded)) == 6
    extras = {
        "chain": lambda: loaded.variance_by_step().shape == (4,),
        "static": lambda: sum(loaded.input_shares().values()) == pytest.approx(1),
        "hitting": lambda: loaded.reactive_paths().paths[0][-1].sum() == 4,
        "search": lambda: loaded.best_estimator_.n_particles == loaded.best_params_["n_particles"],
    }
    assert extras[name]()


@pytest.mark.parametrize(
    "name, version",
    [(name, v) for name in CHECKPOINTS for v in range(FIRST_VERSIONS.get(name, 1), 3)],
)
def test_stored_checkpoints_resume(name, version, tmp_path, monkeypatch):
    estimator, model = CHECKPOINTS[name]
    path = shutil.copy(FIXTURES / f"{name}-v{version}.checkpoint", tmp_path)
    for folder in FIXTURES.glob(f"{name}-v{version}.checkpoint*.runs"):
        shutil.copytree(folder, tmp_path / folder.name)
    with monkeypatch.context() as patch:
        patch.setattr(run, "Stream", lambda seed: Stream(seed, is_paged=version > 1))
        whole = clone(estimator).fit(model)
    resumed = clone(estimator).set_params(checkpoint=path, max_calls=int(0.8 * whole.n_calls_))
    assert is_finished(resumed.fit(model)) and len(list(tmp_path.iterdir())) == 1
    if version == 1 and name == "static":
        assert resumed.estimate().value == pytest.approx(0.0272590313)  # as that release ends
    elif version == 1 and name == "entropy":
        assert resumed.estimate().value == pytest.approx(0.0176150454)
    elif name == "last":  # as the code that made them ends
        assert resumed.estimate().value == pytest.approx({1: 0.023039548, 2: 0.015740441}[version])
    elif name == "steady":  # a fresh run has another burn-in
        assert_near(resumed.estimate(), whole.estimate().value)
    elif version == 1 and name in ("tempered", "correlated", "auto", "replicated", "rate"):
        # A fresh run has other draws.
        assert_near(resumed.estimate(), model.reference)
    else:
        assert resumed.estimate().value == pytest.approx(whole.estimate().value)


def test_an_old_checkpoint_resumes_in_several_goes_and_knows_its_model(tmp_path):
    estimator, model = CHECKPOINTS["correlated"]
    path = shutil.copy(FIXTURES / "correlated-v1.checkpoint", tmp_path)
    resumed = clone(estimator).set_params(checkpoint=path, max_calls=20)
    for other in (
        r.StaticModel(lambda x: x.sum(axis=1) + 1, model.inputs, model.threshold),
        r.StaticModel(model.score, stats.multivariate_normal(cov=0.2 + 0.8 * np.eye(3)), 6),
    ):
        with pytest.raises(r.StorageError, match="another run"):
            resumed.fit(other)
    n_unfinished = sum(not is_finished(resumed.fit(model)) for _ in range(20))
    assert 2 <= n_unfinished < 20
    assert (resumed.conditional_sample(200).sum(axis=1) >= 6).all()
    assert_near(resumed.estimate(), model.reference)
