"""The latent view of a static or a Gibbs model: how the user's own function is called."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.scoring import CompiledScore
from rareest._names import by_name, in_columns, places_of
from rareest._typing import Array, Function, Outputs
from rareest.models._calls import (
    NAN_SCORES,
    as_array,
    call,
    describe,
    numbers,
    particle,
    private,
    refuse_unbounded,
    settle_nan,
    wrong_shape,
)
from rareest.models._failures import surviving
from rareest.models._goals import Goal
from rareest.models._latent import Latent
from rareest.models._outside_randomness import outside_state
from rareest.models._shared_draws import Watch
from rareest.models._systems import System
from rareest.models.compiled._functions import Compiled
from rareest.models.inputs._reading import Inputs


class InputScores(Latent):
    """``sign`` times a user's function of the inputs, which messages know by its ``role``."""

    def __init__(
        self,
        goal: Goal,
        inputs: Inputs,
        function: Function,
        role: str,
        sign: float,
        vectorized: bool,
        on_nan: str,
        on_error: str = "raise",
        gradient: Function | None = None,
    ) -> None:
        self.goal = goal
        self.inputs = inputs
        self.vectorized = vectorized
        self.compiled = vectorized and isinstance(function, Compiled)
        self.is_margin = role == "limit state"
        self._system = function if self.is_margin and isinstance(function, System) else None
        self.is_system = self._system is not None
        self.failed_score = None if on_error == "raise" else NAN_SCORES[on_error]
        self.has_gradient = gradient is not None
        self._function = function
        self._gradient = gradient
        self._role = role
        self._sign = sign
        self._on_nan = on_nan
        self._watch = Watch()

    def scores(self, x: Array) -> Array:
        return self.outputs(x)[0]

    def outputs(self, x: Array) -> Outputs:
        if not self.vectorized or self.compiled or not self._watch.is_due():
            return self._unwatched_outputs(x)
        generators = outside_state(self._function)
        outputs = tuple(output.copy() for output in self._unwatched_outputs(x))
        if outside_state(self._function) != generators:
            name = describe(self._role, self._function)
            self._watch.test(name, lambda rows, *_: self._unwatched_outputs(x[rows])[0], len(x))
        return outputs

    def outputs_far_out(self, x: Array) -> Outputs:
        on_nan = "miss" if self._on_nan == "raise" else self._on_nan
        stand_in = self._stand_in(self.failed_score or -np.inf)
        return surviving(partial(self._called, on_nan=on_nan), x, self.vectorized, stand_in)

    def guide(self, outputs: Outputs) -> Array:
        scores, *margins = outputs
        if self.units is None or self._system is None:
            return scores
        scaled = [table / unit for table, unit in zip(margins, self.units, strict=True)]
        return np.where(np.isfinite(scores), -self._system.combined(scaled), scores)

    def gradients(self, x: Array) -> Array:
        gradient = self._gradient
        assert gradient is not None
        given = self._as_given(x, gradient)
        if self.vectorized:
            table = self._by_input(call("gradient", gradient, len(x), private(given)))
        else:
            table = np.array([self._by_input(gradient(particle(given, i))) for i in range(len(x))])
        if table.shape not in (x.shape, x.shape[1:]):  # one row serves if it is constant
            wrong_shape("gradient", gradient, x.shape, table.shape)
        if not np.isfinite(table).all():
            raise ModelError(f"{describe('gradient', gradient)} is not finite at {given!r}")
        return self._sign * np.broadcast_to(table, x.shape)

    def decoder(self) -> Function | None:
        normals = self.normals
        return None if normals is None or normals.is_standard else normals.physical

    def compiled_score(self) -> CompiledScore | None:
        normals = self.normals
        function = self._function
        if normals is None or not (normals.is_native and self.compiled):
            return None
        assert isinstance(function, Compiled)
        built = function.for_role("score", np.empty((0, normals.dim)))
        if self.is_margin and built.is_condition:
            return None  # which the Python route refuses
        transform = None if normals.is_standard else normals.transform
        return CompiledScore(built.block, transform, self._sign, normals.dim)

    def _unwatched_outputs(self, x: Array) -> Outputs:
        if self.failed_score is None:
            return self._called(x, self._on_nan)
        evaluate = partial(self._called, on_nan=self._on_nan)
        stand_in = self._stand_in(self.failed_score)
        return surviving(evaluate, x, self.vectorized, stand_in, fatal=(ModelError, MemoryError))

    def _called(self, x: Array, on_nan: str) -> Outputs:
        role = self._role
        function = self._function
        given = self._as_given(x, function)
        if self._system is not None:
            margins = self._system.margins(given, self.vectorized)
            values = self._system.combined(margins)
        else:
            margins = ()
            values = numbers(role, function, self.vectorized, given)
        scores = settle_nan(role, function, values if self._sign == 1 else -values, given, on_nan)
        if not self.goal.has_score:  # so it is the logarithm of a weight
            refuse_unbounded(role, function, scores, given)
        return scores, *margins

    def _stand_in(self, score: float) -> Outputs:
        """The outputs of one failed call: this score, and NaN for each of a system's margins."""
        n_tables = len(self._system.functions()) if self._system else 0
        return np.array([score]), *[np.full((1, 1), np.nan)] * n_tables

    def _as_given(self, x: Array, function: Function) -> Any:
        """The points as the function takes them: by any names, unless it is compiled."""
        return x if isinstance(function, Compiled) else by_name(x, self.inputs.names)

    def _by_input(self, result: Any) -> Array:
        """A gradient, with the inputs on its last axis. One by name may leave out its zeros."""
        if hasattr(result, "sort_index") and self.inputs.names is not None:  # from pandas
            result = {name: np.asarray(column) for name, column in result.items()}
        if not isinstance(result, Mapping):
            return as_array("gradient", self._gradient, result, ()).astype(float)
        names = self.inputs.names or ()
        if unknown := result.keys() - places_of(names).keys():
            raise ModelError(f"gradient returned {sorted(map(str, unknown))}, which are no inputs")
        return in_columns(result, names, missing=0.0)
