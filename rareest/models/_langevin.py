"""Overdamped Langevin dynamics, by Euler's scheme."""

import math

import numpy as np

from rareest._typing import Array, Function
from rareest._validation import check_number
from rareest.models._calls import as_states, private


class LangevinStep:
    """x - ∇V(x) dt + √(2 dt / beta) w, for standard normals w."""

    def __init__(self, gradient: Function, beta: float, dt: float) -> None:
        if not callable(gradient):
            raise TypeError(f"gradient must be callable, got {gradient!r}")
        self.gradient = gradient
        self.beta = check_number("beta", beta, 0)
        self.dt = check_number("dt", dt, 0)

    def __call__(self, x: Array, noise: Array) -> Array:
        x = np.asarray(x)
        gradient = as_states("gradient", self.gradient, self.gradient(private(x)[()]), x)
        moved = x - self.dt * gradient + math.sqrt(2 * self.dt / self.beta) * noise
        return moved.reshape(x.shape)

    def __repr__(self) -> str:
        return f"Langevin step with beta={self.beta:g}, dt={self.dt:g}"
