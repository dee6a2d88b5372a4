"""Models that could be taken for something else. Each gets its answer, a refusal or a flag."""

import random

import numpy as np
import pandas
import pytest
from helpers import assert_near, flagged, ruin, ruin_chance, total, walk, walk_with_rng
from scipy import special, stats

import rareest as r
from rareest import ModelError

NORMALS = dict.fromkeys("abc", stats.norm())
TABLE = pandas.DataFrame([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], list("bca"), list("bca"))


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE[list("abc")],
        TABLE.reset_index(drop=True),
        pandas.DataFrame(TABLE.loc[list("abc"), list("abc")].to_numpy()),
    ],
    ids=["other order", "rows and columns differ", "header only", "no labels"],
)
def test_a_labelled_correlation_goes_by_its_labels(table):
    model = r.StaticModel(lambda x: x["b"] + x["c"], r.GaussianCopula(NORMALS, table), 4)
    assert_near(r.MonteCarlo(random_state=0).fit(model).estimate(), special.ndtr(-4 / 3.8**0.5))


@pytest.mark.parametrize("marginals", [list(NORMALS.values()), dict.fromkeys("abd", stats.norm())])
def test_labels_that_match_nothing_are_refused(marginals):
    with pytest.raises(ValueError, match="labels"):
        r.GaussianCopula(marginals, TABLE)


def test_a_score_that_comes_back_as_a_sorted_series_goes_by_its_index():
    model = r.StaticModel(lambda x: pandas.Series(x[:, 0]).sort_values(), 1, 3)
    assert_near(r.ImportanceSampling(3, random_state=0).fit(model).estimate(), special.ndtr(-3))


def test_the_root_of_a_correlation_does_not_depend_on_the_eigenvectors(monkeypatch):
    def draws():
        model = r.StaticModel(total, stats.multivariate_normal(cov=0.3 + 0.7 * np.eye(4)), 0)
        return r.MonteCarlo(n_samples=50, random_state=0).fit(model).conditional_sample(3)

    def other_eigh(matrix):
        values, vectors = eigh(matrix)
        return values, -vectors[:, [1, 2, 0, 3]]  # the first three share an eigenvalue

    eigh = np.linalg.eigh
    first = draws()
    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    assert draws() == pytest.approx(first)


def late_fraction(x, rng):
    x[...] = x + 2 * (rng.random(x.shape) < 0.4) - 1 + 0.5 * (x >= 6)
    return x


@pytest.mark.parametrize(
    "model",
    [
        ruin(step=late_fraction),
        ruin(
            step=late_fraction,
            initial=np.ones(1, int),
            score=np.sum,
            stop=lambda x: x[0] <= 0,
            vectorized=False,
        ),
        walk(
            lambda x, t, rng: late_fraction(x, rng),
            n_steps=20,
            threshold=9,
            initial=0,
            noise_shape=None,
        ),
        r.StaticModel(
            total,
            r.CustomInputs(lambda n, rng: rng.poisson(3, (n, 2)), kernel=late_fraction),
            20,
        ),
        ruin(
            step=lambda s, rng: {"x": late_fraction(s["x"], rng)},
            initial={"x": np.ones(1, int)},
            score=lambda s: s["x"][0],
            stop=lambda s: s["x"][0] <= 0,
            vectorized=False,
        ),
    ],
    ids=["hitting", "one at a time", "chain", "kernel", "inside a dict"],
)
def test_fractions_written_late_into_integer_states_are_refused(model):
    with pytest.raises(ModelError, match="write initial with floats"):
        r.AdaptiveSplitting(n_particles=300, random_state=0).fit(model)


@pytest.mark.parametrize(
    "copy", [np.copy, np.array, np.asarray, lambda x: np.zeros(x.shape, x.dtype)]
)
def test_fractions_written_into_a_plain_copy_are_refused(copy):
    def step(x, rng):
        y = copy(x)
        y[:] = x + np.where(x > 3, 0.5, rng.choice([-1, 1], len(x)))
        return y

    with pytest.raises(ModelError, match="write initial with floats"):
        r.MonteCarlo(n_samples=1000, random_state=0).fit(ruin(step=step))


@pytest.mark.parametrize("move", [lambda x: x + 1, lambda x: np.arange(1, 99)[x]])
def test_whole_steps_on_a_plain_copy_stay_whole(move):
    model = ruin(4, lambda x, rng: np.where(rng.random(len(x)) < 0.4, move(x), x - 1))
    fitted = r.MonteCarlo(n_samples=5000, random_state=0).fit(model)
    assert_near(fitted.estimate(), ruin_chance(4))
    assert fitted.conditional_sample(3).dtype == np.int64


def test_a_start_may_be_in_fortran_order():
    model = walk(
        score=lambda x: x.sum(axis=(1, 2)),
        n_steps=2,
        threshold=6,
        initial=np.zeros((2, 3)).T,
        noise_shape=(3, 2),
    )
    assert_near(r.MonteCarlo(random_state=0).fit(model).estimate(), special.ndtr(-(3**0.5)))


OWN = np.random.default_rng(0)
GLOBAL = np.random  # NumPy's legacy functions, on its global state


def with_rng(step, **options):
    return walk_with_rng(step, threshold=3, **options)


def wide(n, rng):
    return rng.standard_normal(n)


SHARED = {
    "NumPy's global": with_rng(lambda x, t, rng: x + GLOBAL.normal()),
    "Python's global": with_rng(lambda x, t, rng: 0.9 * x + random.gauss(), initial=wide),
    "a generator of its own": with_rng(lambda x, t, rng: 0.9 * x + OWN.normal(), initial=wide),
    "ignoring the noise": walk(lambda x, t, w: x + OWN.normal()),
    "a common factor": with_rng(lambda x, t, rng: x + rng.normal(size=len(x)) + rng.normal()),
    "a global common factor": walk(lambda x, t, w: x + w + GLOBAL.normal()),
    "a common factor of its own": with_rng(lambda x, t, rng: x + wide(len(x), rng) + OWN.normal()),
    "a rare common shock": with_rng(
        lambda x, t, rng: x + wide(len(x), rng) + 5 * (rng.random() < 0.01)
    ),
    "a common factor in the start": walk(initial=lambda n, rng: rng.normal(rng.normal(), 1, n)),
    "a common factor in a sample": r.StaticModel(
        total, r.CustomInputs(lambda n, rng: rng.normal(size=(n, 2)) + rng.normal()), 3
    ),
    "one row for all": with_rng(
        lambda x, t, rng: x + rng.normal(size=2), initial=[0.0, 0.0], score=total
    ),
    "hitting": ruin(step=lambda x, rng: x + rng.normal()),
    "the start": walk(initial=lambda n, rng: np.full(n, rng.normal())),
    "a score": r.StaticModel(lambda x: total(x) + GLOBAL.normal(), 2, 3),
    "a sample": r.StaticModel(
        total, r.CustomInputs(lambda n, rng: np.tile(rng.random(2), (n, 1))), 1
    ),
}


@pytest.mark.parametrize("name", SHARED)
def test_one_draw_for_all_particles_is_refused_every_time(name):
    for _ in range(2):
        with pytest.raises(ModelError, match="the same random move"):
            r.MonteCarlo(n_samples=500).fit(SHARED[name])


@pytest.mark.parametrize(
    "step",
    [
        lambda x, t, rng: x + np.random.default_rng(rng.integers(2**62)).normal(size=len(x)),
        lambda x, t, rng: x + GLOBAL.normal(size=len(x)),
        lambda x, t, rng: x + (t > 1) * rng.normal(0, (10 / 9) ** 0.5, len(x)),
    ],
    ids=["one seed", "global", "a quiet first step"],
)
def test_what_only_looks_like_one_draw_for_all_is_accepted(step):
    estimate = r.MonteCarlo(n_samples=2000, random_state=0).fit(with_rng(step)).estimate()
    assert_near(estimate, special.ndtr(-3 / 10**0.5))


@pytest.mark.parametrize(
    "g, message",
    [
        (lambda x: x[:, 0] > 3, "margin"),
        (r.series_system(lambda x: 3 - x[:, 0], lambda x: x[:, 1] > 3), "margin"),
        (r.parallel_system(r.series_system(lambda x: x[:, 0] > 3)), "margin"),
        (r.series_system(lambda x: 3 - x[:, 0], lambda x: 3 - x.sum()), r"shape \(\)"),
    ],
)
def test_a_limit_state_must_be_a_margin_for_each_particle(g, message):
    with pytest.raises(ModelError, match=message):
        r.MonteCarlo().fit(r.StaticModel.from_limit_state(g, 2))


def test_a_part_that_says_0_for_safe_is_flagged():
    g = r.series_system(lambda x: 3 - x[:, 0], lambda x: np.where(x[:, 1] > 3, 1, 0))
    flagged(r.MonteCarlo().fit(r.StaticModel.from_limit_state(g, 2)).estimate, "0 for safe")
    working = r.StaticModel.from_limit_state(lambda x: (x < 1).sum(axis=1), 2)
    assert_near(r.MonteCarlo(random_state=0).fit(working).estimate(), special.ndtr(-1) ** 2)


def tick(state, rng):
    return {"n": state["n"] + 1, "t": min(state["t"] + rng.exponential(0.5), 1.0)}


CLAMPED = r.HittingModel(
    {"n": 0, "t": 0.0}, tick, lambda s: s["n"], 4, stop=lambda s: s["t"] >= 1, vectorized=False
)


def gillespie(rate=2, skips=False, goal=6, stop=lambda x: x[..., 1] > 1, **options):
    """A Poisson count up to time 1. Unless it ``skips``, the jump that passes 1 counts too."""

    def step(x, rng):  # count, clock
        x = np.array(x)
        x[..., 1] += rng.exponential(1 / rate, x.shape[:-1])
        x[..., 0] += (x[..., 1] <= 1) | (not skips)
        return x

    return r.HittingModel(
        [0.0, 0.0], step, lambda x: np.asarray(x)[..., 0], goal, stop=stop, **options
    )


@pytest.mark.parametrize(
    "estimator, model",
    [
        (r.AutoEstimator(rtol=0.2), gillespie()),
        (r.MonteCarlo(n_samples=300), CLAMPED),
        (r.MonteCarlo(n_samples=300), gillespie(vectorized=False)),
        (r.MonteCarlo(n_samples=1000), gillespie(rate=1e-6, goal=1)),  # every hit is late
        (
            r.FixedEffortSplitting(n_particles=500),
            gillespie(goal=None, target=lambda x: x[:, 0] >= 6),
        ),
        (r.AdaptiveSplitting(n_particles=500, min_probability=1e-3), gillespie(goal=None)),
    ],
)
def test_a_jump_that_lands_after_the_horizon_is_flagged(estimator, model):
    fitted = estimator.set_params(random_state=0).fit(model)
    threshold = None if model.threshold or model.target else 6
    flagged(lambda: fitted.estimate(threshold), "comes too late")


def test_the_advice_on_late_jumps_works():
    counting = r.MonteCarlo(random_state=0)
    assert_near(counting.fit(gillespie(skips=True)).estimate(), stats.poisson.sf(5, 2))
    meant = gillespie(stop=lambda x: (x[:, 1] > 1) & (x[:, 0] < 6))
    assert_near(counting.fit(meant).estimate(), stats.poisson.sf(4, 2))


def test_a_horizon_in_whole_steps_is_no_late_jump():
    def step(x, rng):
        return x + np.column_stack([rng.random(len(x)) < 0.3, np.ones(len(x))])

    for stop in (lambda x: x[:, 1] >= 5, lambda x: (x[:, 1] >= 5) | (x[:, 0] >= 4)):
        model = r.HittingModel([0.0, 0.0], step, lambda x: x[:, 0], 4, stop=stop)
        assert_near(r.MonteCarlo(random_state=0).fit(model).estimate(), stats.binom.sf(3, 5, 0.3))


@pytest.mark.parametrize(
    "model",
    [
        r.HittingModel(
            [0.0, 0.0],
            lambda x, w: x + w / 2,
            lambda x: x[:, 0],
            2,
            stop=lambda x: (x[:, 0] < -1) | (abs(x[:, 1]) > 1),
            noise_shape=(2,),
        ),
        r.HittingModel(
            {"x": 0.0, "k": 0},
            lambda s, rng: {"x": s["x"] + rng.normal(), "k": s["k"] + 1},
            lambda s: s["x"],
            3,
            stop=lambda s: s["k"] >= 5,
            vectorized=False,
        ),
    ],
    ids=["a strip", "a counter in a dict"],
)
def test_what_is_no_random_clock_is_not_flagged(model):
    assert r.MonteCarlo(n_samples=1000, random_state=0).fit(model).estimate().reliable


def test_noise_that_has_no_effect_at_the_start_is_not_mistaken_for_shared():
    def root(x, t, rng):
        return np.abs(x + 0.1 + np.sqrt(x) * rng.standard_normal(len(x)))

    fitted = r.MonteCarlo(n_samples=5000).fit(walk_with_rng(root, threshold=1))
    assert fitted.estimate().reliable
