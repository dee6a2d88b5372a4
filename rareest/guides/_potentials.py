"""Potentials: which particles ``InteractingParticles`` favours on the way to the event.

A potential G_t changes the variance and never the mean, because the final weights undo every
selection. Each gives the *twist* log(G_1 ... G_t) along a particle's line, which for increments
telescopes to a function of the present score.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from sklearn.base import BaseEstimator

from rareest._storage.schemas import stored
from rareest._typing import Array, Function
from rareest._validation import check_number
from rareest.models._calls import numbers, refuse_unbounded
from rareest.models._process import Process


@dataclass(frozen=True)
class Moment:
    """The population just after step t, as a potential sees it."""

    t: int
    x_prev: Array | None  # if the potential asked for it
    x: Array
    score: Array  # made finite; held at the threshold once a maximum has reached it
    first_score: Array | None  # at time 0, if the potential asked for it and it is random
    twist: Array | None  # if it asked: its values at step t - 1, carried through selection


class Twist(NamedTuple):
    """``scale * values``, kept apart to spare a pass where the values are the scores."""

    values: Array
    scale: float = 1.0


class Asks(NamedTuple):
    """Which optional parts of a ``Moment`` a potential needs. Each takes time to carry along."""

    x_prev: bool = False
    first_score: bool = False
    twist: bool = False


class Potential(BaseEstimator):
    """The base of all potentials. The functions below it give other packages its private parts."""

    _asks: ClassVar[Asks] = Asks()

    def _check(self, process: Process) -> None:
        """Refuse bad parameters."""

    def _twist(self, now: Moment) -> Twist:
        raise NotImplementedError


def check_potential(potential: Potential, process: Process) -> None:
    potential._check(process)


def asks_of(potential: Potential) -> Asks:
    return potential._asks


def twist_of(potential: Potential, now: Moment) -> Twist:
    return potential._twist(now)


@stored("value potential", "beta", formerly="ValuePotential")
class ValuePotential(Potential):
    """The potential ``G_t = exp(beta * score(x_t))``.

    Pass it as the ``potential`` of ``InteractingParticles``. It rewards being high at every step,
    so it favours paths that rise early. ``IncrementPotential`` usually does better.

    Parameters
    ----------
    beta : float, default=1.0
        The strength of the selection, in inverse units of the score.

    References
    ----------
    .. [1] P. Del Moral and J. Garnier, "Genealogical particle analysis of rare events", Annals of
       Applied Probability 15 (2005), algorithm 1.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk(n_steps=10, threshold=8)
    >>> potential = rareest.ValuePotential(beta=0.08)
    >>> particles = rareest.InteractingParticles(potential=potential, random_state=0)
    >>> 0.5 < particles.fit(model).estimate().value / model.reference < 2
    True
    """

    _asks = Asks(twist=True)

    def __init__(self, beta: float = 1.0) -> None:
        self.beta = beta

    def _check(self, process: Process) -> None:
        check_number("beta", self.beta)

    def _twist(self, now: Moment) -> Twist:
        assert now.twist is not None
        return Twist(now.twist + self.beta * now.score)


@stored("increment potential", "alpha", formerly="IncrementPotential")
class IncrementPotential(Potential):
    """The potential ``G_t = exp(alpha * (score(x_t) - score(x_{t-1})))``.

    Pass it as the ``potential`` of ``InteractingParticles``. It rewards each rise of the score,
    whenever that comes.

    Parameters
    ----------
    alpha : float, default=1.0
        The tilt. A good one makes the selected paths end near the threshold.

    References
    ----------
    .. [1] P. Del Moral and J. Garnier, "Genealogical particle analysis of rare events", Annals of
       Applied Probability 15 (2005), algorithm 2.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk()
    >>> potential = rareest.IncrementPotential(alpha=1.4)
    >>> particles = rareest.InteractingParticles(potential=potential, random_state=0)
    >>> 0.5 < particles.fit(model).estimate().value / model.reference < 2
    True
    """

    _asks = Asks(first_score=True)

    def __init__(self, alpha: float = 1.0) -> None:
        self.alpha = alpha

    def _check(self, process: Process) -> None:
        check_number("alpha", self.alpha)

    def _twist(self, now: Moment) -> Twist:
        rise = now.score if now.first_score is None else now.score - now.first_score
        return Twist(rise, self.alpha)


class FunctionPotential(Potential):
    """A user's ``log_potential(x_prev, x, t)``."""

    _asks = Asks(x_prev=True, twist=True)

    def __init__(self, function: Function, vectorized: bool) -> None:
        self.function = function
        self.vectorized = vectorized

    def _twist(self, now: Moment) -> Twist:
        values = numbers("potential", self.function, self.vectorized, now.x_prev, now.x, t=now.t)
        refuse_unbounded("potential", self.function, values, now.x)
        assert now.twist is not None
        return Twist(now.twist + values)


class FrozenPotential(Potential):
    """What a ``LearnedPotential`` becomes. It has no parameters, and is its own clone."""

    is_for_a_constant: ClassVar[bool] = False

    @property
    def n_steps(self) -> int:
        raise NotImplementedError

    @classmethod
    def _get_param_names(cls) -> list[str]:
        return []

    def __sklearn_clone__(self) -> Self:
        return self

    def _check(self, process: Process) -> None:
        if process.n_steps != self.n_steps:
            raise ValueError(
                f"potential was fitted to a chain of {self.n_steps} steps, and this one has "
                f"{process.n_steps}: fit a LearnedPotential to it"
            )
        if process.goal.has_score == self.is_for_a_constant:
            raise ValueError(
                "potential was fitted to another kind of model: fit a LearnedPotential"
            )

    def __repr__(self) -> str:
        return "LearnedPotential, fitted"
