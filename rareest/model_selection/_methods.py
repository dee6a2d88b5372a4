"""The methods in ``AutoEstimator``'s race. A new one is one more entry of ``METHODS``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._calibration import Proposal
from rareest._typing import Array
from rareest.estimators import (
    AdaptiveSplitting,
    CrossEntropy,
    InteractingParticles,
    MonteCarlo,
    TemperedSMC,
    WeightedEnsemble,
)
from rareest.estimators._base import Estimator, can_serve
from rareest.guides._learned_importance import LearnedImportance, dim_of
from rareest.guides._learned_potential import LearnedPotential
from rareest.models._views import Views

RUN_BYTES = 2**27  # of states in one run; beyond that, more runs are added instead
RECORDS_A_PATH = 100  # a path that stops keeps the states at which it rose
MOST_PARTICLES = 10**6
MOST_DRAWS = 2 * 10**8  # in one run of plain Monte Carlo, whose memory is bounded
N_SWEEPS = 5  # that learn a guide
N_SPLIT = 200  # paths in the first run of adaptive splitting
HALF_NORMAL_MEDIAN = 0.6745
RARE = math.log(1e3)  # the depth from which a small run may miss a whole route


@dataclass(frozen=True)
class Course:
    """What is known of the problem when a method asks to enter."""

    views: Views
    depth: float  # -log P, by the best answer so far
    sweep_calls: float  # of the pilot run that sets the score's windows
    n_inputs: float  # of the model or its noise; infinite while that is not known
    witnesses: Array | None = None  # those inputs at some points of the event, of several families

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
class Method:
    estimator: type[Any]
    size: str  # the parameter that sets it
    first_size: int
    suits: Callable[[Views], bool] = lambda views: True
    entry: Callable[[Course], float] = lambda course: 0.0  # calls before its first answer
    largest: Callable[[Views], int] = most_particles
    opens: bool = False  # the one of these with the cheapest entry runs first
    share: float = 0.3  # it enters if those are at most this share of what the best would cost
    favour: float = 1.0  # it wins even at this many times the cost, for being safer
    guide: str | None = None  # the parameter that one fit learns and the later ones reuse
    learner: type[Any] | None = None  # whose instance that parameter is at first
    tuned: str | None = None  # one that each heat tunes, and the final takes from the last
    on_noise: bool = False  # it sees a chain as a function of its noise
    is_witness: bool = False  # its points of the event can test a proposal
    needs_witness: bool = False
    attempt: int = 1  # at learning its guide

    @property
    def name(self) -> str:
        if self.learner is not None:
            again = f" (attempt {self.attempt})" * (self.attempt > 1)
            return f"{self.estimator.__name__} with {self.learner.__name__}{again}"
        return self.estimator.__name__ + " on the noise" * self.on_noise

    def sized(self, n: int, guide: Any = None) -> Estimator:
        options: dict[str, Any] = {self.size: n}
        if self.guide is not None and (guide or self.learner):
            options[self.guide] = guide or self.learner()  # type: ignore[misc]
        return self.estimator(**options)

    def call(self, n: int, n_runs: int = 1) -> str:
        """The line of Python that runs it."""
        guide = f", {self.guide}=rareest.{self.learner.__name__}()" if self.learner else ""
        text = f"rareest.{self.estimator.__name__}({self.size}={n}{guide})"
        if n_runs > 1:
            text = f"rareest.Replicated({text}, n_runs={n_runs})"
        return f"{text}.fit({'model.to_static()' if self.on_noise else 'model'})"

    def most(self, views: Views) -> int:
        return max(self.largest(views), self.first_size)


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
    return process is not None and paths_stop(views) and has_event(views) and dim_of(process) > 1


# The calls that a method takes to enter.


def one_sweep(course: Course) -> float:
    return course.sweep_calls


def learning(course: Course) -> float:
    return N_SWEEPS * course.sweep_calls


def search_for_routes(course: Course) -> float:
    """Nothing else would notice a missed route, so for a rare event it is worth any price."""
    return 0.0 if course.depth > RARE else learning(course)


def tuning_a_potential(course: Course) -> float:
    return 2000 * course.n_steps  # five pilots of 200, and a first run


def learning_a_potential(course: Course) -> float:
    """Three pilots of 500 and a first run, or sweeps where the noise depends on the state."""
    return max(2000 * course.n_steps, 2 * course.sweep_calls)


def splitting_paths(course: Course) -> float:
    if paths_stop(course.views):
        return 2 * course.sweep_calls
    return N_SPLIT * course.n_steps * (1 + course.depth / 3)  # half, halfway, at each halving


def splitting_noise(course: Course) -> float:
    return N_SPLIT * course.n_steps * (1 + course.depth / math.log(10))


def fitting_a_proposal(course: Course) -> float:
    round_size = max(Proposal.ROUND_RANGE[0], Proposal.DRAWS_AN_INPUT * course.n_inputs)
    return round_size * (3 + course.depth / 3) * course.n_steps


def fitting_a_proposal_to_noise(course: Course) -> float:
    """Each time at which the event can come about is a region of its own, and needs its draws."""
    points = course.witnesses
    if points is None:
        return math.inf
    # Two points of one region have a product of about twice the depth, and others one of noise.
    products = np.abs(points @ points.T)
    noise = HALF_NORMAL_MEDIAN * math.sqrt(course.n_inputs + 4 * course.depth)
    n_regions = max(2 * course.depth / max(np.median(products) - noise, 1e-9), 1.0)
    return n_regions * fitting_a_proposal(course)


def counting(course: Course) -> float:
    return 10 * math.exp(course.depth) * course.n_steps


# For a model with no threshold there is no race, and the first that suits it runs alone.
METHODS = (
    Method(
        AdaptiveSplitting,
        "n_particles",
        2000,
        lambda views: is_movable(views) and views.goal.has_score,
        opens=True,
        is_witness=True,
    ),
    Method(
        TemperedSMC,
        "n_particles",
        1000,
        lambda views: is_movable(views) and not views.goal.has_score,
        opens=True,
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        is_path_event,
        one_sweep,
        opens=True,
        guide="importance",
    ),
    Method(
        InteractingParticles,
        "n_particles",
        1000,
        is_chain,
        tuning_a_potential,
        opens=True,
        tuned="potential",
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        may_hide_routes,
        search_for_routes,
        favour=30.0,  # a run on the score that misses a route looks cheap for that very reason
        guide="importance",
        learner=LearnedImportance,
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        lambda views: is_path_event(views) and not may_hide_routes(views),
        learning,
        share=0.12,
        guide="importance",
        learner=LearnedImportance,
    ),
    Method(
        InteractingParticles,
        "n_particles",
        500,
        is_decided_at_the_end,
        learning_a_potential,
        guide="potential",
        learner=LearnedPotential,
    ),
    Method(
        AdaptiveSplitting,
        "n_particles",
        N_SPLIT,
        lambda views: paths_stop(views) or is_chain_event(views),
        splitting_paths,
        most_paths,
        share=0.005,  # it is seldom the best, but needs no pilot that could go wrong
    ),
    Method(
        AdaptiveSplitting,
        "n_particles",
        N_SPLIT,
        is_chain_event,
        splitting_noise,
        share=0.2,
        on_noise=True,
        is_witness=True,
    ),
    Method(
        CrossEntropy,
        "n_samples",
        4000,
        lambda views: views.process is None and can_serve(CrossEntropy, views),
        fitting_a_proposal,
        share=0.5,
        needs_witness=True,
    ),
    Method(
        CrossEntropy,
        "n_samples",
        2000,
        is_chain_event,
        fitting_a_proposal_to_noise,
        on_noise=True,
        needs_witness=True,
    ),
    Method(
        MonteCarlo,
        "n_samples",
        500,
        lambda views: has_event(views) or (views.process is None and not is_movable(views)),
        counting,
        most_draws,
        favour=1.5,
    ),
)


def methods_for(views: Views) -> list[Method]:
    return [method for method in METHODS if method.suits(views)]
