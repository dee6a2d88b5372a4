"""What the race needs to know of a method, and what a method may know of the problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rareest._typing import Array
from rareest.estimators._base import Estimator
from rareest.guides._learned_importance import dim_of
from rareest.models._views import Views

RUN_BYTES = 2**27  # of states in one run; beyond that, more runs are added instead
RECORDS_A_PATH = 100  # a path that stops keeps the states at which it rose
MOST_PARTICLES = 10**6
MOST_DRAWS = 2 * 10**8  # in one run of plain Monte Carlo, whose memory is bounded
FEW_INPUTS = 20  # up to which a surrogate can be learned, and scouts can check a proposal


@dataclass(frozen=True)
class ProblemFacts:
    """What is known of the problem when a method asks to enter."""

    views: Views
    depth: float  # -log P, by the best answer so far
    sweep_calls: float  # of the pilot run that sets the score's windows
    n_inputs: float  # of the model or its noise; infinite while that is not known
    witnesses: Array | None = None  # the inputs at some points of the event, of several families
    is_tabulated: bool = False  # tilted rates have an answer, and so have tried every route

    @property
    def n_steps(self) -> int:
        """The calls of one draw, at least."""
        process = self.views.process
        return self.views.own.cost if process is None else max(process.n_steps, 1)


# The size of the largest run.


def most_particles(views: Views, states_each: int = 1) -> int:
    return min(RUN_BYTES // (views.own.particle_bytes() * states_each), MOST_PARTICLES)


def most_paths(views: Views) -> int:
    return most_particles(views, RECORDS_A_PATH if paths_stop(views) else 1)


def most_draws(views: Views) -> int:
    return MOST_DRAWS if has_event(views) and not paths_stop(views) else most_particles(views)


@dataclass(frozen=True)
class MethodSpec:
    """An estimator, how to build it at a given size, and the terms on which it races."""

    estimator: type[Any]
    size: str  # the parameter that sets the size n; "rtol" is set to 1 / √n
    first_size: int
    suits: Callable[[Views], bool] = lambda views: True
    entry: Callable[[ProblemFacts], float] = lambda facts: 0.0  # the calls before its first answer
    largest: Callable[[Views], int] = most_particles  # the size of one run
    options: Callable[[int, Views], dict[str, Any]] = lambda n, views: {}  # that go with a size
    on_noise: bool = False  # it sees a chain as a function of its noise

    # When it enters, and when it wins.
    opens: bool = False  # of the methods that may open the race, the cheapest to enter does
    share: float = 0.3  # it enters if its entry is at most this share of the leader's calls to go
    favour: float = 1.0  # it wins even at this many times the cost, for being safer
    loosest: float = math.inf  # it needs this relative error, even if rtol is larger
    if_costly: bool | None = None  # True: it races only if calls are dear. False: only if not
    is_witness: bool = False  # its points of the event can test a proposal
    needs_witness: bool = False  # it may miss a region, so such a method must confirm it

    # What its runs hand on to each other.
    guide: str | None = None  # the parameter that one fit learns and the later ones reuse
    learner: type[Any] | None = None  # the class of that parameter in the first fit
    attempt: int = 1  # at learning its guide
    tuned: str | None = None  # a parameter that each heat tunes, and the final takes from the last

    @property
    def name(self) -> str:
        name = self.estimator.__name__
        if self.learner is not None:
            name += f" with {self.learner.__name__}"
        if self.attempt > 1:
            name += f" (attempt {self.attempt})"
        if self.on_noise:
            name += " on the noise"
        return name

    @property
    def sizes_itself(self) -> bool:
        return self.size == "rtol"

    def sized(self, n: int, views: Views, guide: Any = None) -> Estimator:
        parameters = self._parameters(n, views)
        if guide is None and self.learner is not None:
            guide = self.learner()
        if self.guide is not None and guide is not None:
            parameters[self.guide] = guide
        return self.estimator(**parameters)

    def call(self, n: int, views: Views, n_runs: int = 1) -> str:
        """The line of Python that runs it."""
        arguments = [f"{name}={value}" for name, value in self._parameters(n, views).items()]
        if self.learner is not None:
            arguments.append(f"{self.guide}=rareest.{self.learner.__name__}()")
        text = f"rareest.{self.estimator.__name__}({', '.join(arguments)})"
        if n_runs > 1:
            text = f"rareest.Replicated({text}, n_runs={n_runs})"
        return f"{text}.fit({'model.to_static()' if self.on_noise else 'model'})"

    def value_of(self, n: int) -> float:
        """The value of the parameter ``size``. An rtol is rounded down to six decimals."""
        return math.floor(1e6 * n**-0.5 + 1e-6) / 1e6 if self.sizes_itself else n

    def most(self, views: Views) -> int:
        """The size of the largest run."""
        return max(self.largest(views), self.first_size)

    def _parameters(self, n: int, views: Views) -> dict[str, Any]:
        return {self.size: self.value_of(n), **self.options(n, views)}


# Which models a method suits.


def paths_stop(views: Views) -> bool:
    return views.process is not None and not views.process.has_horizon


def is_chain(views: Views) -> bool:
    return views.process is not None and views.process.has_horizon


def is_movable(views: Views) -> bool:
    return views.process is None and views.latent().inputs.is_movable


def has_event(views: Views) -> bool:
    return views.goal.has_score and views.goal.is_stated


def is_chain_event(views: Views) -> bool:
    return is_chain(views) and has_event(views)


def is_decided_at_the_end(views: Views) -> bool:
    """For a maximum, a learned potential does no better than the same guide in an ensemble."""
    goal = views.goal
    return is_chain(views) and goal.is_stated and not (goal.has_score and goal.at_any_time)


def is_path_event(views: Views) -> bool:
    return views.process is not None and has_event(views)


def may_hide_routes(views: Views) -> bool:
    """Whether paths that stop have other ways to the event than along the score."""
    process = views.process
    if process is None or not (paths_stop(views) and has_event(views)):
        return False
    return dim_of(process) - process.has_clock > 1


def has_rates(views: Views) -> bool:
    return views.process is not None and views.process.has_clock and has_event(views)


def is_static_event(views: Views) -> bool:
    """Whether the model is static, its inputs come from normals, and its threshold is finite."""
    is_static = views.process is None and views.latent().normals is not None
    return is_static and has_event(views) and math.isfinite(views.goal.last_level)


def has_few_inputs(views: Views) -> bool:
    return is_static_event(views) and views.latent().dim <= FEW_INPUTS


def has_many_inputs(views: Views) -> bool:
    return is_static_event(views) and not has_few_inputs(views)
