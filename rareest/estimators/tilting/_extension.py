"""The chance h of the event beyond a table, by regression on the states within it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from rareest._calibration import Tables
from rareest._kernels.tilts import Kind
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators.tilting._equations import Outside
from rareest.estimators.tilting._graph import Graph
from rareest.guides._hinge_network import HingeNetwork, features_of


@stored("extension", "network cuts log_profiles")
@dataclass(frozen=True, eq=False)
class Extension:
    """The network gives log h with the whole horizon left.

    With less, h falls as it does for the states of the table that have about the same h. They
    are in groups, and each group's mean fall is its *profile*.
    """

    network: HingeNetwork
    cuts: Array  # in log h, between the profiles
    log_profiles: Array

    @classmethod
    def fitted(
        cls, graph: Graph, inner: Array, log_h: Array, log_flows: Array, rng: np.random.Generator
    ) -> Self:
        """Fit it to the ``inner`` states through which the event mostly comes about."""
        log_parts = log_flows[inner] + log_h[:, -1]  # each state's part in the event
        rows = np.argsort(-log_parts, kind="stable")[: Tables.FITTED]
        rows = rows[log_parts[rows] > log_parts.max() - Tables.FITTED_RANGE]
        weights = special.softmax(Tables.RELEVANCE_POWER * log_parts[rows])
        nodes = inner[rows]
        values = log_h[rows, -1]
        features = _features(graph.states[nodes], graph.scores[nodes])
        network = HingeNetwork.fitted_to(features, values, weights, rng)

        cuts = np.unique(np.quantile(values, np.linspace(0, 1, Tables.PROFILES), method="lower"))
        groups = cuts.searchsorted(values)
        sums = np.zeros((len(cuts), log_h.shape[1]))
        np.add.at(sums, groups, weights[:, None] * (log_h[rows] - values[:, None]))
        return cls(network, cuts[:-1], sums / np.bincount(groups, weights)[:, None])

    def __call__(self, x: Array, scores: Array) -> tuple[Array, Array]:
        """log h of these states, and the profile of each."""
        values = np.empty(len(x))
        for first in range(0, len(x), Tables.FITTED):
            part = slice(first, first + Tables.FITTED)
            values[part] = self.network.predict(_features(x[part], scores[part])).clip(max=0)
        return values, self.cuts.searchsorted(values)

    def outside(self, graph: Graph) -> Outside:
        """Its values at the graph's open nodes."""
        nodes = graph.nodes_of(Kind.OPEN)
        log_chances = np.full(graph.n_nodes, -np.inf)
        profiles = np.zeros(graph.n_nodes, int)
        log_chances[nodes], profiles[nodes] = self(graph.states[nodes], graph.scores[nodes])
        return Outside(log_chances, profiles, self.log_profiles)


def _features(x: Array, scores: Array) -> Array:
    """The logarithms let h change quickly next to an empty queue or an extinct species."""
    coordinates = x[:, :-1]
    return features_of(np.hstack([coordinates, np.log1p(np.abs(coordinates))]), scores, 0, 0)
