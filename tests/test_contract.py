"""What every estimator promises, whatever its algorithm."""

import copy
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from cases import CASES, CUSTOM, each_case, plain_fit
from helpers import (
    SURE,
    add,
    assert_near,
    class_name,
    counted,
    covers,
    flagged,
    is_finished,
    quietly,
    ruin,
    ruin_chance,
    ruin_step,
    total,
    walk,
)
from scipy import stats
from shared_models import WIDE_START
from sklearn.base import clone
from sklearn.utils import estimator_checks

import rareest
from rareest import AdaptiveSplitting, InteractingParticles, MonteCarlo, StaticModel, problems
from rareest.estimators._base import validate
from rareest.models._base import views_of


@each_case
def test_scikit_learns_parameter_checks_pass(case):
    estimator, _ = CASES[case]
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
def test_a_seed_fixes_the_result_and_no_global_state_is_touched(case, capsys):
    estimator, model = CASES[case]
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    expected = quietly(plain_fit(case).estimate).value
    for twin in (copy.deepcopy(model), clone(model), cloudpickle.loads(cloudpickle.dumps(model))):
        fitted = clone(estimator).set_params(random_state=0).fit(twin)
        assert quietly(fitted.estimate).value == expected
    other = clone(estimator).set_params(random_state=1).fit(model)
    assert quietly(other.estimate).value != expected
    assert quietly(cloudpickle.loads(cloudpickle.dumps(other)).estimate) == quietly(other.estimate)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


@each_case
@pytest.mark.parametrize("share", [0.001, 0.5, 0.97])
def test_max_calls_is_never_exceeded(case, share):
    estimator, model = CASES[case]
    budget = int(share * plain_fit(case).n_calls_) + 1
    fitted = clone(estimator).set_params(random_state=0, max_calls=budget).fit(model)
    if isinstance(fitted, rareest.AutoEstimator | rareest.ActiveLearning) and is_finished(fitted):
        # These plan within their budget.
        estimate = fitted.estimate()
        assert estimate.relative_error <= fitted.rtol
    else:
        estimate = flagged(fitted.estimate, "max_calls")
    assert estimate.n_calls <= budget
    assert covers(estimate, model.reference, SURE)
    assert estimate.value < 30 * model.reference  # and so no intermediate level's probability


@pytest.mark.parametrize(
    "kind", [np.random.SeedSequence, np.random.default_rng, np.random.RandomState, np.int32]
)
def test_every_kind_of_seed_fixes_the_result(kind):
    def value():
        fitted = MonteCarlo(n_samples=999, random_state=kind(3)).fit(walk(threshold=0))
        return fitted.estimate().value

    assert value() == value()


def test_n_calls_counts_every_call():
    calls = []
    static = StaticModel(counted(total, calls), 4, 7)
    chain = walk(counted(add, calls), threshold=9)
    hitting = ruin(step=counted(ruin_step, calls))
    wide_start = WIDE_START._with(step=counted(WIDE_START.step, calls))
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
        (rareest.AutoEstimator(rtol=0.1, random_state=0), wide_start),
        (rareest.SORM(), static),
        (rareest.LineSampling(), static),
        (rareest.ActiveLearning(), static),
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
    # The work would take minutes, or for ever.
    flagged(clone(estimator).set_params(max_time=0.2).fit(model).estimate, "max_time")
    ctrl_c = threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            estimator.fit(model)
    finally:
        ctrl_c.cancel()  # or it would strike a later test, if this one has failed


NOISE_WALK = walk(n_steps=3, threshold=3, reference=stats.norm.sf(3**0.5))
RANDOM_START = walk(
    lambda x, t, rng: x + rng.standard_normal(len(x)),
    n_steps=3,
    threshold=4,
    initial=lambda n, rng: rng.standard_normal(n),
    noise_shape=None,
    reference=stats.norm.sf(2),
)
KINDS = {
    "static": problems.linear(2, 2),
    "limit state": StaticModel.from_limit_state(
        lambda x: 4 - x["a"], {"a": stats.expon(), "b": 1}, reference=np.exp(-4)
    ),
    "custom": CUSTOM._with(threshold=4.0, reference=stats.norm.sf(2)),
    "chain": NOISE_WALK,
    "chain as static": NOISE_WALK.to_static(),
    "chain as static, paths": NOISE_WALK.to_static(store_paths=True),
    "maximum": problems.running_maximum(3, 3),
    "random start": RANDOM_START,
    "hitting": ruin(6, reference=ruin_chance(6)),
    "target": ruin(None, target=lambda x: x == 6, reference=ruin_chance(6)),
    "jumps": problems.single_queue(6),
    "feynman-kac": problems.tube(3),
    "gibbs": problems.harmonic_gibbs(1, 2),
    "certain static": StaticModel(total, 2, -np.inf, reference=1),
    "certain maximum": walk(n_steps=2, threshold=0, event="max", reference=1),
    "certain hit": ruin(1, reference=1),
}
METHODS = [
    MonteCarlo(n_samples=3000),
    InteractingParticles(n_particles=1000),
    InteractingParticles(n_particles=1000, potential=rareest.LearnedPotential(n_pilot=100)),
    AdaptiveSplitting(n_particles=1000),
    rareest.LastParticle(n_particles=200, store_paths=True),
    rareest.FixedEffortSplitting(n_particles=1000),
    rareest.FixedSplitting(n_particles=1000),
    rareest.ImportanceSampling(0.5, n_samples=2000),
    rareest.CrossEntropy(n_samples=1000, n_per_level=300),
    rareest.TemperedSMC(n_particles=300),
    rareest.LineSampling(),
    rareest.ActiveLearning(),
    rareest.AutoEstimator(rtol=0.2, costly=True),
    rareest.AutoEstimator(rtol=0.2),
    rareest.Replicated(MonteCarlo(n_samples=1000), n_runs=2, rtol=0.2),
    rareest.GridSearch(MonteCarlo(), {"n_samples": [2000, 3000]}, n_runs=2),
]


@pytest.mark.parametrize("kind", KINDS)
def test_every_estimator_answers_every_kind_of_model_or_refuses_it_at_once(kind):
    model = KINDS[kind]
    n_served = 0
    for estimator in METHODS:
        estimator = clone(estimator).set_params(random_state=0)
        try:
            validate(estimator, views_of(model))
        except (TypeError, ValueError):
            assert type(estimator) not in (MonteCarlo, rareest.AutoEstimator)
            continue
        estimate = estimator.fit(model).estimate()
        if estimate.relative_error > 1e-9:
            assert_near(estimate, model.reference)
        else:  # it claims to be exact
            assert estimate.value == pytest.approx(model.reference)
        n_served += 1
    assert n_served >= 5


@pytest.mark.parametrize("unit", [1e-300, 1e300])
@pytest.mark.parametrize("estimator", METHODS, ids=class_name)
def test_the_size_of_the_scores_does_not_matter(estimator, unit):
    model = walk(score=lambda x: x * unit, n_steps=4, threshold=4.5 * unit)
    fitted = clone(estimator).set_params(random_state=0).fit(model)
    assert_near(fitted.estimate(), stats.norm.sf(2.25))
    mean = fitted.conditional_expectation(lambda x: np.reshape(x, (len(x), -1))[:, -1] * unit)
    assert_near(mean, 2 * unit * stats.truncnorm(2.25, np.inf).mean())


def test_models_are_immutable():
    start = np.zeros(2)
    model = walk(initial=start, noise_shape=(2,))
    start[0] = 1
    assert not model.initial.any()
    with pytest.raises(AttributeError, match="immutable"):
        model.threshold = 1


def test_a_new_style_normal_survives_copying():
    upper_half = stats.truncate(stats.Normal(mu=100.0, sigma=2.0), lb=100)
    model = pickle.loads(pickle.dumps(StaticModel(total, [upper_half], 102)))
    fitted = MonteCarlo(n_samples=20_000, random_state=0).fit(model)
    assert_near(fitted.estimate(), 2 * stats.norm.sf(1))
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


def test_scikit_learns_own_copy_of_a_normal_is_mended():
    spoiled = clone({"proposal": stats.Normal(mu=4.0, sigma=1.0)}, safe=False)
    estimator = rareest.ImportanceSampling(None, random_state=0).set_params(**spoiled)
    assert_near(estimator.fit(problems.linear(1, 4)).estimate(), stats.norm.sf(4))
