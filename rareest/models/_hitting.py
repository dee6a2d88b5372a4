"""Reaching one set before another."""

from typing import Any, Self

import numpy as np

from rareest._typing import Function
from rareest._validation import check_count, check_number, check_threshold
from rareest.models._calls import as_function
from rareest.models._goals import Hit
from rareest.models._langevin import LangevinStep
from rareest.models._markov import MarkovModel
from rareest.models._process import Process

LONGEST_PATH = 2**31 - 1  # a path's clock has 32 bits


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
    noise_shape : tuple of int, optional
        As for ``ChainModel``.
    max_steps : int, default=100_000
        A path is given up at this length. Any result that this touches says so.
    dt : float, default=1.0
        The time that one step takes, for durations and rates.
    vectorized : bool, default=True
        As for ``ChainModel``.
    on_nan : {"raise", "hit", "miss"}, default="raise"
        A NaN score is an error, or ends the path in the event, or ends it outside.
    reference : float, optional
        The known answer, for your own comparisons.

    Examples
    --------
    A gambler who starts with 1 and wins 40% of the bets reaches 40 before going broke:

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
    _langevin: LangevinStep | None = None
    _is_timed = False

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
            max_steps=min(check_count("max_steps", max_steps), LONGEST_PATH),
            dt=check_number("dt", dt, 0),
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
        """Make the model of overdamped Langevin dynamics, by Euler's scheme.

        A step is x - gradient(x) dt + √(2 dt / beta) w, for standard normals w.

        Parameters
        ----------
        gradient : callable
            ``gradient(x)`` returns the potential's gradient, in the shape of ``x``.
        beta : float
            The inverse temperature.
        dt : float
            The time step.
        initial : state or callable
            As for ``HittingModel``.
        score : callable
            As for ``HittingModel``.
        threshold : float, optional
            As for ``HittingModel``.
        **options
            The other parameters of ``HittingModel``, of which ``stop`` is required.

        Returns
        -------
        HittingModel
            A model that knows its dynamics, so that ``Committor`` can solve it.

        Examples
        --------
        Crossing the double well V(x) = (x² - 1)² from left to right:

        >>> HittingModel.from_langevin(
        ...     lambda x: 4 * x * (x**2 - 1), beta=10, dt=0.01, initial=-0.9,
        ...     score=lambda x: x, threshold=1, stop=lambda x: x <= -1,
        ... )
        HittingModel(noise_shape=(), threshold=1.0)
        """
        step = LangevinStep(gradient, beta, dt)
        if not callable(initial):
            initial = np.asarray(initial, float)[()]
        if "noise_shape" not in options:
            drawn = initial(2, np.random.default_rng(0))[0] if callable(initial) else initial
            options["noise_shape"] = np.shape(drawn)
        model = cls(initial, step, score, threshold, dt=dt, **options)
        return model._with(_langevin=step)

    def _view(self) -> Process:
        observers = {"score": self.score, "stop": self.stop}
        if self.target is not None:
            observers["target"] = self.target
        return Process(
            Hit(self.threshold, has_target=self.target is not None),
            *self._dynamics(),
            observers=observers,
            max_steps=self.max_steps,
            dt=self.dt,
            langevin=self._langevin,
        )
