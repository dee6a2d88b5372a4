"""Simulators as users write them: plain NumPy, the natural score, and no help for rareest.

Each ``reference`` comes from outside rareest, by the method named beside it.
"""

import math

import numpy as np
from scipy import integrate, stats

from rareest import ChainModel, CustomInputs, FeynmanKacModel, HittingModel, StaticModel

MEMORY = 0.9  # of the autoregression, whose stationary variance is 1
SHOCK = math.sqrt(1 - MEMORY**2)


def itself(x):
    return x


def first(x):
    return x[:, 0]


def second(x):
    return x[:, 1]


def three_queues():
    """The last and fastest of three queues in a line reaches 15 in a busy period."""

    def step(queues, rng):
        station = rng.choice(4, len(queues), p=[0.1, 0.2, 0.3, 0.4])  # 0 is the outside
        padded = np.pad(queues, [(0, 0), (1, 1)], constant_values=1)
        rows = np.arange(len(queues))
        is_served = padded[rows, station] > 0
        padded[rows, station] -= is_served
        padded[rows, station + 1] += is_served
        return padded[:, 1:-1]

    return HittingModel(
        [1, 0, 0],
        step,
        lambda queues: queues[:, 2],
        15,
        stop=lambda queues: ~queues.any(axis=1),
        reference=8.3819e-9,  # value iteration
    )


def underdamped_well():
    """A particle with inertia crosses a barrier. The score does not show its velocity."""
    dt, friction, beta = 0.1, 0.3, 14.0

    def step(state, t, noise):
        place, velocity = state.T
        force = 4 * place * (1 - place**2) - friction * velocity
        velocity = velocity + dt * force + math.sqrt(2 * friction * dt / beta) * noise
        return np.column_stack([place + dt * velocity, velocity])

    reference = 2.961e-6  # a transfer matrix
    return ChainModel(
        [-1.0, 0.0], step, first, 200, 0.5, event="max", noise_shape=(), reference=reference
    )


def hot_season():
    """The mean of a stationary autoregression over 360 steps."""

    def start(n, rng):
        return rng.standard_normal((n, 1)) * [1.0, 0.0]

    def step(state, t, rng):
        anomaly = MEMORY * state[:, 0] + SHOCK * rng.standard_normal(len(state))
        return np.column_stack([anomaly, state[:, 1] + anomaly / 360])

    return ChainModel(start, step, second, 360, 1.2, reference=5.9984e-8)  # Gaussian


def _autoregression(x, t, noise):
    return MEMORY * x + SHOCK * noise


def long_maximum():
    reference = 8.0081e-7  # Nyström's method
    return ChainModel(
        0.0, _autoregression, itself, 1000, 6, event="max", noise_shape=(), reference=reference
    )


def steady_queue():
    def step(length, t, rng):
        arrives = rng.random(len(length)) < 1 / 3
        return (length + 2 * arrives - 1).clip(0)

    return ChainModel(0, step, itself, 500, 25, reference=2.9802e-8)  # a matrix power


def strong_cloning():
    responses = (1 - MEMORY ** np.arange(1, 301)) / (1 - MEMORY)  # of the sum to each shock
    reference = math.exp(np.square(0.3 * SHOCK * responses).sum() / 2)
    return FeynmanKacModel(
        0.0, _autoregression, lambda _, x, t: 0.3 * x, 300, noise_shape=(), reference=reference
    )


def heavy_claims():
    """An insurer is ruined, nearly always by one claim."""

    def step(deficit, t, rng):
        claims = rng.pareto(2.5, size=deficit.shape)
        return deficit + claims - 1

    return ChainModel(0.0, step, itself, 50, 300, event="max", reference=3.0009e-5)  # convolution


def wide_start():
    return ChainModel(
        lambda n, rng: 2 * rng.standard_normal(n),
        lambda x, t, rng: rng.normal(x, 0.3),
        itself,
        20,
        12.5,
        reference=stats.norm.sf(12.5, scale=math.sqrt(5.8)),
    )


def rank_sum():
    """Of 40 against 40, with a kernel that swaps two ranks."""

    def orders(n, rng):
        return 1 + rng.random((n, 80)).argsort(axis=1)

    def swap(ranks, rng):
        pairs = rng.integers(80, size=(len(ranks), 2))
        np.put_along_axis(ranks, pairs, np.take_along_axis(ranks, pairs[:, ::-1], 1), 1)
        return ranks

    inputs = CustomInputs(orders, kernel=swap)
    reference = 2.0322e-11  # by counting
    return StaticModel(lambda ranks: ranks[:, :40].sum(axis=1), inputs, 2250, reference=reference)


def outbreak(reproduction=0.6, size=120):
    """A subcritical epidemic still infects many. Its final size has Borel's law."""

    def step(state, rng):
        new = rng.poisson(reproduction * state[:, 0])
        return np.column_stack([new, state[:, 1] + new])

    sizes = np.arange(size, 20 * size)
    reference = (stats.poisson.pmf(sizes - 1, reproduction * sizes) / sizes).sum()
    return HittingModel(
        [1, 1], step, second, size, stop=lambda state: state[:, 0] == 0, reference=reference
    )


def harmful_mutation(population=200, fitness=0.96):
    """One copy of a harmful allele takes over a Wright-Fisher population."""

    def share(copies):
        return fitness * copies / (fitness * copies + (population - copies))

    def step(copies, rng):
        return rng.binomial(population, share(copies))

    inner = np.arange(1, population)
    moves = stats.binom.pmf(inner, population, share(inner)[:, None])
    chances = np.linalg.solve(np.eye(len(inner)) - moves, share(inner) ** population)
    return HittingModel(
        1, step, itself, population, stop=lambda copies: copies == 0, reference=chances[0]
    )


def gamma_wear(n_steps=40, limit=130):
    """Wear in gamma steps, at a lognormal rate that each unit has from the start."""

    def start(n, rng):
        return np.column_stack([np.zeros(n), rng.lognormal(0, 0.3, n)])

    def step(state, t, rng):
        state[:, 0] += rng.gamma(0.5, state[:, 1])
        return state

    def given_rate(z):
        return stats.norm.pdf(z) * stats.gamma.sf(limit * math.exp(-0.3 * z), n_steps / 2)

    reference = integrate.quad(given_rate, 0, 12, epsabs=0)[0]
    return ChainModel(start, step, first, n_steps, limit, reference=reference)


SIMULATORS = {
    build.__name__.replace("_", " "): build()
    for build in (
        three_queues,
        underdamped_well,
        hot_season,
        long_maximum,
        steady_queue,
        strong_cloning,
        heavy_claims,
        wide_start,
        rank_sum,
        outbreak,
        harmful_mutation,
        gamma_wear,
    )
}
