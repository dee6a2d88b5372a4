"""Lee and Whiteley's split of the variance by step."""

import numpy as np

from rareest._typing import Array
from rareest.results._parts import excess_of
from rareest.results._sample import WeightedSample


def variance_by_step(sample: WeightedSample) -> Array:
    """What each step adds to the relative variance.

    Taking the particles of step t as the founders of the families gives the variance made from
    step t on. The differences between one step and the next are the steps' own parts.
    """
    parents = sample.states.parents
    log_factors = sample.families.log_factors
    if parents is None or log_factors is None:
        raise ValueError(
            "variance_by_step needs a finished run of InteractingParticles(store_paths=True)"
        )
    entries = sample.event().entries
    shares, log_value = sample.shares(entries)
    if log_value == -np.inf:
        raise ValueError("no particle reached the event, so there is no variance to split")
    excess = excess_of(sample.families.count, log_factors[-1] - log_factors)
    nodes = sample.states.rows_of(entries)
    onwards = np.zeros(len(log_factors) + 1)
    for t in reversed(range(len(log_factors))):
        nodes, index = np.unique(nodes, return_inverse=True)
        shares = np.bincount(index, shares)
        onwards[t] = 1 - (1 - np.square(shares).sum()) * (1 + excess[t])
        nodes = parents[nodes]
    return -np.diff(onwards)
