"""From the latent points that static estimators work on to what the user sees."""

from dataclasses import replace

import numpy as np

from rareest._typing import Array
from rareest.models._inputs import NormalInputs
from rareest.models._path_space import PathSpaceModel
from rareest.models._static import InputModel
from rareest.results._collector import SPARE_BYTES
from rareest.results._sample import WeightedSample

N_WITNESSES = 500  # latent points of the event, by which a proposal can be checked


def spare_bytes(model: InputModel) -> float:
    """A chain's states cost a replay each, so only those that questions need are kept."""
    return 0 if isinstance(model, PathSpaceModel) else SPARE_BYTES


def in_physical_units(
    sample: WeightedSample, model: InputModel, with_witnesses: bool = False
) -> WeightedSample:
    """Note how far the event stretches each normal, then hide the normals from the user."""
    notes, inputs = dict(sample.notes), model._inputs
    doubts = sample.doubts
    has_shares = not isinstance(model, PathSpaceModel)
    if isinstance(inputs, NormalInputs) and model._has_answer and (has_shares or with_witnesses):
        entries = sample.event(model.threshold)[0]
        if len(entries):
            u = sample.states.values[sample.states.rows_of(entries)]
            if has_shares:
                z, shares = inputs._correlated(u), sample.shares(entries)[0]
                notes["stretch"] = stretch(z, shares, inputs)
                doubts += _beyond_reach(z, shares, inputs)
            if with_witnesses:  # entries of splitting's last levels, so of nearly equal weight
                notes["witnesses"] = u[:: max(len(u) // N_WITNESSES, 1)].copy()
    if isinstance(model, PathSpaceModel) and model.store_paths:
        notes["states_are_paths"] = True
    decode, names = model._decoder()
    states = replace(sample.states, decode=decode, names=names)
    return replace(sample, states=states, notes=notes, doubts=doubts)


def _beyond_reach(z: Array, shares: Array, inputs: NormalInputs) -> tuple[tuple[float, str], ...]:
    """Whether the event lies where an input's table has ended."""
    for j, marginal in enumerate(inputs._marginals):
        low, high = marginal.reach
        if (
            marginal.reach != (-np.inf, np.inf)
            and shares[(z[:, j] < low) | (z[:, j] > high)].sum() > 0.001
        ):
            message = (
                f"the event lies further in a tail of {marginal} than SciPy can compute: give that "
                "distribution a logpdf that keeps its digits there"
            )
            return ((-np.inf, message),)
    return ()


def stretch(z: Array, shares: Array, inputs: NormalInputs) -> Array:
    """E[z² given the event] - 1 for each input's normal score z; zero for a constant."""
    varies = [marginal.parameters[1] != 0 for marginal in inputs._marginals]
    return (np.einsum("i,ij,ij->j", shares, z, z) - 1) * varies
