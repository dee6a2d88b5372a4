"""The stream of random numbers, against reference implementations and exact laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import rareest
from rareest._kernels import vector
from rareest._kernels.random import Stream
from rareest.models._generator import restarted
from rareest.results.questions._fit import sample_of

MASK = 2**64 - 1


def stream(seed=0):
    return Stream(np.random.SeedSequence(seed))


def xoshiro(a, b, c, d):
    """xoshiro256++ in Python's own integers."""

    def rotated(x, k):
        return (x << k | x >> (64 - k)) & MASK

    while True:
        yield (rotated((a + d) & MASK, 23) + a) & MASK
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ (b << 17) & MASK, rotated(d ^ b, 45)


def split_mix(key):
    """SplitMix64, which seeds the generators of each page."""
    while True:
        z = key = (key + 0x9E3779B97F4A7C15) & MASK
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        yield z ^ z >> 31


SEED_WORDS = np.random.SeedSequence(0).generate_state(72, np.uint64).tolist()


def words_of(state, rounds):
    """The outputs of 16 interleaved generators, a row for each round."""
    lanes = [xoshiro(*state[lane::16]) for lane in range(16)]
    return np.array([[next(lane) for lane in lanes] for _ in range(rounds)], np.uint64)


def two_pages(key):
    sources = [split_mix(word) for word in key]
    states = [[next(source) for source in sources for _ in range(16)] for _ in range(2)]
    return np.concatenate([words_of(state, 256) for state in states])


def test_the_reference_gives_the_published_outputs():
    words = xoshiro(1, 2, 3, 4)
    assert [next(words) for _ in range(3)] == [41943041, 58720359, 3588806011781223]
    assert next(split_mix(0)) == 0xE220A8397B1DCDAF


def test_words_and_uniforms_match_an_independent_implementation(instruction_set):
    assert np.array_equal(stream().seeds(200).ravel(), words_of(SEED_WORDS[:64], 50).ravel())
    words = two_pages(SEED_WORDS[68:]).ravel()
    assert np.array_equal(stream().uniform(8192), ((words >> 12) + 0.5) / 2**52)
    assert np.allclose(stream().exponential(800), -np.log(stream().uniform(800)), 1e-9, 0)


def test_normals_match_box_muller_by_libm(instruction_set):
    radial, angular = two_pages(SEED_WORDS[64:68]).reshape(256, 2, 16).transpose(1, 0, 2)
    radius = np.sqrt(-2 * np.log(((radial >> 12) + 0.5) / 2**52)) * np.where(angular & 2, -1, 1)
    angle = (((angular >> 12) | 1) / 2**52 - 0.5) * np.pi / 2
    pair = np.where(angular & 1, [np.sin(angle), np.cos(angle)], [np.cos(angle), np.sin(angle)])
    assert np.allclose(stream().normal((256, 2, 16)), (radius * pair).transpose(1, 0, 2), 1e-8, 0)


def test_a_stream_of_version_1_takes_turns_at_one_generator():
    old = stream()
    old.restore(np.array(SEED_WORDS[:64], np.uint64))
    words = words_of(SEED_WORDS[:64], 4)
    first, _, second = old.uniform(10), old.normal(5), old.uniform(22)
    assert np.array_equal(np.append(first, second), ((words[[0, 3]].ravel() >> 12) + 0.5) / 2**52)


def test_every_instruction_set_gives_the_same_bits(instruction_set):
    def work():
        jobs = [
            (rareest.InteractingParticles(n_particles=1003), rareest.problems.optical_fibre()),
            (rareest.AdaptiveSplitting(n_particles=203), rareest.problems.tandem_queue(8)),
            (rareest.AdaptiveSplitting(n_particles=1003), rareest.problems.linear(3, 3)),
        ]
        fits = [estimator.set_params(random_state=0).fit(model) for estimator, model in jobs]
        return np.concatenate(
            [stream().normal(10_001), *(sample_of(f).scores.values for f in fits)]
        )

    found = work()
    vector.use_instruction_set("portable")
    assert np.array_equal(found, work())


def test_normals_are_normal_far_into_both_tails(instruction_set):
    edges = np.arange(-5, 5.01, 0.25)
    source = stream(1)
    counts = np.zeros(len(edges) + 1)
    for _ in range(20):
        cells = np.floor(4 * source.normal(2_000_000) + 21).clip(0, len(edges)).astype(int)
        counts += np.bincount(cells, minlength=len(counts))
    expected = counts.sum() * np.diff(special.ndtr(edges), prepend=0, append=1)
    assert expected.min() > 10
    assert stats.chisquare(counts, expected).pvalue > 1e-4


@pytest.mark.parametrize("lag", [1, 16, 32, 4096])
def test_normals_are_independent_across_lanes_pairs_and_pages(lag):
    x = stream(2).normal(10**6)
    for values in (x, x * x):
        assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4.5 / np.sqrt(len(x))


@given(
    st.lists(st.integers(0, 100) | st.integers(0, 5000), min_size=1, max_size=8),
    st.sampled_from(["normal", "uniform"]),
)
def test_the_stream_does_not_depend_on_how_it_is_cut(sizes, kind):
    draw = getattr(stream(), kind)
    in_parts = np.concatenate([draw(n) for n in sizes])
    at_once = getattr(stream(), kind)(sum(sizes))
    assert np.array_equal(in_parts, at_once)


def test_a_steps_generator_acts_as_numpys_and_follows_its_seed():
    rng = restarted(stream().seeds(1)[0])
    assert isinstance(rng, np.random.Generator)
    first, second = rng.normal(3, 2, (5000, 2)), rng.standard_normal(10_000)
    assert stats.kstest(first.ravel(), stats.norm(3, 2).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(first.ravel(), second)[0, 1]) < 4.5 / np.sqrt(len(second))
    assert rng.normal([0, 100], 1, (600, 2))[:, 1].min() > 90
    assert rng.standard_normal(600, dtype=np.float32).dtype == np.float32
    assert rng.spawn(1)[0].random() != restarted(stream(1).seeds(1)[0]).spawn(1)[0].random()
    assert np.array_equal(restarted(stream().seeds(1)[0]).normal(3, 2, (5000, 2)), first)
