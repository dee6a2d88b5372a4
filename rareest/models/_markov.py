"""What chain, hitting and Feynman-Kac models share: a start, a step, and noise to drive it."""

from typing import Any, ClassVar

from rareest._typing import Function
from rareest.models._base import Model
from rareest.models._calls import accepts, as_function
from rareest.models._start import Start, checked_initial
from rareest.models._step import StepFunction, checked_noise_shape


class MarkovModel(Model):
    """A model with an ``initial`` and a ``step``."""

    initial: Any
    step: Function
    noise_shape: tuple[int, ...] | None
    _is_timed: ClassVar[bool] = True  # whether step takes t

    def _set_dynamics(self, initial: Any, step: Any, noise_shape: Any) -> None:
        step = as_function("step", step)
        noise_shape = checked_noise_shape(noise_shape, step)
        arguments = ["x", "t"] if self._is_timed else ["x"]
        arguments.append("rng" if noise_shape is None else "noise")
        if not accepts(step, len(arguments)):
            kind = type(self).__name__
            raise TypeError(f"the step of a {kind} must take ({', '.join(arguments)})")
        initial = checked_initial(initial, self.vectorized)
        self._set(initial=initial, step=step, noise_shape=noise_shape)

    def _dynamics(self) -> tuple[Start, StepFunction]:
        step = StepFunction(
            self.step, self.noise_shape, self._is_timed, self.vectorized, self.on_nan
        )
        return Start(self.initial, self.vectorized), step


def as_density(log_transition: Any) -> Function | None:
    return None if log_transition is None else as_function("log_transition", log_transition)
