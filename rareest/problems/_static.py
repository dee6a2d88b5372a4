"""Static problems."""

import math
from functools import partial

import numpy as np
from scipy import integrate, special, stats

from rareest._typing import Array, Function
from rareest._validation import check_count, check_number
from rareest.models import GibbsModel, StaticModel, series_system
from rareest.problems._compiled import compiled


def linear(dim: int = 10, threshold: float = 5) -> StaticModel:
    """sum(x) / sqrt(dim) >= threshold, for standard normals. By default 2.87e-7."""
    score = compiled("scaled_sum", [check_count("dim", dim) ** -0.5])
    return _known(StaticModel(score, dim, threshold), stats.norm.sf)


def double_cone(dim: int = 20, threshold: float = 0.95) -> StaticModel:
    """|x_1| / |x| >= threshold, for standard normals. By default 4.70e-11."""
    model = StaticModel(compiled("cone_cosine"), check_count("dim", dim, 2), threshold)
    return _known(model, lambda a: stats.beta.sf(max(a, 0) ** 2, 0.5, (dim - 1) / 2))


def exponential_sum(dim: int = 10, threshold: float = 35) -> StaticModel:
    """A sum of standard exponentials. By default 1.82e-7."""
    model = StaticModel(compiled("scaled_sum", [1]), [stats.expon()] * dim, threshold)
    return _known(model, lambda a: stats.gamma.sf(a, dim))


def binomial(dim: int = 100, threshold: float = 35, p: float = 0.1) -> StaticModel:
    """A sum of Bernoulli variables, whose scores tie all the time. By default 1.45e-11."""
    model = StaticModel(compiled("scaled_sum", [1]), [stats.bernoulli(p)] * dim, threshold)
    return _known(model, lambda a: stats.binom.sf(math.ceil(a) - 1, dim, p))


def gaussian_box(
    dim: int = 10, correlation: float = 0.5, low: float = 3, high: float = 4
) -> StaticModel:
    """Equally correlated standard normals, all in [low, high]. By default 8.29e-9."""
    shared = math.sqrt(check_number("correlation", correlation, 0, 1, "[)"))
    own = math.sqrt(1 - correlation)

    def given_factor(z: Array) -> Array:
        inside = special.ndtr((shared * z - low) / own) - special.ndtr((shared * z - high) / own)
        return stats.norm.pdf(z) * inside**dim

    z = np.linspace(-20, 20, 8001)
    inputs = stats.multivariate_normal(np.zeros(dim), correlation + own**2 * np.eye(dim))
    reference = float(integrate.simpson(given_factor(z), x=z))
    return StaticModel(partial(_box_margin, low, high), inputs, 0, reference=reference)


def ball_volume(dim: int = 20) -> StaticModel:
    """The share of the cube [-1, 1]^dim that the unit ball fills. By default 2.46e-8."""
    share = math.exp(dim / 2 * math.log(math.pi / 4) - special.gammaln(dim / 2 + 1))
    return StaticModel(_minus_norm, [stats.uniform(-1, 2)] * dim, -1, reference=share)


def four_branch() -> StaticModel:
    """A series system of four limit states in two normals, with four failure regions: 2.22e-3."""
    branches = [partial(branch, sign) for branch in (_curved, _straight) for sign in (1, -1)]
    return StaticModel.from_limit_state(series_system(*branches), 2, reference=2.222795066e-3)


def harmonic_gibbs(dim: int = 10, beta: float = 20, centre: float = 2) -> GibbsModel:
    """The energy |x - centre|² / 2 under standard normals. By default Z = 1.31e-15."""
    model = GibbsModel(partial(_harmonic, centre), dim, beta)
    log_each = -math.log1p(beta) / 2 - beta * centre**2 / (2 * (1 + beta))
    return model._with(reference=math.exp(dim * log_each))


def _known(model: StaticModel, tail: Function) -> StaticModel:
    return model if model.threshold is None else model._with(reference=float(tail(model.threshold)))


def _box_margin(low: float, high: float, x: Array) -> Array:
    return np.minimum(x.min(axis=1) - low, high - x.max(axis=1))


def _minus_norm(x: Array) -> Array:
    return -np.sqrt(np.einsum("ij,ij->i", x, x))


def _curved(sign: int, x: Array) -> Array:
    return 3 + 0.1 * (x[:, 0] - x[:, 1]) ** 2 + sign * (x[:, 0] + x[:, 1]) / math.sqrt(2)


def _straight(sign: int, x: Array) -> Array:
    return 7 / math.sqrt(2) + sign * (x[:, 0] - x[:, 1])


def _harmonic(centre: float, x: Array) -> Array:
    return np.square(x - centre).sum(axis=1) / 2
