"""The mean of a product of potentials along a chain."""

from typing import Any

from rareest._typing import Array, Function, Outputs
from rareest._validation import check_count
from rareest.models._calls import as_function, numbers, refuse_unbounded, settle_nan
from rareest.models._chain import as_density
from rareest.models._markov import MarkovModel


class FeynmanKacModel(MarkovModel):
    """The constant E[G_1 ... G_n], and the path measure that it normalises.

    Parameters
    ----------
    initial, step, n_steps, noise_shape, log_transition, vectorized, reference
        As for ``ChainModel``.
    log_potential : callable
        ``log_potential(x_prev, x, t)`` returns log G_t for each particle; -inf kills it.
    on_nan : {"raise", "miss"}
        A NaN log potential is an error, or kills the particle.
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

    def _observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        values = numbers("log_potential", self.log_potential, self.vectorized, x_prev, x, t=t)
        values = settle_nan("log_potential", self.log_potential, values, x, self.on_nan)
        refuse_unbounded("log_potential", self.log_potential, values, x)
        return (values,)
