"""What the potentials still to come are worth, from each state of a Feynman-Kac model.

Let h_t(x) = E[G_{t+1} ... G_n | x]. Selecting on G_t h_t(x_t) / h_{t-1}(x_{t-1}) favours the
particles that will matter, and leaves the product as it is. log h is fitted backwards in time.

Selection alone cannot remove the variance of a single step's weights. If log(G h) is close to
linear in the step's noise, drawing that noise around the slope does.
"""

from typing import Any

import numpy as np

from rareest._calibration import Learning
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.guides._hinge_network import coordinates_of
from rareest.guides._potentials import FrozenPotential
from rareest.guides._regression import Regression
from rareest.models._process import Process

# For each step of a pilot run: the coordinates before and after it, log G, and the noise.
PilotSteps = list[list[Array]]


def states_table(x: Array) -> Array:
    """A row of coordinates for each state, with 0 for any that is not finite."""
    return np.nan_to_num(coordinates_of(x), posinf=0, neginf=0)


@stored("look-ahead", "gains survivals shifts")
class LookAhead(FrozenPotential):
    """log h_t is the regression ``gains[t]``, plus the log of ``survivals[t]`` where G kills."""

    is_for_a_constant = True

    @one_thread()
    def __init__(self, pilots: list[PilotSteps], process: Process, regressor: Any) -> None:
        self.gains: dict[int, Regression] = {}
        self.survivals: dict[int, Regression] = {}
        self.shifts = np.zeros((process.n_steps, *(process.step.noise_shape or ())))
        for t in reversed(range(process.n_steps)):
            steps = [pilot[t] for pilot in pilots if t < len(pilot)]
            if not steps:  # the pilots had died out
                continue
            before, after, log_potentials, noise = map(np.concatenate, zip(*steps, strict=True))
            worth = log_potentials + self._log_worth(t + 1, after)
            alive = worth > -np.inf
            if not alive.all():
                self.survivals[t] = Regression(before, alive.astype(float), None)
            if alive.sum() >= Learning.FEWEST_ALIVE:
                self._fit_step(t, before[alive], worth[alive], noise[alive], regressor)

    @property
    def n_steps(self) -> int:
        return len(self.shifts)

    def log_worth(self, t: int, x: Array) -> Array:
        """log h_t(x), up to a constant."""
        return self._log_worth(t, states_table(x))

    def _log_worth(self, t: int, states: Array) -> Array:
        worth = self.gains[t].predict(states) if t in self.gains else np.zeros(len(states))
        if t in self.survivals:
            worth += np.log(self.survivals[t].predict(states).clip(Learning.LEAST_SURVIVAL, 1))
        return worth

    def _fit_step(self, t: int, states: Array, worth: Array, noise: Array, regressor: Any) -> None:
        worth = worth - worth.mean()  # a constant changes nothing, and would grow with the horizon
        if noise.shape[1]:
            shift = _slope_on(noise, states, worth)
            self.shifts[t] = shift.reshape(self.shifts.shape[1:])
            worth = worth - noise @ shift
        self.gains[t] = Regression(states, worth, regressor)


def _slope_on(noise: Array, states: Array, worth: Array) -> Array:
    """The slope of ``worth`` on the noise, by least squares on the noise and the states together.

    It is shrunk by its own error, and is 0 unless it stands well above that.
    """
    n, k = noise.shape
    spread = states.std(axis=0)
    standard = (states - states.mean(axis=0))[:, spread > 0] / spread[spread > 0]
    design = np.column_stack([noise, standard, np.ones(n)])
    if n < 2 * design.shape[1]:
        return np.zeros(k)
    coefficients = np.linalg.lstsq(design, worth, rcond=1e-8)[0]
    slope = coefficients[:k]
    squared_error = k * np.var(worth - design @ coefficients) / n
    squared_size = float(slope @ slope)
    if squared_size <= Learning.SHIFT_SIGNIFICANCE * squared_error:
        return np.zeros(k)
    trust = min(1 - squared_error / squared_size, Learning.MOST_TRUST)
    return (slope * trust).clip(-Learning.MOST_SHIFT, Learning.MOST_SHIFT)
