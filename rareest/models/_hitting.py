"""Reaching one set before another."""

import math
from typing import Any, Self

import numpy as np

from rareest._typing import Array, Function, Outputs
from rareest._validation import check_count, check_number, check_threshold
from rareest.models._calls import as_function, as_states, numbers, private
from rareest.models._markov import MarkovModel


class HittingModel(MarkovModel):
    """The probability that a process reaches a threshold, or a target, before it stops.

    Parameters
    ----------
    initial : state or callable
        As for ``ChainModel``.
    step : callable
        ``step(x, rng)`` returns the population one step later. It does not depend on time.
    score : callable
        ``score(x)`` measures progress towards the event.
    threshold : float, optional
        The event is that the score reaches this, at any time from 0 on. With a ``target`` it is
        only the last level at which paths are split.
    stop : callable
        ``stop(x)`` is True where a path ends in failure to reach the event.
    target : callable, optional
        ``target(x)`` is True where a path ends in the event. Like ``stop``, it is first tested
        after one step. A state that meets both counts as the event.
    max_steps : int
        A path is given up at this length. Any result that this touches says so.
    dt : float
        The time that one step takes, for durations and rates.
    noise_shape, vectorized, reference
        As for ``ChainModel``.
    on_nan : {"raise", "hit", "miss"}
        A NaN score is an error, or ends the path in the event, or ends it outside.

    Examples
    --------
    >>> ruin = HittingModel(
    ...     1, lambda x, rng: x + rng.choice([1, -1], len(x), p=[0.4, 0.6]),
    ...     score=lambda x: x, threshold=40, stop=lambda x: x <= 0,
    ... )
    """

    score: Function
    stop: Function
    target: Function | None
    max_steps: int
    dt: float
    _timed = False

    def __init__(
        self,
        initial: Any,
        step: Function,
        score: Function,
        threshold: float | None = None,
        *,
        stop: Function,
        target: Function | None = None,
        noise_shape: tuple[int, ...] | None = None,
        max_steps: int = 100_000,
        dt: float = 1.0,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        self._set_options(vectorized, on_nan, reference)
        self._set_dynamics(initial, step, noise_shape)
        self._set(
            score=as_function("score", score),
            threshold=check_threshold(threshold),
            stop=as_function("stop", stop),
            target=None if target is None else as_function("target", target),
            max_steps=min(check_count("max_steps", max_steps), 2**31 - 1),
            dt=check_number("dt", dt, 0),
            _observers=("score", "stop") if target is None else ("score", "stop", "target"),
        )

    @classmethod
    def from_langevin(
        cls,
        gradient: Function,
        beta: float,
        dt: float,
        initial: Any,
        score: Function,
        threshold: float | None = None,
        **options: Any,
    ) -> Self:
        """Overdamped Langevin dynamics by Euler's scheme: x - gradient(x) dt + √(2 dt/beta) w.

        ``gradient(x)`` returns the potential's gradient in the shape of ``x``. ``stop`` is
        required, and ``options`` are otherwise those of ``HittingModel``.
        """
        step = LangevinStep(gradient, beta, dt)
        if not callable(initial):
            initial = np.asarray(initial, float)[()]
        if "noise_shape" not in options:
            drawn = initial(2, np.random.default_rng(0))[0] if callable(initial) else initial
            options["noise_shape"] = np.shape(drawn)
        model = cls(initial, step, score, threshold, dt=dt, **options)
        return model._with(_langevin=step)

    def _observe(self, x_prev: Array, x: Array, t: int) -> Outputs:
        functions = [(role, getattr(self, role)) for role in self._observers]
        return tuple(
            self._settled(role, function, numbers(role, function, self.vectorized, x), x)
            for role, function in functions
        )

    def _settled(self, role: str, function: Function, values: Array, x: Array) -> Array:
        """A NaN that is allowed stays, because it ends the path as no infinite score does."""
        return super()._settled(role, function, values, x) if self.on_nan == "raise" else values


class LangevinStep:
    def __init__(self, gradient: Function, beta: float, dt: float) -> None:
        if not callable(gradient):
            raise TypeError(f"gradient must be callable, got {gradient!r}")
        self.gradient = gradient
        self.beta, self.dt = check_number("beta", beta, 0), check_number("dt", dt, 0)

    def __call__(self, x: Array, noise: Array) -> Array:
        x = np.asarray(x)
        slope = as_states("gradient", self.gradient, self.gradient(private(x)[()]), x)
        return (x - self.dt * slope + math.sqrt(2 * self.dt / self.beta) * noise).reshape(x.shape)

    def __repr__(self) -> str:
        return f"Langevin step with beta={self.beta:g}, dt={self.dt:g}"
