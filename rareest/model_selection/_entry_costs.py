"""The calls that each method takes before its first answer, roughly."""

import math

import numpy as np

from rareest._calibration import Proposal
from rareest.model_selection._method import Course, paths_stop

N_SWEEPS = 5  # that learn a guide
N_SPLIT = 200  # paths in the first run of adaptive splitting
HALF_NORMAL_MEDIAN = 0.6745
RARE = math.log(1e3)  # the depth from which a small run may miss a whole route
N_STATIC = 2000  # particles in the first run of static splitting
LEAST_ROUND = 400  # of the cross-entropy method, for an elite of 60
LINE_CALLS = 250  # of a first batch of lines, with the probes
DEAR_GRADIENT = 300  # inputs, beyond which a look at the event is worth more than one


def one_sweep(course: Course) -> float:
    return course.sweep_calls


def learning(course: Course) -> float:
    return N_SWEEPS * course.sweep_calls


def search_for_routes(course: Course) -> float:
    """Nothing else would notice a missed route, so for a rare event it is worth any price."""
    return 0.0 if course.depth > RARE and not course.is_tabulated else learning(course)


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
    return math.inf if course.is_tabulated else 10 * math.exp(course.depth) * course.n_steps


def splitting_inputs(course: Course) -> float:
    return N_STATIC * course.n_steps * (1 + course.depth / math.log(10))


def fitting_a_small_proposal(course: Course) -> float:
    return round_size(0, course.n_inputs) * (6 + course.depth / 3) * course.n_steps


def round_size(n_samples: int, n_inputs: float) -> int:
    n = np.clip(n_samples // 5, LEAST_ROUND, Proposal.ROUND_RANGE[1])
    return int(max(n, Proposal.DRAWS_AN_INPUT * n_inputs))


def learning_a_surrogate(course: Course) -> float:
    return (50 + 10 * course.n_inputs) * course.n_steps


def finding_a_direction(course: Course) -> float:
    """With dear gradients, only once splitting has shown that the event lies in one direction."""
    n_differences = 0 if course.views.latent().has_gradient else course.n_inputs
    calls = (3 * n_differences + LINE_CALLS) * course.n_steps
    if n_differences <= DEAR_GRADIENT:
        return calls
    points = course.witnesses
    return calls if points is not None and np.median(points @ points.T) > course.depth else math.inf


def most_lines(n: int) -> int:
    """For a relative variance of 1 / n. Where a line's own is above 5, a proposal does better."""
    return max(5 * n, LINE_CALLS)
