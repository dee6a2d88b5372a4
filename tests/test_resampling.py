"""The kernels that weigh, resample and trace particles, against plain NumPy."""

import numpy as np
import pytest
from helpers import assert_mean
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rareest._kernels import genealogy, resampling
from rareest._kernels.random import Stream
from rareest.estimators.particles._selection import SCHEMES

weight = st.one_of(st.just(0.0), st.floats(2.0**-100, 1, width=32), st.just(1.0))
weight_lists = st.lists(weight, min_size=1, max_size=300).filter(any)
unit = st.one_of(st.floats(2.0**-53, 1 - 2.0**-53), st.sampled_from([2.0**-53, 1 - 2.0**-53]))
round_off = st.sampled_from([1, 1 - 1e-6, 1 + 1e-6])
with_fixture = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_valid(ancestors, weights, n):
    assert len(ancestors) == n
    assert (np.diff(ancestors) >= 0).all() and 0 <= ancestors[0] <= ancestors[-1] < len(weights)
    assert (weights[ancestors] > 0).all()


@with_fixture
@given(weights=weight_lists, u=unit, error=round_off)
def test_systematic_counts_are_within_one_of_their_means(instruction_set, weights, u, error):
    weights, n = np.array(weights, np.float32), len(weights)
    total = weights.sum(dtype=float)
    ancestors = resampling.systematic(weights, total * error, u)
    assert_valid(ancestors, weights, n)
    expected = n * (weights / np.float64(total))
    assert np.abs(np.bincount(ancestors, minlength=n) - expected).max() < 1.001


@given(weight_lists, unit, round_off)
def test_stratified_never_picks_a_zero_weight(weights, u, error):
    weights, n = np.array(weights, np.float32), len(weights)
    ancestors = resampling.stratified(weights, weights.sum(dtype=float) * error, np.full(n, u))
    assert_valid(ancestors, weights, n)


@given(weight_lists, st.lists(st.floats(1e-16, 37), min_size=2, max_size=50))
def test_multinomial_is_a_search_for_sorted_uniforms(weights, spacings):
    weights, spacings = np.array(weights, np.float32), np.array(spacings)
    ancestors = resampling.multinomial(weights, spacings)
    assert_valid(ancestors, weights, len(spacings) - 1)
    edges = np.cumsum(weights, dtype=float) / weights.sum(dtype=float)
    points = np.cumsum(spacings)[:-1] / spacings.sum()
    assert (np.append(0, edges)[ancestors] <= points + 1e-12).all()
    assert (points <= edges[ancestors] + 1e-12).all()


def test_systematic_is_exact_beyond_half_a_million_particles():
    weights = np.tile(np.float32([0, 3, 1, 0]), 200_000)
    counts = np.bincount(resampling.systematic(weights, 800_000.0, 0.5), minlength=len(weights))
    assert np.array_equal(counts, weights)


def test_no_positive_weight_is_refused():
    with pytest.raises(ValueError, match="no weight is positive"):
        resampling.systematic(np.zeros(3, np.float32), 0.0, 0.5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_is_unbiased(scheme):
    weights = np.float32([0.31, 0, 1, 0.07, 0.53, 0.901, 0])
    families = np.arange(7, dtype=np.int32)
    total = weights.sum(dtype=float)
    stream = Stream(np.random.SeedSequence(0))
    draws = [SCHEMES[scheme](weights, total, families, stream)[0] for _ in range(4000)]
    assert_mean([np.bincount(draw, minlength=7) for draw in draws], 7 * weights / total)


@with_fixture
@given(logs=st.lists(st.one_of(st.floats(-2000, 2000), st.just(-np.inf)), min_size=1, max_size=600))
def test_weights_are_exponentials(instruction_set, logs):
    logs = np.array(logs)
    weights, offset, total, squares = resampling.weigh(logs, 2.0, np.ones(len(logs)), 3.0)
    rows = np.arange(len(logs), dtype=np.int32) // 2
    steps = np.arange(len(logs), dtype=float)
    gathered = resampling.weigh(logs, 2.0, steps, 3.0, rows)[0]
    assert np.array_equal(gathered, resampling.weigh(logs, 2.0, steps[rows], 3.0)[0])
    if logs.max() == -np.inf:
        assert offset == -np.inf
    else:
        exact = np.exp(2 * logs - 3 - offset)
        assert np.allclose(weights, exact, 1e-5, 1e-37)
        assert np.allclose([total, squares], [exact.sum(), exact @ exact], 1e-5)


@pytest.mark.parametrize("shape", [(), (2,), (3, 2)])
@pytest.mark.parametrize("dtype", [float, np.int32, np.int8, complex])
def test_take_equals_numpys_indexing(instruction_set, shape, dtype):
    rng = np.random.default_rng(0)
    x = rng.integers(100, size=(50, *shape)).astype(dtype)
    rows = rng.integers(50, size=37, dtype=np.int32)
    assert np.array_equal(resampling.take(x, rows), x[rows])


@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 4), st.floats(0, 1)), min_size=1, max_size=20
    )
)
def test_family_variance_is_the_sum_over_pairs(entries):
    terms, families, excess = map(np.array, zip(*entries, strict=True))
    first = np.minimum.outer(np.arange(len(terms)), np.arange(len(terms)))
    pairs = np.outer(terms, terms) * (1 - (1 + excess[first]) * (families[:, None] != families))
    variance, sums = genealogy.family_variance(
        terms, families.astype(np.int32), excess, np.zeros(5, np.int32)
    )
    assert variance == pytest.approx(pairs.sum(), abs=1e-10)
    assert np.allclose(np.sort(sums), np.sort(np.bincount(families, terms)[np.unique(families)]))


@given(st.data())
def test_pruning_keeps_exactly_the_lines_of_the_tips(data):
    n = data.draw(st.integers(1, 40))
    parents = np.array([data.draw(st.integers(-1, i - 1)) for i in range(n)])
    tips = np.array(data.draw(st.lists(st.integers(0, n - 1), min_size=1, max_size=5)))

    def line(node):
        return [] if node < 0 else [*line(parents[node]), node]

    expected = [node for tip in tips for node in line(tip)]
    packed = parents.copy()
    number = genealogy.prune(packed, tips)
    kept = np.flatnonzero(number >= 0)
    assert set(kept) == set(expected)
    packed = packed[: len(kept)]
    ends = np.cumsum(genealogy.depths(packed)[number[tips]])
    assert kept[genealogy.lines(packed, number[tips], ends)].tolist() == expected
