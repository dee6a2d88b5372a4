"""The cross-entropy method's proposal: a mixture of Gaussians in standard normal space."""

import math
import warnings

import numpy as np
from scipy import special

from rareest._calibration import Proposal
from rareest._kernels.random import Stream
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array

LEAST_VARIANCE = 1e-14  # so that a density stays finite


@stored("gaussian", "mean axes variances rest", formerly="Gaussian")
class Gaussian:
    """Variance ``variances[k]`` along ``axes[k]``, and ``rest`` in every other direction."""

    def __init__(self, mean: Array, axes: Array, variances: Array, rest: float) -> None:
        self.mean = mean
        self.axes = axes
        self.variances = variances
        self.rest = float(rest)

    @classmethod
    def round(cls, mean: Array, variance: float = 1.0) -> "Gaussian":
        return cls(mean, np.empty((0, len(mean))), np.empty(0), variance)

    @classmethod
    def fit(cls, x: Array, weights: Array) -> "Gaussian":
        """Keep the direction of the mean, and only such other axes as stand out from noise.

        Pure noise spreads the eigenvalues of n points in d dimensions between (1 ± √(d/n))²
        times the truth (Marchenko and Pastur). Fitting those would ruin the weights when d is
        large, so all within that band share one variance.
        """
        weights = weights / weights.sum()
        mean = weights @ x
        n = effective_number(weights)
        if n < Proposal.FEWEST_FOR_A_SHAPE:
            return cls.round(mean)
        centred = (x - mean) * np.sqrt(weights / (1 - 1 / n))[:, None]
        variances, axes = _principal_axes(centred, mean)
        noise = math.sqrt(x.shape[1] / n) + 2 / math.sqrt(n)  # the band's edge, and its scatter
        rest = variances.mean()
        for _ in range(2):  # the second time without the axes that stood out in the first
            low = rest * (1 - noise) ** 2 if noise < 0.9 else -math.inf
            apart = (variances < low) | (variances > rest * (1 + noise) ** 2)
            apart[0] = True
            rest = 1.0 if apart.all() else variances[~apart].mean()

        fitted = _margin(Proposal.AXIS_MARGIN, apart.sum()) * variances[apart].clip(LEAST_VARIANCE)
        if rest < Proposal.CONFINED:
            rest *= _margin(Proposal.REST_MARGIN, (~apart).sum())
        return cls(mean, axes[:, apart].T.copy(), fitted, max(rest, LEAST_VARIANCE))

    @property
    def n_across(self) -> int:
        return len(self.mean) - len(self.axes)

    def squeezed(self) -> "Gaussian":
        """An event that confines many inputs often has a core that confines them more."""
        rest = self.rest
        if rest < Proposal.CONFINED:
            rest /= _margin(Proposal.RUNG, self.n_across)
        return Gaussian(self.mean, self.axes, self.variances, rest)

    def stretched(self) -> "Gaussian":
        """Real tails are not Gaussian."""
        variances = self.variances * _margin(Proposal.RUNG, len(self.axes))
        variances = np.minimum(variances, 2 * self.variances.clip(1.0))
        rest = min(self.rest * _margin(Proposal.RUNG, self.n_across), max(self.rest, 1))
        return Gaussian(self.mean, self.axes, variances, rest)

    def widened(self) -> "Gaussian":
        """No narrower than the inputs themselves, which keeps the weights' variance finite."""
        return Gaussian(self.mean, self.axes, self.variances.clip(1.0), max(self.rest, 1.0))

    def from_noise(self, noise: Array) -> Array:
        scale = math.sqrt(self.rest)
        along = noise @ self.axes.T * (np.sqrt(self.variances) - scale)
        return self.mean + scale * noise + along @ self.axes

    def log_density(self, x: Array) -> Array:
        """Up to the constant that all Gaussians of this dimension share."""
        centred = x - self.mean
        along = centred @ self.axes.T
        across = centred - along @ self.axes
        squares = along**2 @ (1 / self.variances)
        squares += np.einsum("ij,ij->i", across, across) / self.rest
        return -(squares + np.log(self.variances).sum() + self.n_across * math.log(self.rest)) / 2


@stored("mixture", "components shares", formerly="Mixture")
class Mixture:
    def __init__(self, components: list[Gaussian], shares: Array) -> None:
        self.components = components
        self.shares = shares / shares.sum()

    @classmethod
    @one_thread()
    def fit(
        cls, x: Array, log_weights: Array, n_clusters: int | None, defensive: float, seed: int
    ) -> "Mixture":
        """Four Gaussians for each cluster of the weighted points, and a wide one over all.

        The wide one is centred at the origin and reaches as far out as the points do. It finds
        failure regions that the levels passed by, and bounds the weights there.
        """
        weights = _evened(log_weights)
        labels = _clusters(x, np.sqrt(weights), n_clusters, seed)
        masses = np.bincount(labels, np.exp(log_weights - log_weights.max()))
        components = []
        shares = []
        for label in np.unique(labels):
            members = labels == label
            fitted = Gaussian.fit(x[members], _evened(log_weights[members]))
            by_mass = (1 - Proposal.EVEN_SHARE) * masses[label] / masses.sum()
            share = (1 - defensive) * (by_mass + Proposal.EVEN_SHARE / len(masses))
            components += [fitted, fitted.squeezed(), fitted.stretched(), fitted.widened()]
            shares += [rung * share for rung in Proposal.LADDER]
        if defensive:
            reach = weights @ np.square(x).mean(axis=1) / weights.sum()
            components.append(Gaussian.round(np.zeros(x.shape[1]), max(reach, 1.0)))
            shares.append(defensive)
        return cls(components, np.array(shares))

    def reaching_further(self) -> "Mixture":
        """Half of the draws from a round Gaussian that is wider than the last component."""
        dim = len(self.components[0].mean)
        wider = Gaussian.round(np.zeros(dim), self.components[-1].rest * _margin(2, dim))
        return Mixture([*self.components, wider], np.append(self.shares, 1.0))

    @one_thread()
    def draw(self, n: int, stream: Stream) -> tuple[Array, Array]:
        """Points, and their ``log_ratios``."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], stream.uniform(n))
        x = stream.normal((n, len(self.components[0].mean)))
        for k, component in enumerate(self.components):
            x[chosen == k] = component.from_noise(x[chosen == k])
        return x, self.log_ratios(x)

    @one_thread()
    def log_ratios(self, x: Array) -> Array:
        """The log of the standard normal density over the mixture's."""
        densities = [component.log_density(x) for component in self.components]
        own = special.logsumexp(densities + np.log(self.shares)[:, None], axis=0)
        return -np.einsum("ij,ij->i", x, x) / 2 - own


def _margin(size: float, n_directions: int) -> float:
    """A factor on a variance. In n directions the squared radius scatters by √(2/n) of itself."""
    return 1 + size / math.sqrt(max(n_directions, 1))


def _principal_axes(centred: Array, mean: Array) -> tuple[Array, Array]:
    """Variances and axes: first along the mean, which few points fix well, then across it."""
    basis = np.linalg.qr(mean[:, None], mode="complete")[0]
    turned = centred @ basis
    variances, axes = np.linalg.eigh(turned[:, 1:].T @ turned[:, 1:])
    along = np.square(turned[:, 0]).sum()
    return np.append(along, variances), np.column_stack([basis[:, 0], basis[:, 1:] @ axes])


def effective_number(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _evened(log_weights: Array) -> Array:
    """The weights, raised to a power low enough that a fair part of the points count."""
    for power in (1, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05, 0):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_number(weights) >= Proposal.LEAST_EFFECTIVE * len(weights):
            break
    return weights


def _clusters(x: Array, weights: Array, count: int | None, seed: int) -> Array:
    """k-means labels. Unless given, k is the best by BIC for clusters of unit variance."""
    n = effective_number(weights)
    weights = weights / weights.sum()
    best = np.zeros(len(x), int)
    best_cost = math.inf
    best_k = 0
    for k in range(1, Proposal.MAX_CLUSTERS + 1) if count is None else [count]:
        if k > len(x) or (count is None and k > 2 * best_k + 1):
            break
        labels = _k_means(x, weights, k, seed)
        members = (labels == np.arange(labels.max() + 1)[:, None]) * weights
        shares = members.sum(axis=1)
        between = (np.square(members @ x).sum(axis=1) / shares).sum()
        log_likelihood = n * (between / 2 + shares @ np.log(shares))
        cost = k * (x.shape[1] + 1) / 2 * math.log(n + 1) - log_likelihood
        if cost < best_cost:
            best = labels
            best_cost = cost
            best_k = k
    return best


def _k_means(x: Array, weights: Array, k: int, seed: int) -> Array:
    from sklearn.cluster import KMeans  # slow to import
    from sklearn.exceptions import ConvergenceWarning

    if k == 1:
        return np.zeros(len(x), int)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        means = KMeans(k, n_init=2, max_iter=20, random_state=seed).fit(x, sample_weight=weights)
    return np.unique(means.labels_, return_inverse=True)[1]
