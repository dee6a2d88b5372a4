"""Steady states, transition rates and return times."""

import numpy as np
import pytest
from helpers import SURE, assert_near, assert_sound, flagged, replicates, ruin, ruin_step
from scipy import stats

import rareest as r
from rareest import problems

SERIES = problems.autoregression(4, memory=0.8)
SMALL = r.CrossEntropy(n_samples=500)


def unavailability(units, rates):
    """The subsystems are independent chains of births and deaths."""
    laws = [
        np.cumprod(np.append(1, np.arange(n, 0, -1) * rate))
        for n, rate in zip(units, rates, strict=True)
    ]
    return -np.expm1(sum(np.log1p(-law[-1] / law.sum()) for law in laws))


@pytest.mark.parametrize(
    "estimator, model, truth",
    [
        (SMALL, problems.single_queue(6, 0.2), 0.2**6),
        (SMALL, problems.repairable((2, 3), (1e-6, 1e-4)), unavailability((2, 3), (1e-6, 1e-4))),
        (r.WeightedEnsemble(n_particles=4000), SERIES, stats.norm.sf(4)),
    ],
)
def test_the_interval_covers_the_cycles_and_the_splitting(estimator, model, truth):
    assert_sound(replicates(r.SteadyState(estimator), model, 60), truth)


def test_one_fit_gives_the_whole_stationary_law():
    fitted = r.SteadyState(random_state=0).fit(SERIES)
    for level in (-1, 0.5, 2, 3, 4, 4.3):
        assert_near(fitted.estimate(level), stats.norm.sf(level))
    assert_near(fitted.conditional_expectation(lambda x: x), stats.truncnorm(4, np.inf).mean())


def test_time_and_not_jumps_is_counted():
    fitted = r.SteadyState(random_state=0).fit(problems.repairable((3,), (1e-3,)))
    law = np.cumprod([1, 3e-3, 2e-3, 1e-3])
    for n in (1, 2, 3):
        assert_near(fitted.estimate(n / 3), law[n:].sum() / law.sum())


@pytest.mark.parametrize("level", [None, 3])
def test_the_return_times_of_a_queue_have_their_closed_form(level):
    fitted = r.TransitionRate(level=level, random_state=0).fit(problems.single_queue(20))
    curve = fitted.return_times([3, 10, 20], confidence_level=SURE)
    truth = 4 * (2**curve.x - 1)  # a cycle takes 4 on average
    assert curve.reliable.all() and (curve.low <= truth).all() and (truth <= curve.high).all()
    assert curve.value[-1] == pytest.approx(fitted.mean_transition_time().value)
    display = r.ReturnTimeDisplay.from_estimator(fitted)
    assert display.ax_.get_xscale() == "log" and np.nanmax(display.line_.get_ydata()) == 20


def test_a_stop_that_holds_the_event_is_flagged():
    def step(x, rng):
        return np.column_stack([rng.random(len(x)), np.where(x[:, 0] < 0.1, x[:, 1] + 1, 0)])

    model = r.HittingModel([0.5, 0], step, lambda x: x[:, 1], 7, stop=lambda x: x[:, 0] > 0.5)
    fitted = r.SteadyState(r.AdaptiveSplitting(n_particles=1000), random_state=0).fit(model)
    flagged(fitted.estimate, "stop holds")


@pytest.mark.parametrize(
    "model, message",
    [
        (problems.schlogl(), "no horizon"),
        (ruin(None, target=lambda x: x == 5), "target"),
        (
            r.JumpModel(1, lambda n: (n, 2 * n), [1, -1], np.asarray, 9, stop=lambda n: n == 0),
            "absorbing",
        ),
    ],
)
def test_a_model_without_a_long_run_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        r.SteadyState().fit(model)


def test_the_rate_is_one_over_the_exact_mean_passage_time():
    # Reflected at 0, a step from k to k + 1 takes (1 + 0.6 T_{k-1}) / 0.4 on average.
    times = [2.5]
    for _ in range(15):
        times.append((1 + 0.6 * times[-1]) / 0.4)
    model = ruin(16, lambda x, rng: np.maximum(ruin_step(x, rng), 0), dt=0.5)
    estimator = r.TransitionRate(r.AdaptiveSplitting(n_particles=1000))
    assert_sound(replicates(estimator, model, 60, lambda f: f.rate()), 2 / sum(times))
    estimator.set_params(level=3, random_state=0).fit(model)
    assert_near(estimator.mean_transition_time(), sum(times) / 2)
    assert (estimator.starts_ == 3).all()


@pytest.mark.parametrize("target", [None, lambda x: x == 2])
def test_the_rate_when_one_step_can_make_the_transition(target):
    edges = np.cumsum([[0.85, 0.1, 0.05], [0.9, 0, 0.1], [1, 0, 0]], axis=1)

    def step(x, rng):
        return (rng.random(len(x))[:, None] > edges[x]).sum(axis=1)

    fitted = r.TransitionRate(random_state=0).fit(ruin(2, step, initial=0, target=target))
    assert_near(fitted.rate(), 0.06 / 1.1)  # the chance of a cycle to hit, over its mean length


def endemic():
    """An infection among 60, whose stop holds hundreds of states."""

    def rates(x):
        susceptible, infected = x.T
        return 0.01 * susceptible * infected, 0.2 * infected, 0.1 * (60 - susceptible - infected)

    changes = [[-1, 1], [0, -1], [1, 0]]
    return r.JumpModel(
        [20, 13], rates, changes, lambda x: -x[:, 1], 0, stop=lambda x: x[:, 1] >= 13
    )


def test_a_wide_stop_is_no_cause_for_a_flag_and_has_no_return_times():
    fitted = r.TransitionRate(r.CrossEntropy(n_samples=2000), random_state=0).fit(endemic())
    assert fitted.rate().reliable
    assert fitted.return_times().x.min() == -12
    with pytest.warns(r.ReliabilityWarning, match="within stop"):
        assert fitted.return_times([-20, -5]).reliable.tolist() == [False, True]
    assert [name for name, _ in fitted.summary().facts[:3]] == [
        "Rate",
        "Mean time",
        "Chance of one try",
    ]


def test_the_density_of_a_count_has_a_bin_for_each_value():
    fitted = r.SteadyState(random_state=0).fit(problems.single_queue(12))
    density = fitted.density()
    assert density.x[:10].tolist() == list(range(10))
    errors = (density.value * density.relative_error)[:10]
    assert (np.abs(density.value[:10] - 0.5 ** np.arange(1, 11)) < 4.5 * errors).all()
    assert r.TailDisplay.from_estimator(fitted).ax_.get_ylabel().startswith("share of time")


def moody_queue(switch, level=12):
    """Arrivals are quiet at first, and seldom switch. With the exact share and rate."""
    ups = np.array([0.2, 0.35])

    def step(x, rng):
        u = rng.random((len(x), 2))
        length = np.maximum(x[:, 0] + np.where(u[:, 0] < ups[x[:, 1]], 1, -1), 0)
        return np.column_stack([length, x[:, 1] ^ (u[:, 1] < switch)])

    lengths = np.arange(50)
    up, down = np.eye(50)[(lengths + 1).clip(max=49)], np.eye(50)[(lengths - 1).clip(min=0)]
    moods = np.array([[1 - switch, switch], [switch, 1 - switch]])
    moves = np.kron(up, ups[:, None] * moods) + np.kron(down, (1 - ups[:, None]) * moods)
    law = np.linalg.matrix_power(moves, 2**22)[0]
    busy, full = slice(2, 2 * level), slice(2 * level, None)
    fills = np.linalg.solve(np.eye(2 * level - 2) - moves[busy, busy], moves[busy, full].sum(1))
    model = r.HittingModel([0, 0], step, lambda x: x[:, 0], level, stop=lambda x: x[:, 0] == 0)
    return model, law[full].sum(), law[:2] @ moves[:2, busy] @ fills


def test_a_slow_variable_is_waited_for():
    model, share, rate = moody_queue(0.005)
    inner = r.AdaptiveSplitting(n_particles=5000)
    assert_near(r.TransitionRate(inner, random_state=0).fit(model).rate(), rate)
    assert_near(r.SteadyState(inner, random_state=0).fit(model).estimate(), share)


@pytest.mark.parametrize(
    "inner",
    [
        r.WeightedEnsemble(n_particles=20_000),
        r.Replicated(r.AdaptiveSplitting(n_particles=5001), n_runs=4),
    ],
)
def test_the_tries_of_one_walker_are_not_taken_as_independent(inner):
    """Each walker keeps its chance to step up for life, so many tries tell no more than a few."""

    def initial(n, rng):
        return np.column_stack([np.zeros(n), rng.choice([0.1, 0.4], n)])

    def step(x, rng):
        length = np.maximum(x[:, 0] + np.where(rng.random(len(x)) < x[:, 1], 1, -1), 0)
        return np.column_stack([length, x[:, 1]])

    model = r.HittingModel(initial, step, lambda x: x[:, 0], 30, stop=lambda x: x[:, 0] == 0)
    fitted = r.TransitionRate(inner, n_crossings=5000, random_state=0).fit(model)
    estimate = flagged(lambda: fitted.estimate(4), "had not forgotten its start")
    # Half of 256 walkers make nearly all the hits. Independent tries would give 0.02.
    assert estimate.relative_error == pytest.approx(0.045, rel=0.3)
