"""Models, and parts of models, that several test files use."""

import ctypes
from dataclasses import dataclass, field

import numpy as np
from helpers import identity, walk_with_rng
from scipy import stats

import rareest as r
from rareest.models.inputs._reading import as_inputs

# The signature of a compiled function: n, dim, noise_dim, t, x, noise, out, data.
PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int, *[ctypes.c_ssize_t] * 4, *[ctypes.POINTER(ctypes.c_double)] * 3, ctypes.c_void_p
)

# The start holds 24 of the final variance of 25, so a tilt of the steps achieves little.
WIDE_START = r.ChainModel(
    lambda n, rng: rng.normal(0, 24**0.5, n),
    lambda x, t, rng: rng.normal(x, 0.5),
    identity,
    n_steps=4,
    threshold=25,
    reference=stats.norm.sf(5),
)

# One of five draws must make the whole way, each with probability 1e-8.
HUGE_STEP = walk_with_rng(
    lambda x, t, rng: np.maximum(x, rng.pareto(2, len(x))),
    n_steps=5,
    threshold=9999,
    reference=5e-8,
)


def hidden_region(x):
    """The score rises fastest towards a minor region, and the main one lies the other way."""
    return np.maximum(np.where(x[:, 0] > 3.5, x[:, 0] + 1, x[:, 0] / 10), x[:, 1])


@dataclass
class Gambler:
    history: list = field(default_factory=lambda: [1])


def bet(gambler, rng):
    gambler.history.append(gambler.history[-1] + (1 if rng.random() < 0.4 else -1))
    return gambler


def fortune(gambler):
    return gambler.history[-1]


# The gambler's ruin with Python objects as its states.
OBJECTS = r.HittingModel(
    Gambler(), bet, fortune, 5, stop=lambda gambler: fortune(gambler) == 0, vectorized=False
)


def physical(law, z):
    """The values that an input of this law takes where its latent normal is z."""
    column = np.reshape(z, (-1, 1)).astype(float)
    return as_inputs([law]).physical(column).reshape(np.shape(z))
