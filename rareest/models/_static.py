"""Functions of random inputs."""

from typing import Any, Self

from rareest._typing import Function
from rareest._validation import check_choice, check_number, check_threshold
from rareest.models._base import Model
from rareest.models._calls import NAN_SCORES, as_function
from rareest.models._goals import Constant, Exceedance, Goal
from rareest.models._input_scores import InputScores
from rareest.models._latent import Latent
from rareest.models.inputs._reading import Inputs, as_inputs


class InputModel(Model):
    """What static and Gibbs models share: a function of random inputs.

    Estimators see ``_sign`` times the function, as a score to push upwards.
    """

    inputs: Any
    _inputs: Inputs
    _function: Function
    _role = "score"  # what messages call the function
    _sign = 1.0

    def _set_function(self, function: Any, inputs: Any) -> None:
        self._set(
            _function=as_function(self._role, function),
            _inputs=as_inputs(inputs),
            inputs=inputs.copy() if isinstance(inputs, list | dict) else inputs,
            _sign=self._sign,  # onto the instance, from which the settings are read
        )

    def _view_with(self, goal: Goal, **options: Any) -> Latent:
        return InputScores(
            goal,
            self._inputs,
            self._function,
            role=self._role,
            sign=self._sign,
            vectorized=self.vectorized,
            on_nan=self.on_nan,
            **options,
        )


class StaticModel(InputModel):
    """The probability that a function of random inputs reaches a threshold.

    Parameters
    ----------
    score : callable
        ``score(x)`` gets an (n, d) array, or a dict of columns if ``inputs`` is a dict, and
        returns n numbers.
    inputs : int, list, dict or distribution
        The law of the inputs, in one of three forms:

        - A number d, for d independent standard normals.
        - A list or dict of distributions from SciPy, OpenTURNS or ``from_data``. An item may also
          be a number, for a constant; a function of the earlier inputs that returns a
          distribution, for a conditional law; or a list or a joint law, for a vector.
        - One joint law: a ``GaussianCopula`` or ``StudentCopula``; SciPy's
          ``multivariate_normal``, ``multivariate_t`` or ``gaussian_kde``; a distribution from
          OpenTURNS; or ``CustomInputs``.
    threshold : float, optional
        The event is ``score >= threshold``. Without one, ask for a tail or a quantile.
    vectorized : bool, default=True
        If False, the score gets one point at a time.
    on_nan : {"raise", "hit", "miss"}, default="raise"
        A NaN score is an error, counts as above every threshold, or counts as below.
    reference : float, optional
        The known answer, for your own comparisons. No estimator reads it.
    gradient : callable, optional
        The score's gradient with respect to the inputs, for ``FORM``, ``SORM`` and
        ``LineSampling``. It is called like the score, returns an (n, d) array or a dict by name,
        and counts as one call.
    on_error : {"raise", "hit", "miss"}, default="raise"
        An exception from one call ends the fit, counts as above every threshold, or counts as
        below. The estimate's ``failed_share`` says how much rests on such calls.

    Examples
    --------
    >>> from scipy import stats
    >>> StaticModel(lambda x: x.sum(axis=1), [stats.expon()] * 10, threshold=35)
    StaticModel(threshold=35.0)
    """

    score: Function
    gradient: Function | None = None
    on_error = "raise"

    def __init__(
        self,
        score: Function,
        inputs: Any,
        threshold: float | None = None,
        *,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
        gradient: Function | None = None,
        on_error: str = "raise",
    ) -> None:
        self._set(**_solver_options(gradient, on_error))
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
        gradient: Function | None = None,
        on_error: str = "raise",
    ) -> Self:
        """Make the model of a failure, g(X) <= 0.

        Parameters
        ----------
        g : callable
            The limit state. It is called like a score, and returns a margin.
        inputs : int, list, dict or distribution
            As for ``StaticModel``.
        vectorized, on_nan, reference, gradient, on_error : optional
            As for ``StaticModel``. The gradient is that of g.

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
        model = model._with(**_solver_options(gradient, on_error))
        return model._with(score=_Negated(function), _sign=-1.0, _role="limit state")

    def _view(self) -> Latent:
        goal = Exceedance(self.threshold)
        return self._view_with(goal, on_error=self.on_error, gradient=self.gradient)


def _solver_options(gradient: Function | None, on_error: str) -> dict[str, Any]:
    return {
        "gradient": None if gradient is None else as_function("gradient", gradient),
        "on_error": check_choice("on_error", on_error, NAN_SCORES),
    }


class _Negated:
    """Minus a function. Unlike a lambda, it can be pickled."""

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
