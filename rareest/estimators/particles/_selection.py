"""The resampling schemes. Each returns sorted ancestors, and its factor f for the error bar.

f is the share of pairs of particles from different families that the selection leaves intact
on average. Whatever a family gains by chance the others lose, so f = 1 - sum Var(children) / n²,
summed over the families: independent draws lose 1/n of the pairs, and evenly spread ones few.
"""

from collections.abc import Callable

import numpy as np

from rareest._kernels import resampling
from rareest._kernels.random import Stream
from rareest._typing import Array

Selection = tuple[Array, float]


def multinomial(weights: Array, total: float, families: Array, stream: Stream) -> Selection:
    n = len(weights)
    return resampling.multinomial(weights, stream.exponential(n + 1)), 1 - 1 / n


def systematic(weights: Array, total: float, families: Array, stream: Stream) -> Selection:
    ancestors = resampling.systematic(weights, total, stream.uniform(1)[0])
    return ancestors, _measured_factor(weights, total, families, ancestors)


def stratified(weights: Array, total: float, families: Array, stream: Stream) -> Selection:
    ancestors = resampling.stratified(weights, total, stream.uniform(len(weights)))
    return ancestors, _measured_factor(weights, total, families, ancestors)


def residual(weights: Array, total: float, families: Array, stream: Stream) -> Selection:
    """The whole part of each particle's due, and independent draws for the fractions."""
    n = len(weights)
    due = weights * np.float64(n / total)
    counts = due.astype(np.int64)
    n_drawn = n - int(counts.sum())
    fractions = (due - counts).astype(np.float32)
    return _topped_up(counts, fractions, n_drawn, stream), 1 - n_drawn / n**2


def acceptance(weights: Array, total: float, families: Array, stream: Stream) -> Selection:
    """Del Moral's killing: stay with probability w / max w, or else copy a draw by weight."""
    n = len(weights)
    chances = weights / weights.max()
    stays = (stream.uniform(n) < chances).astype(np.int64)
    factor = 1 - (n - np.square(chances, dtype=float).sum()) / n**2
    return _topped_up(stays, weights, n - int(stays.sum()), stream), float(factor)


def _measured_factor(weights: Array, total: float, families: Array, ancestors: Array) -> float:
    """Evenly spread draws leave each family within one child of its due, so f is nearly 1."""
    return 1 - resampling.family_scatter(weights, total, families, ancestors) / len(weights) ** 2


def _topped_up(counts: Array, weights: Array, n_drawn: int, stream: Stream) -> Array:
    drawn = np.empty(0, np.int32)
    if n_drawn:
        drawn = resampling.multinomial(weights, stream.exponential(n_drawn + 1))
    return resampling.merge(counts, drawn)


SCHEMES: dict[str, Callable[[Array, float, Array, Stream], Selection]] = {
    "systematic": systematic,
    "stratified": stratified,
    "residual": residual,
    "multinomial": multinomial,
    "acceptance": acceptance,
    "killing": acceptance,
}
