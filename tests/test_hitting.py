"""Splitting of paths: hitting models, and chains taken as paths."""

import numpy as np
import pytest
from helpers import (
    assert_mean,
    assert_near,
    assert_sound,
    flagged,
    identity,
    replicates,
    ruin,
    ruin_chance,
    walk,
)
from scipy import special
from sklearn.base import clone

import rareest
from rareest import (
    AdaptiveSplitting,
    FixedEffortSplitting,
    FixedSplitting,
    HittingModel,
    LastParticle,
    MonteCarlo,
    problems,
)

ESTIMATORS = [
    AdaptiveSplitting(n_particles=500),
    AdaptiveSplitting(n_particles=1000, survival=0.1),  # nine in ten killed at once
    AdaptiveSplitting(n_particles=500, survival=0.85),
    LastParticle(n_particles=300),
    FixedEffortSplitting(n_particles=1000),
    FixedSplitting(n_particles=1000),
]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)


def jumps(x, rng):
    """Mostly down, and now and then several levels up."""
    return x + np.where(rng.random(len(x)) < 0.12, 4, -1)


def chance_with_jumps(start, goal):
    """By a linear solve over the states between 0 and the goal."""
    moves = 0.88 * np.eye(goal + 4, k=-1) + 0.12 * np.eye(goal + 4, k=4)
    inner = moves[1:goal]
    chances = np.linalg.solve(np.eye(goal - 1) - inner[:, 1:goal], inner[:, goal:].sum(axis=1))
    return chances[start - 1]


def tandem_chance(goal, rates=(0.1, 0.45, 0.45)):
    """The exact probability of ``problems.tandem_queue``, for rates that add up to 1."""
    states = [(a, b) for a in range(goal) for b in range(goal - a) if a + b > 0]
    moves = np.zeros((len(states), len(states)))
    into_goal = np.zeros(len(states))
    for row, (a, b) in enumerate(states):
        arrival = (a + 1, b)
        transfer = (a - 1, b + 1) if a else (a, b)
        departure = (a, max(b - 1, 0))
        for state, rate in zip((arrival, transfer, departure), rates, strict=True):
            if sum(state) == goal:
                into_goal[row] += rate
            elif state in states:
                moves[row, states.index(state)] += rate
    return np.linalg.solve(np.eye(len(states)) - moves, into_goal)[states.index((1, 0))]


@each_estimator
@pytest.mark.parametrize(
    "model, truth",
    [
        (problems.drifted_walk(), 3.5965881e-4),
        (problems.tandem_queue(6), tandem_chance(6)),
        (ruin(-80, jumps, lambda x: x - 100, initial=2), chance_with_jumps(2, 20)),
    ],
    ids=["drifted walk", "queue", "jumps, ties and negative scores"],
)
def test_unbiased_with_intervals_that_cover(estimator, model, truth):
    assert_sound(replicates(estimator, model, 60), truth)


@pytest.mark.parametrize(
    "estimator",
    [
        AdaptiveSplitting(n_particles=6),
        LastParticle(n_particles=3),
        FixedEffortSplitting(n_particles=4, levels=[2, 3]),
        FixedSplitting(n_particles=3, levels=[2, 3], n_offspring=1.7),
    ],
    ids=str,
)
def test_exactly_unbiased_with_a_handful_of_paths(estimator):
    rates = (0.3, 0.35, 0.35)
    estimates = replicates(estimator, problems.tandem_queue(4, rates), 1000)
    assert_mean([estimate.value for estimate in estimates], tandem_chance(4, rates))


def test_the_double_wells_probability_and_duration_are_sound():
    def ask(fitted):
        return fitted.estimate(), fitted.reactive_paths().mean_duration()

    answers = replicates(AdaptiveSplitting(n_particles=500), problems.double_well(15), 60, ask)
    probabilities, durations = zip(*answers, strict=True)
    assert_sound(probabilities, 1.1949228e-7)
    assert_sound(durations, 1.713915)


@pytest.mark.parametrize(
    "model, n",
    [
        (problems.double_well(40), 2000),
        (problems.tandem_queue(50), 10_000),
        (problems.three_hole(4.1), 10_000),
        (problems.gamblers_ruin(), 10_000),
    ],
)
def test_the_rarest_events_of_the_catalogue_are_reached(model, n):
    fitted = AdaptiveSplitting(n_particles=n, random_state=0).fit(model)
    assert_near(fitted.estimate(), model.reference)


def test_compiled_and_numpy_models_agree_to_the_step():
    compiled = problems.double_well(5, dt=0.01)
    plain = HittingModel.from_langevin(
        lambda x: 4 * x * (x * x - 1), 5, 0.01, -0.9, identity, 1, stop=lambda x: x <= -1
    )
    first, second = (
        AdaptiveSplitting(n_particles=300, random_state=0).fit(m).estimate()
        for m in (compiled, plain)
    )
    assert first == second


def test_the_three_hole_step_is_the_euler_step_of_its_potential():
    x, noise = np.random.default_rng(0).normal(size=(2, 9, 2))
    hole = problems.three_hole()
    potential = problems.three_hole_potential
    h = 1e-6
    differences = [potential(x + shift) - potential(x - shift) for shift in h * np.eye(2)]
    gradient = np.column_stack(differences) / (2 * h)
    assert np.allclose(hole.step(x, noise), x - 0.01 * gradient + (0.02 / 1.67) ** 0.5 * noise)
    assert np.allclose(hole.step(x, noise), hole._langevin(x, noise))


@pytest.mark.parametrize("estimator", [*ESTIMATORS, MonteCarlo(n_samples=1000)], ids=str)
def test_paths_that_start_or_land_on_an_edge_follow_the_definition(estimator):
    def value(model):
        return clone(estimator).set_params(random_state=0).fit(model).estimate().value

    def down(x, rng):
        return x - 1

    assert value(ruin(5, down, initial=5)) == pytest.approx(1)  # at the threshold from the start
    assert value(ruin(None, down, target=lambda x: x == 0)) == pytest.approx(1)  # in both sets
    assert value(ruin(2, lambda x, rng: x + 1, initial=0)) == pytest.approx(1)  # starts in stop
    # A target is first tested after one step, and all paths tie.
    leaving = clone(estimator).fit(ruin(None, down, initial=3, target=lambda x: x == 3))
    assert flagged(leaving.estimate, "upper bound").value == 0


@pytest.mark.parametrize("estimator", [*ESTIMATORS, MonteCarlo()], ids=str)
def test_a_process_that_never_stops_is_flagged_with_a_wide_interval(estimator):
    model = ruin(6, stop=lambda x: x < -(10**9), max_steps=200)
    fitted = clone(estimator).set_params(random_state=0).fit(model)
    estimate = flagged(fitted.estimate, "max_steps=200")
    assert estimate.confidence_interval()[1] > 0.5


def test_a_cap_that_cuts_a_few_paths_widens_the_interval():
    fitted = AdaptiveSplitting(random_state=0).fit(ruin(max_steps=40))
    estimate = flagged(fitted.estimate, "max_steps")
    assert estimate.value < 0.8 * ruin_chance(12)
    assert estimate.confidence_interval()[1] > ruin_chance(12)


@each_estimator
def test_stored_paths_are_whole_and_clones_go_their_own_ways(estimator):
    fitted = clone(estimator).set_params(store_paths=True, random_state=0).fit(ruin())
    reactive = fitted.reactive_paths()
    for path, duration in zip(reactive.paths, reactive.durations, strict=True):
        assert path.dtype.kind == "i" and len(path) == duration + 1
        assert (np.abs(np.diff(path)) == 1).all()
        assert path[0] == 1 and path[-1] == 12 and path[:-1].max() < 12 and path.min() > 0
    assert len({path.tobytes() for path in reactive.paths}) > len(reactive) / 4
    assert fitted.estimate() == clone(fitted).set_params(store_paths=False).fit(ruin()).estimate()
    mean = fitted.conditional_expectation(lambda paths: [len(path) - 1 for path in paths])
    assert mean.value == pytest.approx(reactive.mean_duration().value)


def test_the_tail_is_known_below_the_threshold_and_not_above():
    fitted = AdaptiveSplitting(random_state=0).fit(ruin())
    assert_near(fitted.estimate(6), ruin_chance(6))
    assert fitted.tail().x.tolist() == list(range(1, 13))
    with pytest.raises(ValueError, match="refit with a higher threshold"):
        fitted.estimate(13)
    endless = AdaptiveSplitting(n_particles=2000, min_probability=1e-4, random_state=0)
    assert_near(endless.fit(ruin(None)).estimate(20), ruin_chance(20))


def test_importance_guides_without_changing_the_event():
    blind = ruin(1, score=lambda x: x >= 25)
    guided = AdaptiveSplitting(n_particles=500, importance=np.exp)
    assert_sound(replicates(guided, blind, 60), ruin_chance(25))


@pytest.mark.parametrize(
    "estimator",
    [
        AdaptiveSplitting(n_particles=2000),
        LastParticle(n_particles=1000),
        AdaptiveSplitting(n_particles=1000, importance=lambda x, t: (x - 12) / (16.5 - t) ** 0.5),
    ],
    ids=["half", "last", "timed"],
)
@pytest.mark.parametrize("event", ["final", "max"])
def test_splitting_is_sound_on_chains(estimator, event):
    truth = special.ndtr(-3) if event == "final" else problems.running_maximum(16, 12).reference
    model = walk(n_steps=16, threshold=12, event=event, initial=0)
    assert_sound(replicates(estimator, model, 60), truth)


def test_a_chain_is_stepped_at_its_own_times():
    clock = rareest.ChainModel(
        [0.0, 0],
        lambda x, t, w: np.column_stack([x[:, 0] + w, x[:, 1] + t]),
        lambda x: x[:, 0],
        n_steps=6,
        threshold=6,
        noise_shape=(),
    )
    fitted = LastParticle(n_particles=500, store_paths=True, random_state=0).fit(clock)
    paths = fitted.conditional_sample(200)
    assert (paths[:, :, 1] == np.cumsum(range(7))).all()


def test_the_density_and_the_flux_of_reactive_paths_add_up_to_1():
    estimator = AdaptiveSplitting(n_particles=2000, store_paths=True, random_state=0)
    paths = estimator.fit(problems.three_hole()).reactive_paths()
    box = [(-3, 3), (-3, 3)]
    assert paths.density(30, box).value.sum() * 0.2**2 == pytest.approx(1)
    # On balance, each reactive path crosses each of the two middle columns of cells once.
    across = paths.flux(12, box).value[5:7, :, 0].sum(axis=1) * 0.5
    assert across == pytest.approx(1, abs=0.05)


def test_the_committor_of_a_constant_drift_has_its_closed_form():
    line = HittingModel.from_langevin(
        np.ones_like, 30, 0.01, 0.5, identity, 1, stop=lambda x: x <= 0
    )
    x = np.array([0.05, 0.5, 0.95])
    exact = np.expm1(30 * x) / np.expm1(30)
    assert rareest.Committor(line, (0, 1))(x) == pytest.approx(exact, rel=1e-3)
    with pytest.raises(ValueError, match="points in the event"):
        rareest.Committor(line, (0, 0.5))


def test_the_committor_is_symmetric_in_the_plane_and_guides_splitting():
    model = problems.three_hole(4.1)
    guide = rareest.Committor(model, [(-2, 2), (-1.5, 2.5)], 101)
    assert guide([[0, 1.5], [0, -0.3], [1, 0]]) == pytest.approx([0.5, 0.5, 1], abs=0.02)
    fitted = AdaptiveSplitting(n_particles=2000, importance=guide, random_state=0).fit(model)
    assert_near(fitted.estimate(), 2.74e-5)


@pytest.mark.parametrize(
    "estimator", [AdaptiveSplitting(), FixedEffortSplitting(), MonteCarlo()], ids=str
)
def test_nan_at_the_start_and_infinite_scores_on_the_way(estimator):
    def value(score, **options):
        model = ruin(
            None,
            score=score,
            initial=lambda n, rng: rng.integers(1, 3, n),
            target=lambda x: x == 6,
            **options,
        )
        return estimator.set_params(random_state=0).fit(model).estimate()

    assert_near(value(lambda x: np.where(x == 2, np.nan, x), on_nan="hit"), 0.7)
    assert_near(value(lambda x: np.where(x == 1, np.nan, x), on_nan="miss"), ruin_chance(5) / 2)
    from_either_start = (ruin_chance(6) + ruin_chance(6, 2)) / 2
    assert_near(value(lambda x: np.where(x > 3, np.inf, x)), from_either_start)


def test_a_committor_needs_points():
    with pytest.raises(ValueError, match="n_points"):
        rareest.Committor(problems.double_well(), (-1.5, 1.5), n_points=0)
