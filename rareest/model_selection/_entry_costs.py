"""The calls that each method takes before its first answer, roughly.

These only decide whether and when a method enters the race.
"""

import math

import numpy as np

from rareest._calibration import Proposal
from rareest.model_selection._method import ProblemFacts, paths_stop

N_SWEEPS = 5  # that learn a guide
N_SPLIT = 200  # paths in the first run of adaptive splitting
HALF_NORMAL_MEDIAN = 0.6745
N_PILOT_PATHS = 2000  # in the pilots of a potential and a first run together
RARE = math.log(1e3)  # the depth from which a small run may miss a whole route
N_STATIC = 2000  # particles in the first run of static splitting
LEAST_ROUND = 400  # of the cross-entropy method, for an elite of 60
LINE_CALLS = 250  # of a first batch of lines, with the probes
DEAR_GRADIENT = 300  # inputs, beyond which a look at the event is worth more than one


def one_sweep(facts: ProblemFacts) -> float:
    return facts.sweep_calls


def learning(facts: ProblemFacts) -> float:
    return N_SWEEPS * facts.sweep_calls


def search_for_routes(facts: ProblemFacts) -> float:
    """Nothing else would notice a missed route, so for a rare event it is worth any price."""
    return 0.0 if facts.depth > RARE and not facts.is_tabulated else learning(facts)


def tuning_a_potential(facts: ProblemFacts) -> float:
    """Five pilots of 200, and a first run."""
    return N_PILOT_PATHS * facts.n_steps


def learning_a_potential(facts: ProblemFacts) -> float:
    """Three pilots of 500 and a first run, or sweeps where the noise depends on the state."""
    return max(N_PILOT_PATHS * facts.n_steps, 2 * facts.sweep_calls)


def splitting_paths(facts: ProblemFacts) -> float:
    """At each halving of the probability, half of a chain's paths are regrown from halfway."""
    if paths_stop(facts.views):
        return 2 * facts.sweep_calls
    return N_SPLIT * facts.n_steps * (1 + facts.depth / 3)


def splitting_noise(facts: ProblemFacts) -> float:
    return _subset_simulation(N_SPLIT, facts)


def splitting_inputs(facts: ProblemFacts) -> float:
    return _subset_simulation(N_STATIC, facts)


def _subset_simulation(n: int, facts: ProblemFacts) -> float:
    """The first population, and a new one for each decade."""
    return n * facts.n_steps * (1 + facts.depth / math.log(10))


def fitting_a_proposal(facts: ProblemFacts) -> float:
    n_draws = max(Proposal.ROUND_RANGE[0], Proposal.DRAWS_AN_INPUT * facts.n_inputs)
    n_rounds = 3 + facts.depth / 3
    return n_draws * n_rounds * facts.n_steps


def fitting_a_proposal_to_noise(facts: ProblemFacts) -> float:
    """Each time at which the event can come about is a region of its own, and needs its draws."""
    points = facts.witnesses
    if points is None:
        return math.inf
    # Two points of one region have a product of about twice the depth, and others one of noise.
    products = np.abs(points @ points.T)
    noise = HALF_NORMAL_MEDIAN * math.sqrt(facts.n_inputs + 4 * facts.depth)
    n_regions = max(2 * facts.depth / max(np.median(products) - noise, 1e-9), 1.0)
    return n_regions * fitting_a_proposal(facts)


def counting(facts: ProblemFacts) -> float:
    """Plain draws, enough for ten hits."""
    return math.inf if facts.is_tabulated else 10 * math.exp(facts.depth) * facts.n_steps


def fitting_a_small_proposal(facts: ProblemFacts) -> float:
    n_rounds = 6 + facts.depth / 3
    return round_size(0, facts.n_inputs) * n_rounds * facts.n_steps


def round_size(n_samples: int, n_inputs: float) -> int:
    """``n_per_level`` for a run of ``CrossEntropy`` on few inputs."""
    n = np.clip(n_samples // 5, LEAST_ROUND, Proposal.ROUND_RANGE[1])
    return int(max(n, Proposal.DRAWS_AN_INPUT * n_inputs))


def learning_a_surrogate(facts: ProblemFacts) -> float:
    return (50 + 10 * facts.n_inputs) * facts.n_steps


def finding_a_direction(facts: ProblemFacts) -> float:
    """With dear gradients, only once splitting has shown that the event lies in one direction."""
    n_differences = 0 if facts.views.latent().has_gradient else facts.n_inputs
    calls = (3 * n_differences + LINE_CALLS) * facts.n_steps
    if n_differences <= DEAR_GRADIENT:
        return calls
    points = facts.witnesses
    return calls if points is not None and np.median(points @ points.T) > facts.depth else math.inf


def most_lines(n: int) -> int:
    """For a relative variance of 1 / n. Where a line's own is above 5, a proposal does better."""
    return max(5 * n, LINE_CALLS)
