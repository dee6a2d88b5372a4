"""The mean of a product of potentials along a chain."""

from typing import Any

from rareest._typing import Function
from rareest._validation import check_count
from rareest.models._calls import as_function
from rareest.models._goals import Constant
from rareest.models._markov import MarkovModel, as_density
from rareest.models._process import PotentialProcess, Process


class FeynmanKacModel(MarkovModel):
    """The constant E[G_1 ... G_n], and the path measure that it normalises.

    Parameters
    ----------
    initial, step : state or callable
        As for ``ChainModel``.
    log_potential : callable
        ``log_potential(x_prev, x, t)`` returns log G_t for each particle; -inf kills it.
    n_steps : int
        The horizon.
    noise_shape, log_transition, vectorized : optional
        As for ``ChainModel``.
    on_nan : {"raise", "miss"}, default="raise"
        A NaN log potential is an error, or kills the particle.
    reference : float, optional
        The known answer, for your own comparisons.

    References
    ----------
    .. [1] P. Del Moral, "Feynman-Kac Formulae", Springer (2004).

    Examples
    --------
    The chance that a walk stays positive:

    >>> import numpy as np
    >>> def alive(x_prev, x, t):
    ...     return np.where(x > 0, 0.0, -np.inf)
    >>> FeynmanKacModel(0.0, lambda x, t, w: x + w, alive, 100, noise_shape=())
    FeynmanKacModel(noise_shape=(), n_steps=100)
    """

    log_potential: Function
    n_steps: int
    log_transition: Function | None

    def __init__(
        self,
        initial: Any,
        step: Function,
        log_potential: Function,
        n_steps: int,
        *,
        noise_shape: tuple[int, ...] | None = None,
        log_transition: Function | None = None,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        self._set_weight_options(vectorized, on_nan, reference)
        self._set_dynamics(initial, step, noise_shape)
        self._set(
            log_potential=as_function("log_potential", log_potential),
            n_steps=check_count("n_steps", n_steps),
            log_transition=as_density(log_transition),
        )

    def _view(self) -> Process:
        return PotentialProcess(
            Constant(),
            *self._dynamics(),
            observers={"log_potential": self.log_potential},
            n_steps=self.n_steps,
            log_transition=self.log_transition,
        )
