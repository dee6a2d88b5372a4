"""What every estimator promises, whatever its algorithm."""

import copy
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from cases import CASES
from helpers import flagged, quietly, ruin, total, walk
from scipy import stats
from sklearn.base import clone
from sklearn.utils import estimator_checks

import rareest
from rareest import AdaptiveSplitting, InteractingParticles, MonteCarlo, StaticModel, problems

each_case = pytest.mark.parametrize("estimator, model", CASES.values(), ids=CASES)


@each_case
def test_scikit_learns_parameter_checks(estimator, model):
    for check in (
        "estimator_cloneable",
        "estimator_repr",
        "no_attributes_set_in_init",
        "do_not_raise_errors_in_init_or_set_params",
        "parameters_default_constructible",
        "get_params_invariance",
        "set_params",
    ):
        getattr(estimator_checks, f"check_{check}")(type(estimator).__name__, clone(estimator))


@each_case
def test_a_seed_fixes_the_result_and_no_global_state_is_touched(estimator, model, capsys):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    copies = [
        model,
        copy.deepcopy(model),
        clone(model),
        cloudpickle.loads(cloudpickle.dumps(model)),
    ]
    fits = [clone(estimator).set_params(random_state=0).fit(each) for each in copies]
    assert len({quietly(fit.estimate).value for fit in fits}) == 1
    other = clone(estimator).set_params(random_state=1).fit(model)
    assert quietly(other.estimate).value != quietly(fits[0].estimate).value
    assert quietly(cloudpickle.loads(cloudpickle.dumps(other)).estimate) == quietly(other.estimate)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


@each_case
@pytest.mark.parametrize("share", [0.001, 0.5, 0.97])
def test_max_calls_is_never_exceeded(estimator, model, share):
    budget = int(share * clone(estimator).set_params(random_state=0).fit(model).n_calls_) + 1
    fitted = clone(estimator).set_params(random_state=0, max_calls=budget).fit(model)
    estimate = flagged(fitted.estimate, "max_calls")
    assert estimate.n_calls <= budget
    low, high = estimate.confidence_interval(0.9999)
    assert low <= model.reference <= high or estimate.value > 0
    assert estimate.value < 30 * model.reference  # and so no intermediate level's probability


@pytest.mark.parametrize(
    "kind", [np.random.SeedSequence, np.random.default_rng, np.random.RandomState, np.int32]
)
def test_every_kind_of_seed(kind):
    values = {
        MonteCarlo(n_samples=999, random_state=kind(3)).fit(walk(threshold=0)).estimate().value
        for _ in range(2)
    }
    assert len(values) == 1


def test_n_calls_counts_every_call():
    calls = []

    def counted(function):
        return lambda x, *rest: (calls.append(len(x)), function(x, *rest))[1]

    static, chain = (
        StaticModel(counted(total), 4, 7),
        walk(counted(lambda x, t, w: x + w), threshold=9),
    )
    hitting = ruin(step=counted(ruin().step))
    for estimator, model in [
        (InteractingParticles(), chain),
        (AdaptiveSplitting(), chain),
        (AdaptiveSplitting(), hitting),
        (rareest.FixedSplitting(), hitting),
        (rareest.LastParticle(), static),
        (rareest.CrossEntropy(), chain),
        (rareest.FixedEffortSplitting(), static),
        (rareest.TemperedSMC(), static),
        (rareest.AutoEstimator(), static),
    ]:
        calls.clear()
        assert quietly(estimator.fit(model).estimate).n_calls == sum(calls)


ENDLESS = [
    (InteractingParticles(n_particles=10**5), problems.gaussian_walk(10**6, 5000)),
    (AdaptiveSplitting(n_particles=10**5, n_moves=10**4), problems.double_cone()),
    (AdaptiveSplitting(n_particles=10**5), problems.double_well(40, dt=1e-4)),
    (AdaptiveSplitting(), ruin(step=lambda x, rng: x, max_steps=10**9)),
    (MonteCarlo(n_samples=10**12), problems.linear()),
    (rareest.Replicated(InteractingParticles(), n_runs=3000), problems.gaussian_walk(10**4, 500)),
]


@pytest.mark.parametrize("estimator, model", ENDLESS)
def test_max_time_and_ctrl_c_end_a_run(estimator, model):
    start = time.monotonic()
    flagged(clone(estimator).set_params(max_time=0.2).fit(model).estimate, "max_time")
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        estimator.fit(model)
    assert time.monotonic() - start < 15  # the work would take minutes


def test_models_are_immutable():
    model = walk(initial=(start := np.zeros(2)), noise_shape=(2,))
    start[0] = 1
    assert not model.initial.any()
    with pytest.raises(AttributeError, match="immutable"):
        model.threshold = 1


def test_a_new_style_normal_survives_copying():
    model = pickle.loads(
        pickle.dumps(
            StaticModel(total, [stats.truncate(stats.Normal(mu=100.0, sigma=2.0), lb=100)], 102)
        )
    )
    assert (
        abs(MonteCarlo(n_samples=20_000, random_state=0).fit(model).estimate().value - 0.3173)
        < 0.015
    )
    assert clone(rareest.ImportanceSampling(stats.Normal(mu=5.0, sigma=2.0))).proposal.mean() == 5


def test_an_unbuilt_tree_says_what_to_run(tmp_path):
    shutil.copytree(
        Path(rareest.__file__).parent,
        tmp_path / "rareest",
        ignore=shutil.ignore_patterns("*.so", "*.pyd"),
    )
    failed = subprocess.run(
        [sys.executable, "-S", "-c", "import rareest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "ImportError" in failed.stderr and "pip install -e" in failed.stderr
