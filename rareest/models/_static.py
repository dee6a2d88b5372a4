"""Functions of random inputs."""

from typing import Any, Self

from rareest._kernels.random import Stream
from rareest._typing import Array, Function, Outputs
from rareest._validation import check_number, check_threshold
from rareest.models._base import Model
from rareest.models._calls import as_function, describe, numbers, refuse_unbounded, settle_nan
from rareest.models._compiled import Compiled
from rareest.models._inputs import Inputs, NormalInputs, as_inputs
from rareest.models._shared_draws import Watch, global_state


class InputModel(Model):
    """A function of inputs. Estimators see ``_sign`` times it, as a score to push upwards."""

    inputs: Any
    _inputs: Inputs
    _function: Function
    _watch: Watch
    _role = "score"
    _sign = 1.0
    _cost = 1  # model calls for each evaluation

    def _set_function(self, function: Any, inputs: Any) -> None:
        self._set(_function=as_function(self._role, function), _inputs=as_inputs(inputs))
        self._set(_watch=Watch())
        self._set(inputs=inputs.copy() if isinstance(inputs, list | dict) else inputs)

    def _scores_of(self, x: Array) -> Array:
        """The scores of physical points."""
        if not self.vectorized or self._compiled or not self._watch.is_due():
            return self._unwatched_scores(x)
        generators = global_state()
        scores = self._unwatched_scores(x).copy()
        if global_state() != generators:
            name = describe(self._role, self._function)
            self._watch.test(name, lambda rows, _: self._unwatched_scores(x[rows]), len(x))
        return scores

    def _unwatched_scores(self, x: Array) -> Array:
        given: Any = x
        if self._inputs._names is not None and not isinstance(self._function, Compiled):
            given = dict(zip(self._inputs._names, x.T, strict=True))
        values = numbers(self._role, self._function, self.vectorized, given)
        scores = values if self._sign == 1 else -values
        scores = settle_nan(self._role, self._function, scores, given, self.on_nan)
        if self._role == "energy":
            refuse_unbounded(self._role, self._function, scores, given)
        return scores

    def _decoder(self) -> tuple[Function | None, tuple[Any, ...] | None]:
        """What turns latent points into those that the user sees, and the columns' names."""
        inputs = self._inputs
        is_plain = not isinstance(inputs, NormalInputs) or inputs._is_standard
        return None if is_plain else inputs._physical, inputs._names


class StaticModel(InputModel):
    """The probability that a function of random inputs reaches a threshold.

    Parameters
    ----------
    score : callable
        ``score(x)`` gets an (n, d) array, or a dict of columns if ``inputs`` is a dict, and
        returns n numbers.
    inputs
        A number d of standard normals; a list or dict of SciPy distributions, in which a plain
        number is a constant; a ``scipy.stats.multivariate_normal``; a ``GaussianCopula``; or
        ``CustomInputs``.
    threshold : float, optional
        The event is ``score >= threshold``. Without one, ask for a tail or a quantile.
    vectorized, on_nan, reference
        As for ``ChainModel``.

    Examples
    --------
    >>> from scipy import stats
    >>> StaticModel(lambda x: x.sum(axis=1), [stats.expon()] * 10, threshold=35)
    StaticModel(threshold=35.0)
    """

    score: Function

    def __init__(
        self,
        score: Function,
        inputs: Any,
        threshold: float | None = None,
        *,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        self._set_options(vectorized, on_nan, reference)
        self._set_function(score, inputs)
        self._set(score=self._function, threshold=check_threshold(threshold))

    @classmethod
    def from_limit_state(
        cls,
        g: Function,
        inputs: Any,
        *,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> Self:
        """The probability of failure, g(X) <= 0. The score is -g, and the threshold 0."""
        function = as_function("limit state", g)
        model = cls(function, inputs, 0, vectorized=vectorized, on_nan=on_nan, reference=reference)
        return model._with(score=_Negated(function), _sign=-1.0, _role="limit state")

    @property
    def _compiled(self) -> bool:
        return self.vectorized and isinstance(self._function, Compiled)


class _Negated:
    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, x: Any) -> Any:
        return -self.function(x)


class GibbsModel(InputModel):
    """The partition function E[exp(-beta * energy(X))].

    Parameters
    ----------
    energy : callable
        Called like a static model's score. An infinite energy is a forbidden state.
    inputs
        As for ``StaticModel``: the reference measure.
    beta : float
        The inverse temperature.
    vectorized, reference
        As for ``ChainModel``.
    on_nan : {"raise", "miss"}
        A NaN energy is an error, or a forbidden state.
    """

    energy: Function
    beta: float
    _role = "energy"
    _sign = -1.0

    def __init__(
        self,
        energy: Function,
        inputs: Any,
        beta: float,
        *,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        self._set_weight_options(vectorized, on_nan, reference)
        self._set_function(energy, inputs)
        self._set(energy=self._function, beta=check_number("beta", beta, 0, ends="[)"))


class Score:
    """The task of scoring latent points, or physical ones."""

    divisible = True

    def __init__(self, model: InputModel, physical: bool = False) -> None:
        self.model, self.physical = model, physical
        self.cost, self.vectorized = model._cost, model.vectorized
        self.compiled = model._compiled

    def draw(self, stream: Stream, n: int) -> None:
        return None

    def __call__(self, x: Array, t: int, random: Array | None) -> Outputs:
        return (self.model._scores_of(x if self.physical else self.model._inputs._physical(x)),)

    def fused(self, stream: Stream, x: Array, t: int, rows: Array | None) -> None:
        return None
