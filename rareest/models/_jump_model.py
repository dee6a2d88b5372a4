"""Markov processes in continuous time, given by their rates."""

import math
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest._validation import check_count, check_number, check_threshold
from rareest.models._base import Model
from rareest.models._calls import as_function, as_plain_array
from rareest.models._generator import fixed_stream
from rareest.models._goals import Hit
from rareest.models._hitting import LONGEST_PATH
from rareest.models._jumps import NEVER, JumpProcess, JumpStart, JumpStep
from rareest.models._outside_randomness import global_generators_kept
from rareest.models._start import Start, checked_initial
from rareest.models.compiled._functions import Compiled

# The defaults of max_steps. A horizon ends every path, unless the process explodes.
MAX_STEPS = 100_000
MAX_STEPS_WITH_HORIZON = 10_000_000


class JumpModel(Model):
    """The probability that a jump process reaches a threshold, or a target, in time.

    The process is simulated exactly, by Gillespie's method, and durations are in the rates' own
    unit of time. A state whose rates are all 0 is absorbing, and ends its path. One evaluation of
    ``rates`` for one state is one call.

    Parameters
    ----------
    initial : number, array-like or callable
        One state, or ``initial(n, rng)`` returning n of them. If it and ``changes`` are integers,
        NumPy functions get integers.
    rates : callable
        ``rates(x)`` returns the rate of each of the k jumps, in shape (n, k) or as a tuple of k
        columns. It depends on the state alone.
    changes : array-like of shape (k, ...)
        Jump j adds ``changes[j]``, which has the shape of a state.
    score : callable
        ``score(x)`` measures progress towards the event.
    threshold : float, optional
        As for ``HittingModel``.
    horizon : float, optional
        The event must come by this time.
    stop, target : callable, optional
        As for ``HittingModel``. They are first tested after one jump.
    max_steps : int, optional
        A path is given up after this many jumps, and any result that this touches says so. By
        default 100,000, or ten million with a horizon.
    vectorized : bool, default=True
        If False, the functions get one state at a time.
    on_nan, reference : optional
        As for ``HittingModel``.

    References
    ----------
    .. [1] D. T. Gillespie, "Exact stochastic simulation of coupled chemical reactions", Journal of
       Physical Chemistry 81 (1977).

    Examples
    --------
    A queue with arrivals at rate 1 and service at rate 2 grows to 30 within 100 units of time:

    >>> queue = JumpModel(
    ...     0, lambda n: (1.0, 2.0 * (n > 0)), [1, -1], score=lambda n: n, threshold=30, horizon=100
    ... )
    >>> queue
    JumpModel(threshold=30.0, horizon=100.0)
    """

    initial: Any
    rates: Function
    changes: Array
    score: Function
    horizon: float | None
    stop: Function | None
    target: Function | None
    max_steps: int
    _like: Array  # a state of zeros, in the shape and the type that the user's functions take

    def __init__(
        self,
        initial: Any,
        rates: Function,
        changes: Any,
        score: Function,
        threshold: float | None = None,
        *,
        horizon: float | None = None,
        stop: Function | None = None,
        target: Function | None = None,
        max_steps: int | None = None,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        self._set_options(vectorized, on_nan, reference)
        if hasattr(initial, "sort_index") or hasattr(changes, "sort_index"):
            raise TypeError("initial and changes are read by position, so give them as arrays")
        starts_as_array = self._starts_as_array(initial)
        initial = checked_initial(initial, starts_as_array)
        with global_generators_kept():
            start = Start(initial, starts_as_array)
            state = as_plain_array(start.draw(2, fixed_stream()))[0]
        changes = _checked_changes(changes, np.shape(state))
        is_whole = np.asarray(state).dtype.kind in "biu" and changes.dtype.kind in "biu"
        rates = as_function("rates", rates)
        if horizon is not None:
            horizon = check_number("horizon", horizon, 0, ends="(]")
            horizon = horizon if horizon < math.inf else None
        if max_steps is None:
            max_steps = MAX_STEPS if horizon is None else MAX_STEPS_WITH_HORIZON
        self._set(
            initial=initial,
            rates=rates._with_width(len(changes)) if isinstance(rates, Compiled) else rates,
            changes=changes,
            score=as_function("score", score),
            threshold=check_threshold(threshold),
            horizon=horizon,
            stop=None if stop is None else as_function("stop", stop),
            target=None if target is None else as_function("target", target),
            max_steps=min(check_count("max_steps", max_steps), LONGEST_PATH),
            _like=np.zeros(np.shape(state), np.int64 if is_whole else np.float64),
        )

    def _starts_as_array(self, initial: Any) -> bool:
        """A fixed state is an array of numbers, even if the functions take one state at a time."""
        return self.vectorized or not callable(initial)

    def _view(self) -> JumpProcess:
        observers = {"score": self.score, "stop": self.stop or NEVER}
        if self.target is not None:
            observers["target"] = self.target
        flat = self.changes.reshape(len(self.changes), -1)
        step = JumpStep(
            self.rates,
            noise_shape=None,
            is_timed=False,
            vectorized=True,
            on_nan=self.on_nan,
            changes=np.vstack([flat, np.zeros(flat.shape[1])]),
            horizon=self.horizon or math.inf,
            like=self._like,
            takes_all=self.vectorized,
        )
        return JumpProcess(
            Hit(self.threshold, has_target=self.target is not None),
            JumpStart(self.initial, self._starts_as_array(self.initial)),
            step,
            observers=observers,
            max_steps=self.max_steps,
            is_stop_given=self.stop is not None,
        )


def _checked_changes(changes: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.array(changes, order="C")
    except ValueError:
        raise ValueError(f"each of the changes must have a state's shape, {shape}") from None
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"changes must be finite numbers, got {changes!r:.80}")
    if not shape and array.shape[1:] == (1,):
        array = array[:, 0]
    if not (array.ndim and array.size and array.shape[1:] == shape):
        raise ValueError(
            f"changes must have a row for each jump, in a state's shape {shape}; got {array.shape}"
        )
    array.flags.writeable = False
    return array
