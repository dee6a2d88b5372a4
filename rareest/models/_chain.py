"""Events on a Markov chain with a fixed horizon."""

from typing import Any

from rareest._typing import Function
from rareest._validation import check_choice, check_count, check_flag, check_threshold
from rareest.models._calls import as_function
from rareest.models._goals import Exceedance
from rareest.models._markov import MarkovModel, as_density
from rareest.models._path_space import PathSpaceModel
from rareest.models._process import Process
from rareest.models._static import StaticModel


class ChainModel(MarkovModel):
    """The probability that a Markov chain's score ends at or above a threshold.

    Parameters
    ----------
    initial : state or callable
        One state, or ``initial(n, rng)`` returning n of them. The other functions get a
        population ``x`` of n states, called particles. It has shape (n,) if a state is a number,
        and (n, d) if it is a vector of length d.
    step : callable
        ``step(x, t, rng)`` returns the population at time t = 1..n_steps.
    score : callable
        ``score(x)`` returns one number for each particle.
    n_steps : int
        The horizon.
    threshold : float, optional
        The event is ``score >= threshold``. Without one, ask for a tail or a quantile.
    noise_shape : tuple of int, optional
        If given, the last argument of ``step`` is not a generator but standard normals of
        shape ``(n, *noise_shape)``. That is faster, and lets static estimators serve the chain.
    event : {"final", "max"}, default="final"
        Test the score at the last step, or at every time from 0 to ``n_steps``.
    log_transition : callable, optional
        ``log_transition(x_prev, x, t)``, the step's log density, for backward smoothing.
    vectorized : bool, default=True
        If False, the functions get one particle at a time, and a state may be any object.
    on_nan : {"raise", "hit", "miss"}, default="raise"
        A NaN score is an error, counts as above every threshold, or counts as below.
    reference : float, optional
        The known answer, for your own comparisons. No estimator reads it.

    Examples
    --------
    A Gaussian walk from 0 that is at 15 or more after 10 steps:

    >>> walk = ChainModel(
    ...     0.0, lambda x, t, w: x + w, score=lambda x: x, n_steps=10, threshold=15, noise_shape=()
    ... )
    >>> walk
    ChainModel(noise_shape=(), n_steps=10, threshold=15.0, event='final')
    """

    score: Function
    n_steps: int
    event: str
    log_transition: Function | None

    def __init__(
        self,
        initial: Any,
        step: Function,
        score: Function,
        n_steps: int,
        threshold: float | None = None,
        *,
        noise_shape: tuple[int, ...] | None = None,
        event: str = "final",
        log_transition: Function | None = None,
        vectorized: bool = True,
        on_nan: str = "raise",
        reference: float | None = None,
    ) -> None:
        if isinstance(event, str) and event == "min":
            raise ValueError('for event="min", negate the score and the threshold, and use "max"')
        self._set_options(vectorized, on_nan, reference)
        self._set_dynamics(initial, step, noise_shape)
        self._set(
            score=as_function("score", score),
            n_steps=check_count("n_steps", n_steps),
            threshold=check_threshold(threshold),
            event=check_choice("event", event, ("final", "max")),
            log_transition=as_density(log_transition),
        )

    def to_static(self, store_paths: bool = False) -> StaticModel:
        """Write the same event as a static function of all the noise, for any static estimator.

        A random start, and a step that takes ``rng``, get a generator that turns normals into
        their draws. To learn how many those are, such a step is first tried on 16 paths. A
        vectorised one must draw for all its particles, and equally often whatever their states.

        Parameters
        ----------
        store_paths : bool, default=False
            Whether conditional questions get whole paths, and not final states. They replay the
            chain to find them.

        Returns
        -------
        StaticModel
            Each evaluation of it counts as ``n_steps`` calls.

        Raises
        ------
        ModelError
            If the draws cannot be replayed. The message says which.

        Examples
        --------
        A walk of 10 steps in the plane is a function of 20 normals:

        >>> walk = ChainModel(
        ...     [0.0, 0.0], lambda x, t, w: x + w, lambda x: x[:, 0], 10, 15, noise_shape=(2,)
        ... )
        >>> walk.to_static().inputs
        20
        """
        return PathSpaceModel(self, check_flag("store_paths", store_paths))

    def _view(self) -> Process:
        goal = Exceedance(self.threshold, at_any_time=self.event == "max")
        return Process(
            goal,
            *self._dynamics(),
            observers={"score": self.score},
            n_steps=self.n_steps,
            log_transition=self.log_transition,
        )
