"""Del Moral, Doucet and Singh's backward estimator, as a forward recursion.

Let T_t(x) be the mean of the additive functional up to t, given that the path is at x. Then

    T_t(x_i) = sum_j B_ij (T_{t-1}(x_j) + h(x_j, x_i, t)),

where B_ij is in proportion to w_j m(x_j, x_i) G_t(x_j, x_i): the chance that x_i came from x_j.
Only one generation is ever stored.
"""

from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.vector import all_finite
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array, Function
from rareest.estimators._population import Population
from rareest.models import FeynmanKacModel
from rareest.models._calls import accepts, as_function, numbers, refuse_unbounded

PAIRS = 2**15  # in one call of the user's functions


def check_additive(additive: Any, model: Any) -> None:
    if not accepts(as_function("additive", additive), 3):
        raise TypeError("additive must take (x_prev, x, t)")
    if model.log_transition is None:
        raise ValueError("additive needs the density of a step: give the model a log_transition")
    if getattr(model, "event", None) == "max":
        raise ValueError('additive needs an event on the last state, not event="max"')


@storable
class Smoother:
    """The last generation before selection, with both estimates for each of its particles."""

    def __init__(self, x: Array) -> None:
        self.x, self.log_weights = x, np.zeros(len(x))
        self.backward = self.genealogy = np.zeros(len(x))

    def update(
        self, model: Any, additive: Any, run: Run, x_prev: Any, population: Population
    ) -> None:
        x, t, weights = population.x, population.t, population.weights
        is_weighted = isinstance(model, FeynmanKacModel)
        log_weights = weights.twisted() if is_weighted else weights.untwisted()
        past, present = (np.flatnonzero(w > -np.inf) for w in (self.log_weights, log_weights))
        if t == 1 and not callable(model.initial):
            past = past[:1]

        backward, size = np.zeros(len(x)), max(PAIRS // len(past), 1)
        for start in range(0, len(present), size):
            run.budget.require(0)
            rows = present[start : start + size]
            before = np.tile(self.x[past], (len(rows), *[1] * (x.ndim - 1)))
            after = np.repeat(x[rows], len(past), axis=0)
            density = numbers(
                "log_transition", model.log_transition, model.vectorized, before, after, t=t
            )
            refuse_unbounded("log_transition", model.log_transition, density, after)
            log_kernel = density.reshape(len(rows), -1) + self.log_weights[past]
            if is_weighted:
                log_kernel += model._observe(before, after, t)[0].reshape(len(rows), -1)
            top = log_kernel.max(axis=1, keepdims=True)
            if not all_finite(top):
                raise ModelError("log_transition is -inf for a move that step has made")
            kernel = np.exp(log_kernel - top)
            sums = (
                _terms(additive, model, before, after, t).reshape(len(rows), -1)
                + self.backward[past]
            )
            backward[rows] = np.einsum("ij,ij->i", kernel, sums) / kernel.sum(axis=1)

        lines = self.genealogy if population.parents is None else self.genealogy[population.parents]
        self.genealogy = lines + _terms(additive, model, x_prev, x, t)
        self.x, self.log_weights, self.backward = x, log_weights, backward

    def columns(self) -> dict[str, Array]:
        return {"backward": self.backward, "genealogy": self.genealogy}


def _terms(additive: Function, model: Any, before: Array, after: Array, t: int) -> Array:
    terms = numbers("additive", additive, model.vectorized, before, after, t=t)
    if not all_finite(terms):
        raise ModelError("additive returned NaN or an infinite value")
    return terms
