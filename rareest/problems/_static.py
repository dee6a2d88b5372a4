"""Static problems."""

import math
from functools import partial

import numpy as np
from scipy import integrate, special, stats

from rareest._typing import Array, Function
from rareest._validation import check_count, check_number
from rareest.models import GibbsModel, StaticModel, series_system
from rareest.models._base import with_attributes
from rareest.problems._compiled import compiled


def linear(dim: int = 10, threshold: float = 5) -> StaticModel:
    """Make the event sum(x) / sqrt(dim) >= threshold, for standard normals.

    Parameters
    ----------
    dim : int, default=10
        The number of inputs.
    threshold : float, default=5
        The reliability index.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 2.87e-7.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.linear()
    >>> fitted = rareest.CrossEntropy(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    score = compiled("scaled_sum", [check_count("dim", dim) ** -0.5])
    return _with_reference(StaticModel(score, dim, threshold), stats.norm.sf)


def double_cone(dim: int = 20, threshold: float = 0.95) -> StaticModel:
    """Make the event abs(x[0]) / norm(x) >= threshold, for standard normals.

    Parameters
    ----------
    dim : int, default=20
        The number of inputs.
    threshold : float, default=0.95
        The cosine of the cone's half angle.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 4.70e-11.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.double_cone(threshold=0.8)
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = StaticModel(compiled("cone_cosine"), check_count("dim", dim, 2), threshold)
    return _with_reference(model, lambda a: stats.beta.sf(max(a, 0) ** 2, 0.5, (dim - 1) / 2))


def exponential_sum(dim: int = 10, threshold: float = 35) -> StaticModel:
    """Make the event that a sum of standard exponentials reaches a level.

    Parameters
    ----------
    dim : int, default=10
        The number of inputs.
    threshold : float, default=35
        The level of the event.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 1.82e-7.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.exponential_sum()
    >>> fitted = rareest.CrossEntropy(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = StaticModel(compiled("scaled_sum", [1]), [stats.expon()] * dim, threshold)
    return _with_reference(model, lambda a: stats.gamma.sf(a, dim))


def binomial(dim: int = 100, threshold: float = 35, p: float = 0.1) -> StaticModel:
    """Make a sum of Bernoulli variables, whose scores tie all the time.

    Parameters
    ----------
    dim : int, default=100
        The number of inputs.
    threshold : float, default=35
        The level of the event.
    p : float, default=0.1
        The chance of a one.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 1.45e-11.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.binomial(dim=20, threshold=10)
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = StaticModel(compiled("scaled_sum", [1]), [stats.bernoulli(p)] * dim, threshold)
    return _with_reference(model, lambda a: stats.binom.sf(math.ceil(a) - 1, dim, p))


def gaussian_box(
    dim: int = 10, correlation: float = 0.5, low: float = 3, high: float = 4
) -> StaticModel:
    """Make the event that equally correlated standard normals all lie in an interval.

    Parameters
    ----------
    dim : int, default=10
        The number of inputs.
    correlation : float, default=0.5
        Of any two.
    low, high : float, default=3 and 4
        The interval's ends.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 8.29e-9.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_box(dim=3)
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    # Each input is shared * z + own * (a normal of its own), so given z they are independent.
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
    """Make the share of the cube [-1, 1]^dim that the unit ball fills.

    Parameters
    ----------
    dim : int, default=20
        The number of inputs.

    Returns
    -------
    StaticModel
        With the defaults, its ``reference`` is 2.46e-8.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.ball_volume(dim=12)
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    share = math.exp(dim / 2 * math.log(math.pi / 4) - special.gammaln(dim / 2 + 1))
    return StaticModel(_minus_norm, [stats.uniform(-1, 2)] * dim, -1, reference=share)


def four_branch() -> StaticModel:
    """Make a series system of four limit states in two normals, with four failure regions.

    Returns
    -------
    StaticModel
        Its ``reference`` is 2.22e-3.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.four_branch()
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    branches = [partial(branch, sign) for branch in (_curved, _straight) for sign in (1, -1)]
    return StaticModel.from_limit_state(series_system(*branches), 2, reference=2.222795066e-3)


def harmonic_gibbs(dim: int = 10, beta: float = 20, centre: float = 2) -> GibbsModel:
    """Make the partition function of the energy norm(x - centre)² / 2, under standard normals.

    Parameters
    ----------
    dim : int, default=10
        The number of inputs.
    beta : float, default=20
        The inverse temperature.
    centre : float, default=2
        Of the well, in each coordinate.

    Returns
    -------
    GibbsModel
        With the defaults, its ``reference`` is 1.31e-15.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.harmonic_gibbs(dim=2)
    >>> fitted = rareest.TemperedSMC(random_state=0).fit(model)
    >>> 0.5 < fitted.estimate().value / model.reference < 2
    True
    """
    model = GibbsModel(partial(_harmonic, centre), dim, beta)
    log_each = -math.log1p(beta) / 2 - beta * centre**2 / (2 * (1 + beta))
    return with_attributes(model, reference=math.exp(dim * log_each))


def _with_reference(model: StaticModel, tail: Function) -> StaticModel:
    """``tail`` is the exact P(score >= a), as a function of a."""
    if model.threshold is None:
        return model
    return with_attributes(model, reference=float(tail(model.threshold)))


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
