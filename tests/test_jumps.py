"""Jump processes, against matrix exponentials and linear solves."""

import numpy as np
import pytest
from helpers import (
    SURE,
    assert_log_within_error,
    assert_near,
    assert_sound,
    class_name,
    covers,
    flagged,
    quietly,
    replicates,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from sklearn.base import clone

import rareest as r
from rareest import JumpModel, ModelError, jit, problems
from rareest._calibration import Tables
from rareest._kernels.jumps import jump
from rareest._kernels.random import Stream

UP, DOWN = 1.0, 2.0


def queue_rates(n):
    return UP, DOWN * (n > 0)


def queue(threshold=8, rates=queue_rates, initial=0, score=np.asarray, **options):
    return JumpModel(initial, rates, [1, -1], score, threshold, **options)


def generator(level, up=UP, down=DOWN):
    """Of the queue on 0..level, where the last state is absorbing."""
    moves = np.diag([up] * level, 1) + np.diag([down] * (level - 1) + [0], -1)
    return moves - np.diag(moves.sum(axis=1))


def in_time(level, horizon, start=0, **rates):
    """The exact probability that the queue reaches the level before the horizon."""
    return linalg.expm(horizon * generator(level, **rates))[start, -1]


def mean_duration(level, horizon):
    """Of the paths that reach the level in time, from the law of their hitting time."""
    times = np.linspace(0, horizon, 301)
    cdf = np.array([in_time(level, t) for t in times]) / in_time(level, horizon)
    return np.trapezoid(1 - cdf, times)


def return_in_time(state, horizon):
    """The exact probability that the queue leaves a state and is back before the horizon."""
    moves = generator(4 * state)
    moves[state] = 0  # the way back ends here
    # A last state stands for the time before the first jump.
    moves = np.pad(moves, (0, 1))
    moves[-1, [state - 1, state + 1, -1]] = DOWN, UP, -(UP + DOWN)
    return linalg.expm(horizon * moves)[-1, state]


IN_TIME = queue(horizon=3, reference=in_time(8, 3))
MEAN_DURATION = mean_duration(8, 3)


@given(st.lists(st.sampled_from([0.0, 1e-300, 0.1, 1.0, 1e200]), min_size=1, max_size=5), st.data())
def test_a_jump_has_a_positive_rate_and_comes_in_time(rates, data):
    k = len(rates)
    horizon = data.draw(st.sampled_from([0.5, np.inf]))
    uniforms = Stream(np.random.SeedSequence(k)).uniform(100).reshape(50, 2)
    uniforms[:2, 1] = 2.0**-53, 1 - 2.0**-53
    changes = np.append(np.arange(1.0, k + 1), 0)[:, None]
    moved, clocks = jump(np.zeros((50, 2)), np.tile(rates, (50, 1)), uniforms, changes, horizon).T
    assert np.array_equal(moved == 0, clocks == horizon)
    assert all(rates[int(j) - 1] > 0 for j in moved[moved > 0])


@pytest.mark.parametrize(
    "estimator",
    [
        r.MonteCarlo(n_samples=200_000),
        r.AdaptiveSplitting(n_particles=2000),
        r.AdaptiveSplitting(n_particles=2000, importance=lambda n, t: n - t),
        r.LastParticle(n_particles=300),
        r.FixedEffortSplitting(n_particles=2000),
        r.FixedSplitting(n_particles=2000),
        r.WeightedEnsemble(importance=r.LearnedImportance()),
        r.CrossEntropy(),
        r.AutoEstimator(),
    ],
    ids=class_name,
)
def test_the_estimators_answer_in_real_time(estimator):
    fitted = clone(estimator).set_params(random_state=0).fit(IN_TIME)
    assert_near(fitted.estimate(), IN_TIME.reference)
    assert_near(fitted.reactive_paths().mean_duration(), MEAN_DURATION)
    assert fitted.conditional_sample(3).tolist() == [8] * 3


@pytest.mark.parametrize("model", [IN_TIME, problems.repairable(), problems.single_queue(40)])
def test_tilted_rates_have_error_bars_that_hold(model):
    assert_sound(replicates(r.CrossEntropy(n_samples=300), model, 100), model.reference)


def test_tilted_rates_give_the_lower_tail_too():
    tails = replicates(
        r.CrossEntropy(n_samples=1000), problems.single_queue(20), 60, lambda f: f.estimate(9)
    )
    assert_sound(tails, 1 / (2**9 - 1))


def test_the_race_makes_a_jump_that_no_particle_would():
    model = problems.repairable((2, 6, 6), (1e-4, 1e-2, 1e-2))
    estimate = r.AutoEstimator(random_state=0).fit(model).estimate()
    assert_near(estimate, model.reference)
    assert estimate.n_calls < 1000


def many_queues(n, level, horizon):
    one_each = np.eye(n, dtype=int)
    return JumpModel(
        np.zeros(n, int),
        lambda x: np.hstack([np.full(x.shape, 0.02), x > 0]),
        np.vstack([one_each, -one_each]),
        lambda x: x.max(axis=1),
        level,
        horizon=horizon,
        reference=-np.expm1(n * np.log1p(-in_time(level, horizon, up=0.02, down=1.0))),
    )


def test_a_table_that_is_too_small_is_extended_or_flagged(monkeypatch):
    monkeypatch.setattr(Tables, "MOST_STATES", 1500)
    model = many_queues(12, 6, 10)
    fitted = r.CrossEntropy(n_samples=2000, random_state=0).fit(model)
    assert fitted.n_states_ < 2500
    assert_near(fitted.estimate(), model.reference)
    spread = JumpModel(lambda n, rng: rng.random(n), queue_rates, [1, -1], np.asarray, 9, horizon=1)
    flagged(r.CrossEntropy(n_samples=100, random_state=0).fit(spread).estimate, "AutoEstimator")


UNUSUAL = {
    "an absorbing state": queue(6, lambda n: (UP * (n > 0), DOWN * (n > 0)), 1, reference=1 / 63),
    "a return to the start": queue(
        None, initial=3, target=lambda n: n == 3, horizon=0.01, reference=return_in_time(3, 0.01)
    ),
    "one state at a time": queue(
        5, lambda n: [UP, DOWN * (n > 0)], horizon=2, vectorized=False, reference=in_time(5, 2)
    ),
    "a random start": queue(
        5,
        initial=lambda n, rng: rng.integers(2, size=n),
        horizon=2,
        reference=(in_time(5, 2) + in_time(5, 2, 1)) / 2,
    ),
    "a single jump": queue(1, lambda n: (0.1, 0 * n), horizon=1, reference=-np.expm1(-0.1)),
    "tiny jumps": JumpModel(
        0.0,
        lambda x: np.ones(len(x)),
        [1e-9],
        lambda x: x * 1e9,
        3.5,
        horizon=1,
        reference=stats.poisson.sf(3, 1),
    ),
}


@pytest.mark.parametrize("estimator", [r.MonteCarlo(n_samples=20_000), r.CrossEntropy()], ids=repr)
@pytest.mark.parametrize("model", UNUSUAL.values(), ids=UNUSUAL)
def test_the_interval_covers_on_unusual_models(estimator, model):
    estimate = quietly(clone(estimator).set_params(random_state=0).fit(model).estimate)
    assert estimate.value > 0
    assert covers(estimate, model.reference, SURE)


def test_tiny_certain_and_impossible_events():
    tiny = r.CrossEntropy(n_samples=500, random_state=0).fit(problems.single_queue(120, 1e-3))
    assert_log_within_error(tiny.estimate(), np.log(999) + 120 * np.log(1e-3))
    assert r.CrossEntropy().fit(queue(0, horizon=1)).estimate().value == pytest.approx(1)
    stuck = queue(5, lambda n: (UP * (n < 3), DOWN * (n > 0)), horizon=1)
    assert flagged(r.CrossEntropy(n_samples=100).fit(stuck).estimate, "no particle").value == 0


def test_compiled_rates_give_the_same_paths():
    compiled = queue(rates=jit(lambda n: (1, DOWN * (n > 0))), score=jit(lambda n: n), horizon=3)
    for estimator in (r.AdaptiveSplitting(n_particles=500), r.WeightedEnsemble(n_particles=500)):
        estimator.set_params(random_state=0)
        assert clone(estimator).fit(compiled).estimate() == clone(estimator).fit(IN_TIME).estimate()
    negative = queue(rates=jit(lambda n: (1.0, 3 - n)), score=compiled.score, horizon=9)
    with pytest.raises(ModelError, match=r"returned \[1.0, -1.0\] for the state 4"):
        r.AdaptiveSplitting().fit(negative)


def test_paths_count_by_the_time_that_they_stay():
    births = JumpModel(0, lambda n: 10.0**n, [1], np.asarray, 2)
    fitted = r.AdaptiveSplitting(store_paths=True, random_state=0).fit(births)
    paths = fitted.reactive_paths()
    assert paths.density([-0.5, 0.5, 1.5]).value == pytest.approx([10 / 11, 1 / 11], abs=0.005)
    assert [times[-1] for times in paths.times] == paths.durations.tolist()
    display = r.PathDisplay.from_estimator(fitted)
    assert 1.5 < display.mean_line_.get_xdata()[-1] < 3.5  # nine in ten have ended by 2.4


@pytest.mark.parametrize(
    "make, error, message",
    [
        (lambda: JumpModel([0, 0], queue_rates, [1, -1], np.sum), ValueError, "row for each jump"),
        (lambda: queue(horizon=-1), ValueError, "horizon"),
        (lambda: r.MonteCarlo().fit(queue(rates=lambda n: n)), ModelError, r"rates.*shape"),
        (lambda: r.CrossEntropy().fit(queue(rates=lambda n: (np.nan, n))), ModelError, "NaN"),
        (lambda: r.CrossEntropy(n_components=2).fit(IN_TIME), ValueError, "n_components"),
        (lambda: r.ImportanceSampling(1.0).fit(IN_TIME), TypeError, "CrossEntropy"),
        (lambda: r.TemperedSMC().fit(IN_TIME), TypeError, "CrossEntropy"),
    ],
)
def test_bad_input_is_refused_by_name(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_checkpoint_knows_a_rare_rate(tmp_path):
    estimator = r.CrossEntropy(n_samples=100, checkpoint=tmp_path / "run")
    estimator.fit(problems.repairable((2, 3), (1e-9, 0.1)))
    with pytest.raises(r.StorageError, match="another run"):
        estimator.fit(problems.repairable((2, 3), (2e-9, 0.1)))
