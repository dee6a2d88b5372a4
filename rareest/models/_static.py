"""Functions of random inputs."""

from typing import Any, Self

from rareest._typing import Function
from rareest._validation import check_number, check_threshold
from rareest.models._base import Model
from rareest.models._calls import as_function
from rareest.models._goals import Constant, Exceedance, Goal
from rareest.models._latent import InputScores, Latent
from rareest.models.inputs._reading import Inputs, as_inputs


class InputModel(Model):
    """Estimators see ``_sign`` times the function, as a score to push upwards."""

    inputs: Any
    _inputs: Inputs
    _function: Function
    _role = "score"
    _sign = 1.0

    def _set_function(self, function: Any, inputs: Any) -> None:
        self._set(_function=as_function(self._role, function), _inputs=as_inputs(inputs))
        self._set(inputs=inputs.copy() if isinstance(inputs, list | dict) else inputs)
        self._set(_sign=self._sign)

    def _view_with(self, goal: Goal) -> Latent:
        return InputScores(
            goal, self._inputs, self._function, self._role, self._sign, self.vectorized, self.on_nan
        )


class StaticModel(InputModel):
    """The probability that a function of random inputs reaches a threshold.

    Parameters
    ----------
    score : callable
        ``score(x)`` gets an (n, d) array, or a dict of columns if ``inputs`` is a dict, and
        returns n numbers.
    inputs : int, list, dict or distribution
        A number d of standard normals; a list or dict of SciPy distributions, in which a plain
        number is a constant; a ``scipy.stats.multivariate_normal``; a ``GaussianCopula``; or
        ``CustomInputs``.
    threshold : float, optional
        The event is ``score >= threshold``. Without one, ask for a tail or a quantile.
    vectorized : bool, default=True
        If False, the score gets one point at a time.
    on_nan : {"raise", "hit", "miss"}, default="raise"
        A NaN score is an error, counts as above every threshold, or counts as below.
    reference : float, optional
        The known answer, for your own comparisons. No estimator reads it.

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
        """Make the model of a failure, g(X) <= 0.

        Parameters
        ----------
        g : callable
            The limit state. It is called like a score, and returns a margin.
        inputs, vectorized, on_nan, reference : optional
            As for ``StaticModel``.

        Returns
        -------
        StaticModel
            Its score is -g, and its threshold 0.

        Examples
        --------
        >>> import rareest
        >>> inputs = {"strength": rareest.lognormal(10, 1), "load": rareest.gumbel(3, 0.5)}
        >>> StaticModel.from_limit_state(lambda x: x["strength"] - x["load"], inputs)
        StaticModel(threshold=0.0)
        """
        function = as_function("limit state", g)
        model = cls(function, inputs, 0, vectorized=vectorized, on_nan=on_nan, reference=reference)
        return model._with(score=_Negated(function), _sign=-1.0, _role="limit state")

    def _view(self) -> Latent:
        return self._view_with(Exceedance(self.threshold))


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
    inputs : int, list, dict or distribution
        As for ``StaticModel``: the reference measure.
    beta : float
        The inverse temperature.
    vectorized : bool, default=True
        If False, the energy gets one point at a time.
    on_nan : {"raise", "miss"}, default="raise"
        A NaN energy is an error, or a forbidden state.
    reference : float, optional
        The known answer, for your own comparisons.

    Examples
    --------
    >>> GibbsModel(lambda x: ((x - 1) ** 4).sum(axis=1), inputs=20, beta=50)
    GibbsModel(beta=50.0)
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

    def _view(self) -> Latent:
        return self._view_with(Constant(beta=self.beta))
