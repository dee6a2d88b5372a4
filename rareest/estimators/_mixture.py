"""The cross-entropy method's proposal: a mixture of Gaussians in standard normal space."""

import math
import warnings

import numpy as np
from scipy import special

from rareest._kernels.random import Stream
from rareest._storage.codec import storable
from rareest._threads import one_thread
from rareest._typing import Array

MAX_CLUSTERS = 8
# Of a cluster's draws: from its fitted shape, a squeezed, a stretched, and a widened one.
LADDER = (0.3, 0.25, 0.2, 0.25)


@storable
class Gaussian:
    """Variance ``variances[k]`` along ``axes[k]``, and ``rest`` in every other direction."""

    def __init__(self, mean: Array, axes: Array, variances: Array, rest: float) -> None:
        self.mean, self.axes, self.variances, self.rest = mean, axes, variances, float(rest)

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
        mean, n, d = weights @ x, effective_number(weights), x.shape[1]
        if n < 10:
            return cls.round(mean)
        centred = (x - mean) * np.sqrt(weights / (1 - 1 / n))[:, None]
        variances, axes = _principal_axes(centred, mean)
        noise, rest = math.sqrt(d / n) + 2 / math.sqrt(n), variances.mean()
        for _ in range(2):
            low = rest * (1 - noise) ** 2 if noise < 0.9 else -math.inf
            apart = (variances < low) | (variances > rest * (1 + noise) ** 2)
            apart[0] = True
            rest = 1.0 if apart.all() else variances[~apart].mean()
        # A proposal that is too narrow costs far more than one that is too wide.
        margin = 1 + 0.7 / math.sqrt(max(apart.sum(), 1))
        rest *= 1 + 0.3 / math.sqrt(max((~apart).sum(), 1)) * (rest < 0.8)
        return cls(
            mean, axes[:, apart].T.copy(), margin * variances[apart].clip(1e-14), max(rest, 1e-14)
        )

    def squeezed(self) -> "Gaussian":
        """An event that confines many inputs often has a core that confines them more."""
        n_rest = max(len(self.mean) - len(self.axes), 1)
        rest = self.rest / (1 + 3 / math.sqrt(n_rest)) if self.rest < 0.8 else self.rest
        return Gaussian(self.mean, self.axes, self.variances, rest)

    def stretched(self) -> "Gaussian":
        """Wider by two standard deviations of the squared radius: real tails are not Gaussian."""
        rest = self.rest * (1 + 3 / math.sqrt(max(len(self.mean) - len(self.axes), 1)))
        variances = self.variances * (1 + 3 / math.sqrt(max(len(self.axes), 1)))
        most = 2 * self.variances.clip(1.0)
        return Gaussian(
            self.mean, self.axes, np.minimum(variances, most), min(rest, max(self.rest, 1))
        )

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
        squares = (
            along**2 @ (1 / self.variances) + np.einsum("ij,ij->i", across, across) / self.rest
        )
        n_across = len(self.mean) - len(self.axes)
        return -(squares + np.log(self.variances).sum() + n_across * math.log(self.rest)) / 2


@storable
class Mixture:
    def __init__(self, components: list[Gaussian], shares: Array) -> None:
        self.components, self.shares = components, shares / shares.sum()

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
        components, shares = [], []
        for label in np.unique(labels):
            members = labels == label
            fitted = Gaussian.fit(x[members], _evened(log_weights[members]))
            share = (1 - defensive) * (0.8 * masses[label] / masses.sum() + 0.2 / len(masses))
            components += [fitted, fitted.squeezed(), fitted.stretched(), fitted.widened()]
            shares += [rung * share for rung in LADDER]
        if defensive:
            reach = weights @ np.square(x).mean(axis=1) / weights.sum()
            components.append(Gaussian.round(np.zeros(x.shape[1]), max(reach, 1.0)))
            shares.append(defensive)
        return cls(components, np.array(shares))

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
        if effective_number(weights) >= len(weights) / 8:
            break
    return weights


def _clusters(x: Array, weights: Array, count: int | None, seed: int) -> Array:
    """k-means labels. Unless given, k is the best by BIC for clusters of unit variance."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    n, weights = effective_number(weights), weights / weights.sum()
    best_cost, best_k, best = math.inf, 0, np.zeros(len(x), int)
    for k in range(1, MAX_CLUSTERS + 1) if count is None else [count]:
        if k > len(x) or (count is None and k > 2 * best_k + 1):
            break
        labels = np.zeros(len(x), int)
        if k > 1:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                means = KMeans(k, n_init=2, max_iter=20, random_state=seed)
                labels = np.unique(
                    means.fit(x, sample_weight=weights).labels_, return_inverse=True
                )[1]
        members = (labels == np.arange(labels.max() + 1)[:, None]) * weights
        shares = members.sum(axis=1)
        between = (np.square(members @ x).sum(axis=1) / shares).sum()
        cost = -n * (between / 2 + shares @ np.log(shares)) + k * (x.shape[1] + 1) / 2 * math.log(
            n + 1
        )
        if cost < best_cost:
            best_cost, best_k, best = cost, k, labels
    return best
