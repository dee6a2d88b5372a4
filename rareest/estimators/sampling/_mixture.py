"""The cross-entropy method's proposal: a mixture of Gaussians in standard normal space."""

import numpy as np

from rareest._calibration import Proposal
from rareest._kernels.random import Stream
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._points import effective_number, squared_lengths
from rareest.estimators.sampling._cells import CategoricalGaussian, Cells
from rareest.estimators.sampling._clusters import clusters_of, k_means_of_version_1, lloyd
from rareest.estimators.sampling._gaussian import Gaussian, inflation

Component = Gaussian | CategoricalGaussian

POWERS = (1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05, 0)  # that are tried in turn on uneven weights


@stored("mixture", "components shares", formerly="Mixture")
class Mixture:
    """The components are the ladder of each cluster in turn, and then any wide Gaussians."""

    def __init__(self, components: list[Component], shares: Array) -> None:
        self.components = components
        self.shares = shares / shares.sum()

    @classmethod
    def isotropic(cls, dim: int, variance: float = 1.0) -> "Mixture":
        return cls([Gaussian.isotropic(np.zeros(dim), variance)], np.ones(1))

    @classmethod
    @one_thread()
    def fit(
        cls,
        x: Array,
        log_weights: Array,
        stream: Stream,
        *,
        n_clusters: int | None = None,
        defensive: float = Proposal.DEFENSIVE,
        cells: Cells | None = None,
        as_in_version_1: bool = False,
    ) -> "Mixture":
        """Four Gaussians for each cluster of the weighted points, and a wide one over all.

        The wide one is centred at the origin and reaches as far out as the points do. It finds
        failure regions that the levels passed by, and bounds the weights there.
        """
        seed = int(stream.seeds(1)[0, 0] >> 33)  # 31 bits, as scikit-learn takes it
        weights = _tempered(log_weights)
        smooth = x if cells is None else x[:, ~cells.is_coarse]
        k_means = k_means_of_version_1 if as_in_version_1 else lloyd
        labels = clusters_of(smooth, np.sqrt(weights), n_clusters, seed, k_means)
        masses = np.bincount(labels, np.exp(log_weights - log_weights.max()))
        components: list[Component] = []
        shares = []
        for label in np.unique(labels):
            points = x[labels == label]
            own_weights = _tempered(log_weights[labels == label])
            fitted: Component
            if cells is None:
                fitted = Gaussian.fit(points, own_weights, may_be_sparse=not as_in_version_1)
            else:
                fitted = CategoricalGaussian.fit(cells, points, own_weights)
            by_mass = (1 - Proposal.EVEN_SHARE) * masses[label] / masses.sum()
            share = (1 - defensive) * (by_mass + Proposal.EVEN_SHARE / len(masses))
            components += fitted.ladder()
            shares += [rung * share for rung in Proposal.LADDER]
        if defensive:
            reach = weights @ np.square(x).mean(axis=1) / weights.sum()
            components.append(Gaussian.isotropic(np.zeros(x.shape[1]), max(reach, 1.0)))
            shares.append(defensive)
        return cls(components, np.array(shares))

    @property
    def dim(self) -> int:
        first = self.components[0]
        return len(first.mean if isinstance(first, Gaussian) else first.cells.is_coarse)

    @property
    def n_clusters(self) -> int:
        return len(self.components) // len(Proposal.LADDER)

    def reaching_further(self) -> "Mixture":
        """This mixture for half of the draws, and a Gaussian wider than its last for the rest."""
        last = self.components[-1]
        variance = last.rest if isinstance(last, Gaussian) else 1.0
        wider = Gaussian.isotropic(np.zeros(self.dim), variance * inflation(2, self.dim))
        return Mixture([*self.components, wider], np.append(self.shares, 1.0))

    @one_thread()
    def draw(self, n: int, stream: Stream) -> tuple[Array, Array]:
        """Points, and their ``log_ratios``."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], stream.uniform(n))
        x = stream.normal((n, self.dim))
        for k, component in enumerate(self.components):
            rows = np.flatnonzero(chosen == k)
            x[rows] = component.from_noise(x.take(rows, axis=0))
        return x, self.log_ratios(x)

    @one_thread()
    def log_ratios(self, x: Array) -> Array:
        """The log of the standard normal density over the mixture's."""
        parts = self._log_parts(x)
        top = parts.max(axis=0)
        return -squared_lengths(x) / 2 - top - np.log(np.exp(parts - top).sum(axis=0))

    @one_thread()
    def labels(self, x: Array) -> Array:
        """The cluster that is likeliest to have drawn each point."""
        n_rungs = len(Proposal.LADDER)
        return self._log_parts(x)[: n_rungs * self.n_clusters].argmax(axis=0) // n_rungs

    def _log_parts(self, x: Array) -> Array:
        densities = [component.log_density(x) for component in self.components]
        return densities + np.log(self.shares)[:, None]


def _tempered(log_weights: Array) -> Array:
    """The weights, raised to a power low enough that a fair part of the points count."""
    for power in POWERS:
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_number(weights) >= Proposal.LEAST_EFFECTIVE * len(weights):
            break
    return weights
