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
from typing import NamedTuple

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.vector import all_finite
from rareest._running import Run
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array, Function
from rareest._validation import check_memory
from rareest.estimators.particles._population import Population
from rareest.models._calls import accepts, as_function, numbers, refuse_unbounded
from rareest.models._process import Process
from rareest.results._parts import AdditiveSums
from rareest.results._sample import WeightedSample

PAIRS = 2**15  # in one call of the user's functions


def check_additive(additive: Function, process: Process, n: int) -> None:
    if not accepts(as_function("additive", additive), 3):
        raise TypeError("additive must take (x_prev, x, t)")
    if process.log_transition is None:
        raise ValueError("additive needs the density of a step: give the model a log_transition")
    if process.goal.at_any_time:
        raise ValueError('additive needs an event on the last state, not event="max"')
    n_bytes = float(n) * process.n_steps * (process.particle_bytes() + 24)
    check_memory(n_bytes, f"additive, which keeps every step of n_particles={n:,},")


@stored("generation", "x log_weights backward parents")
@dataclass
class Generation:
    """The particles of one step, before selection."""

    x: Array
    log_weights: Array
    backward: Array  # T_t
    parents: Array | None  # None where each particle follows the one of its own index


class Block(NamedTuple):
    """Some rows of the matrices B and h."""

    rows: Array  # i
    columns: Array  # j
    kernel: Array
    terms: Array


@dataclass(frozen=True)
class Functional:
    """The user's ``additive``, on the chain that it belongs to."""

    function: Function
    process: Process

    def terms(self, x_prev: Array, x: Array, t: int) -> Array:
        terms = numbers("additive", self.function, self.process.vectorized, x_prev, x, t=t)
        if not all_finite(terms):
            raise ModelError("additive returned NaN or an infinite value")
        return terms

    def log_transitions(self, x_prev: Array, x: Array, t: int) -> Array:
        function = self.process.log_transition
        assert function is not None
        density = numbers("log_transition", function, self.process.vectorized, x_prev, x, t=t)
        refuse_unbounded("log_transition", function, density, x)
        return density

    def blocks(self, before: Generation, now: Generation, t: int, run: Run) -> Iterator[Block]:
        columns = np.flatnonzero(before.log_weights > -np.inf)
        alive = np.flatnonzero(now.log_weights > -np.inf)
        size = max(PAIRS // len(columns), 1)
        for start in range(0, len(alive), size):
            run.budget.require(0)
            rows = alive[start : start + size]
            shape = len(rows), len(columns)
            x_prev = np.tile(before.x[columns], (len(rows), *[1] * (now.x.ndim - 1)))
            x = np.repeat(now.x[rows], len(columns), axis=0)
            log_kernel = self.log_transitions(x_prev, x, t).reshape(shape)
            log_kernel = log_kernel + before.log_weights[columns]
            if not self.process.goal.has_score:
                log_kernel += self.process.observe(x_prev, x, t)[0].reshape(shape)
            top = log_kernel.max(axis=1, keepdims=True)
            if not all_finite(top):
                raise ModelError("log_transition is -inf for a move that step has made")
            kernel = np.exp(log_kernel - top)
            kernel /= kernel.sum(axis=1, keepdims=True)
            yield Block(rows, columns, kernel, self.terms(x_prev, x, t).reshape(shape))


def _upgrade(old: Fields, version: int) -> Fields:
    """Version 1 kept the last generation alone."""
    last = Generation(old["x"], old["log_weights"], old["backward"], None)
    return {"generations": [last], "genealogy": old["genealogy"]}


@stored("smoother", "generations genealogy", version=2, upgrade=_upgrade, formerly="Smoother")
class Smoother:
    def __init__(self, x: Array) -> None:
        self.genealogy = np.zeros(len(x))  # the sum along each particle's own line
        self.generations = [Generation(x, np.zeros(len(x)), np.zeros(len(x)), None)]

    def update(self, additive: Functional, x_prev: Array, population: Population, run: Run) -> None:
        t = population.t
        weights = population.weights
        log_weights = weights.untwisted() if additive.process.goal.has_score else weights.twisted()
        before = self.generations[-1]
        now = Generation(population.x, log_weights, np.zeros(len(log_weights)), population.parents)
        for rows, columns, kernel, terms in additive.blocks(before, now, t, run):
            now.backward[rows] = np.einsum("ij,ij->i", kernel, terms + before.backward[columns])
        lines = self.genealogy if now.parents is None else self.genealogy[now.parents]
        self.genealogy = lines + additive.terms(x_prev, now.x, t)
        self.generations.append(now)

    def sums(self, additive: Functional, sample: WeightedSample, run: Run) -> AdditiveSums:
        backward = self.generations[-1].backward
        process = additive.process
        if len(self.generations) <= process.n_steps or not process.goal.is_stated:
            return AdditiveSums(backward, self.genealogy)
        entries = sample.event().entries
        shares = np.zeros(len(backward))
        shares[entries] = sample.shares(entries)[0]
        return AdditiveSums(backward, self.genealogy, *self._error(additive, shares, run))

    def _error(self, additive: Functional, shares: Array, run: Run) -> tuple[float, float]:
        """The standard error of the mean of T by ``shares``, and its degrees of freedom."""
        n = len(shares)
        mean = np.sum(shares * self.generations[-1].backward)
        future = np.zeros(n)  # each particle's share, times the mean sum of the terms after it
        surprises = []
        for t in range(len(self.generations) - 1, 0, -1):
            before, now = self.generations[t - 1 : t + 1]
            parts = shares * (now.backward - mean) + future
            expected, earlier_shares, earlier_future = np.zeros((3, n))
            for rows, columns, kernel, terms in additive.blocks(before, now, t, run):
                expected[columns] += np.einsum("i,ij->j", parts[rows], kernel)
                earlier_shares[columns] += np.einsum("i,ij->j", shares[rows], kernel)
                earlier_future[columns] += np.einsum("i,ij->j", future[rows], kernel)
                earlier_future[columns] += np.einsum("i,ij,ij->j", shares[rows], kernel, terms)
            found = parts if now.parents is None else np.bincount(now.parents, parts, n)
            surprises.append(found - expected)
            shares = earlier_shares
            future = earlier_future
        surprises.append(future - shares * mean)  # of the initial states

        largest = float(np.abs(surprises).max()) or 1.0
        squares = np.square(np.divide(surprises, largest))
        dof = squares.sum() ** 2 / (np.square(squares).sum() or 1.0)  # Satterthwaite's
        return largest * float(np.sqrt(squares.sum())), float(dof)
