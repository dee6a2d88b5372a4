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
    if (
        isinstance(inputs, NormalInputs)
        and model._has_answer
        and not isinstance(model, PathSpaceModel)
    ):
        entries = sample.event(model.threshold)[0]
        if len(entries):
            u = sample.states.values[sample.states.rows_of(entries)]
            shares = sample.shares(entries)[0]
            notes["stretch"] = stretch(inputs._correlated(u), shares, inputs)
            if with_witnesses:  # entries of splitting's last levels, so of nearly equal weight
                notes["witnesses"] = u[:: max(len(u) // N_WITNESSES, 1)].copy()
    if isinstance(model, PathSpaceModel) and model.store_paths:
        notes["states_are_paths"] = True
    decode, names = model._decoder()
    return replace(sample, states=replace(sample.states, decode=decode, names=names), notes=notes)


def stretch(z: Array, shares: Array, inputs: NormalInputs) -> Array:
    """E[z² given the event] - 1 for each input's normal score z; zero for a constant."""
    varies = [marginal.parameters[1] != 0 for marginal in inputs._marginals]
    return (np.einsum("i,ij,ij->j", shares, z, z) - 1) * varies
