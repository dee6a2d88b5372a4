"""From a correlation of the inputs themselves to that of the normals behind them.

By Mehler's formula, two functions of normals with the correlation ρ have the covariance
Σ a_k b_k ρ^k, where a and b are their Hermite coefficients. That is solved for ρ.
"""

import math
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from rareest._typing import Array
from rareest.models.inputs._marginals import Marginal, transform_of

KINDS = ("normal", "pearson", "spearman", "kendall")
Z = np.linspace(-14, 14, 28_001)  # so fine that a discrete law's steps are placed to 1e-3
WEIGHTS = special.softmax(-(Z**2) / 2)
N_TERMS = 120
FAR = 13.0  # a law with a variance has next to none of it beyond this normal score
ROUND_OFF = 1e-6


class Expansion(NamedTuple):
    """An input as a function of its normal score, and that function's Hermite coefficients."""

    values: Array  # standardised, at Z
    coefficients: Array


def normal_correlation(
    given: Array, kind: str, marginals: list[Marginal], keys: list[Any]
) -> Array:
    """The normals' correlation that gives the inputs the ``given`` one of this ``kind``."""
    if kind == "normal":
        return given
    expansions: dict[int, Expansion] = {}

    def expansion(j: int) -> Expansion:
        if id(marginals[j]) not in expansions:
            expansions[id(marginals[j])] = _expansion(marginals[j], kind, keys[j])
        return expansions[id(marginals[j])]

    normal = np.eye(len(given))
    for i, j in combinations(range(len(given)), 2):
        value = float(given[i, j])
        pair = f"inputs {keys[i]!r} and {keys[j]!r}"
        is_smooth = not (marginals[i].is_discrete or marginals[j].is_discrete)
        if abs(value) > 1 + ROUND_OFF:
            raise ValueError(f"the correlation of {pair} must be within -1 and 1, got {value:g}")
        if value == 0:
            continue
        if kind == "kendall" and not is_smooth:
            raise ValueError(
                f"Kendall's τ depends on how ties are counted, and one of {pair} is discrete: use "
                'kind="spearman" or "pearson"'
            )
        if kind == "kendall":
            value = math.sin(math.pi * value / 2)
        elif kind == "spearman" and is_smooth:
            value = 2 * math.sin(math.pi * value / 6)
        else:
            value = _solved(value, expansion(i), expansion(j), pair)
        normal[i, j] = normal[j, i] = value
    return normal


def _expansion(marginal: Marginal, kind: str, key: Any) -> Expansion:
    if marginal.is_constant:
        raise ValueError(f"input {key!r} is a constant, so its correlations must be 0")
    values = transform_of([marginal])(Z[:, None])[:, 0]
    if kind == "spearman":
        values = special.ndtr(marginal.to_normal(values))
    with np.errstate(all="ignore"):
        values = values / np.abs(values).max()
        values = values - WEIGHTS @ values
        terms = WEIGHTS * values**2
        is_settled = terms[np.abs(Z) > FAR].sum() < ROUND_OFF * terms.sum()
    if not is_settled:
        raise ValueError(
            f"input {key!r} has too heavy a tail for a variance, and so for Pearson's correlation: "
            'use kind="spearman" or "kendall"'
        )
    values /= math.sqrt(terms.sum())
    return Expansion(values, _hermite() @ (WEIGHTS * values))


def _solved(wanted: float, first: Expansion, second: Expansion, pair: str) -> float:
    """The ρ at which two inputs have the ``wanted`` correlation. Messages call them ``pair``."""
    # The Fréchet-Hoeffding bounds, at ρ = -1 and at ρ = 1.
    least = WEIGHTS @ (first.values * second.values[::-1])
    most = WEIGHTS @ (first.values * second.values)
    if not least - ROUND_OFF <= wanted <= most + ROUND_OFF:
        raise ValueError(
            f"no joint law gives {pair} the correlation {wanted:g}: with these marginals it lies "
            f"between {least:.3g} and {most:.3g}"
        )
    series = np.polynomial.Polynomial(first.coefficients * second.coefficients)
    side = 1 if wanted > 0 else -1
    bound = most if wanted > 0 else least
    # One high power stands for the terms that were cut off, and makes the series meet the bound.
    # They matter only for discrete laws, and near the bound.
    rest = bound - series(side)

    def excess(rho: float) -> float:
        return series(rho) + rest * abs(rho) ** (3 * N_TERMS) - wanted

    return side if abs(wanted) >= abs(bound) - 1e-12 else optimize.brentq(excess, 0, side)


@cache
def _hermite() -> Array:
    """The orthonormal Hermite polynomials at Z, a row for each degree."""
    rows = [np.ones(len(Z)), Z]
    for k in range(1, N_TERMS):
        rows.append((Z * rows[k] - math.sqrt(k) * rows[k - 1]) / math.sqrt(k + 1))
    return np.array(rows)
