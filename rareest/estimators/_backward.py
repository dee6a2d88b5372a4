"""Del Moral, Doucet and Singh's backward estimator, as a forward recursion.

Let T_t(x) be the mean of the additive functional up to t, given that the path is at x. Then

    T_t(x_i) = sum_j B_ij (T_{t-1}(x_j) + h(x_j, x_i, t)),

where B_ij is in proportion to w_j m(x_j, x_i) G_t(x_j, x_i): the chance that x_i came from x_j.

The error bar takes a second pass, backwards. To first order the error is a sum over the steps of
what each parent's children add to the answer, less what they were expected to add. Those terms are
uncorrelated, so their squares add up to the variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.vector import all_finite
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array, Function
from rareest._validation import check_memory
from rareest.estimators._population import Population
from rareest.models import FeynmanKacModel
from rareest.models._calls import accepts, as_function, numbers, refuse_unbounded

PAIRS = 2**15  # in one call of the user's functions


def check_additive(additive: Any, model: Any, n: int) -> None:
    if not accepts(as_function("additive", additive), 3):
        raise TypeError("additive must take (x_prev, x, t)")
    if model.log_transition is None:
        raise ValueError("additive needs the density of a step: give the model a log_transition")
    if getattr(model, "event", None) == "max":
        raise ValueError('additive needs an event on the last state, not event="max"')
    n_bytes = float(n) * model.n_steps * (model._state_bytes() + 24)
    check_memory(n_bytes, f"additive, which keeps every step of n_particles={n:,},")


@storable
@dataclass
class Generation:
    """The particles of one step, before selection."""

    x: Array
    log_weights: Array
    backward: Array  # T_t
    parents: Array | None  # None where each particle follows the one of its own index


@storable
class Smoother:
    """The last generation, with both estimates for each of its particles, and those before it."""

    generations: list[Generation] | None = None  # a run of format version 1 kept none

    def __init__(self, x: Array) -> None:
        self.x, self.log_weights = x, np.zeros(len(x))
        self.backward = self.genealogy = np.zeros(len(x))
        self.generations = [Generation(x, self.log_weights, self.backward, None)]

    def update(
        self, model: Any, additive: Any, run: Run, x_prev: Any, population: Population
    ) -> None:
        x, t, weights = population.x, population.t, population.weights
        is_weighted = isinstance(model, FeynmanKacModel)
        log_weights = weights.twisted() if is_weighted else weights.untwisted()
        before = Generation(self.x, self.log_weights, self.backward, None)
        now = Generation(x, log_weights, np.zeros(len(x)), population.parents)
        for rows, past, kernel, terms in _kernels(model, additive, run, before, now, t):
            now.backward[rows] = np.einsum("ij,ij->i", kernel, terms + before.backward[past])

        lines = self.genealogy if now.parents is None else self.genealogy[now.parents]
        self.genealogy = lines + _terms(additive, model, x_prev, x, t)
        self.x, self.log_weights, self.backward = x, log_weights, now.backward
        if self.generations is not None:
            self.generations.append(now)

    def columns(self) -> dict[str, Array]:
        return {"backward": self.backward, "genealogy": self.genealogy}

    def error(self, model: Any, additive: Any, run: Run, shares: Array) -> tuple[float, float]:
        """The standard error of the mean of ``backward`` by ``shares``, with degrees of freedom."""
        assert self.generations is not None
        n = len(shares)
        mean = np.sum(shares * self.backward)
        future = np.zeros(n)  # each particle's share, times the mean sum of the terms after it
        surprises = []
        for t in range(len(self.generations) - 1, 0, -1):
            before, now = self.generations[t - 1 : t + 1]
            parts = shares * (now.backward - mean) + future
            expected, earlier_shares, earlier_future = np.zeros((3, n))
            for rows, past, kernel, terms in _kernels(model, additive, run, before, now, t):
                expected[past] += np.einsum("i,ij->j", parts[rows], kernel)
                earlier_shares[past] += np.einsum("i,ij->j", shares[rows], kernel)
                earlier_future[past] += np.einsum("i,ij->j", future[rows], kernel)
                earlier_future[past] += np.einsum("i,ij,ij->j", shares[rows], kernel, terms)
            found = parts if now.parents is None else np.bincount(now.parents, parts, n)
            surprises.append(found - expected)
            shares, future = earlier_shares, earlier_future
        surprises.append(future - shares * mean)  # of the initial states

        unit = float(np.abs(surprises).max()) or 1.0
        squares = np.square(np.divide(surprises, unit))
        dof = squares.sum() ** 2 / (np.square(squares).sum() or 1.0)  # Satterthwaite's
        return unit * float(np.sqrt(squares.sum())), float(dof)


def _kernels(
    model: Any, additive: Any, run: Run, before: Generation, now: Generation, t: int
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """B and h in blocks: the rows i, the columns j, and the two matrices."""
    past, present = (np.flatnonzero(g.log_weights > -np.inf) for g in (before, now))
    size = max(PAIRS // len(past), 1)
    for start in range(0, len(present), size):
        run.budget.require(0)
        rows = present[start : start + size]
        x_prev = np.tile(before.x[past], (len(rows), *[1] * (now.x.ndim - 1)))
        x = np.repeat(now.x[rows], len(past), axis=0)
        density = numbers("log_transition", model.log_transition, model.vectorized, x_prev, x, t=t)
        refuse_unbounded("log_transition", model.log_transition, density, x)
        log_kernel = density.reshape(len(rows), -1) + before.log_weights[past]
        if isinstance(model, FeynmanKacModel):
            log_kernel += model._observe(x_prev, x, t)[0].reshape(len(rows), -1)
        top = log_kernel.max(axis=1, keepdims=True)
        if not all_finite(top):
            raise ModelError("log_transition is -inf for a move that step has made")
        kernel = np.exp(log_kernel - top)
        kernel /= kernel.sum(axis=1, keepdims=True)
        yield rows, past, kernel, _terms(additive, model, x_prev, x, t).reshape(len(rows), -1)


def _terms(additive: Function, model: Any, before: Array, after: Array, t: int) -> Array:
    terms = numbers("additive", additive, model.vectorized, before, after, t=t)
    if not all_finite(terms):
        raise ModelError("additive returned NaN or an infinite value")
    return terms
