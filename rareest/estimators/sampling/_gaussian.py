"""A Gaussian that can be fitted to few points in many dimensions."""

import math

import numpy as np

from rareest._calibration import Proposal
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators._points import effective_number, squared_lengths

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
    def isotropic(cls, mean: Array, variance: float = 1.0) -> "Gaussian":
        return cls(mean, np.empty((0, len(mean))), np.empty(0), variance)

    @classmethod
    def fit(cls, x: Array, weights: Array, may_be_sparse: bool = True) -> "Gaussian":
        """Keep the direction of the mean, and only such other axes as stand out from noise.

        Pure noise spreads the eigenvalues of n points in d dimensions between (1 ± √(d/n))²
        times the truth (Marchenko and Pastur). Fitting those would ruin the weights when d is
        large, so all within that band share one variance.
        """
        weights = weights / weights.sum()
        mean = weights @ x
        n = effective_number(weights)
        if may_be_sparse and len(mean) >= Proposal.MANY_INPUTS:
            mean = _without_noise(mean, n)
        if n < Proposal.FEWEST_FOR_A_SHAPE or not len(mean):
            return cls.isotropic(mean)
        centred = (x - mean) * np.sqrt(weights / (1 - 1 / n))[:, None]
        variances, axes = _principal_axes(centred, mean)
        noise = math.sqrt(x.shape[1] / n) + 2 / math.sqrt(n)  # the band's edge, and its scatter
        rest = variances.mean()
        for _ in range(2):  # the second time without the axes that stood out in the first
            low = rest * (1 - noise) ** 2 if noise < 0.9 else -math.inf  # the band reaches 0
            apart = (variances < low) | (variances > rest * (1 + noise) ** 2)
            apart[0] = True  # the direction of the mean
            rest = 1.0 if apart.all() else variances[~apart].mean()

        fitted = variances[apart].clip(LEAST_VARIANCE)
        fitted *= inflation(Proposal.AXIS_MARGIN, apart.sum())
        if rest < Proposal.CONFINED:
            rest *= inflation(Proposal.REST_MARGIN, (~apart).sum())
        return cls(mean, axes[:, apart].T.copy(), fitted, max(rest, LEAST_VARIANCE))

    @property
    def n_across(self) -> int:
        """The number of directions that have the variance ``rest``."""
        return len(self.mean) - len(self.axes)

    def ladder(self) -> list["Gaussian"]:
        """The four variants that a mixture draws from, in the order of ``Proposal.LADDER``."""
        return [self, self.squeezed(), self.stretched(), self.widened()]

    def squeezed(self) -> "Gaussian":
        """An event that confines many inputs often has a core that confines them more."""
        rest = self.rest
        if rest < Proposal.CONFINED:
            rest /= inflation(Proposal.RUNG, self.n_across)
        return Gaussian(self.mean, self.axes, self.variances, rest)

    def stretched(self) -> "Gaussian":
        """Wider in every direction, since an event's tails are seldom Gaussian."""
        variances = self.variances * inflation(Proposal.RUNG, len(self.axes))
        variances = np.minimum(variances, 2 * self.variances.clip(1.0))
        rest = min(self.rest * inflation(Proposal.RUNG, self.n_across), max(self.rest, 1))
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
        squares += squared_lengths(across) / self.rest
        return -(squares + np.log(self.variances).sum() + self.n_across * math.log(self.rest)) / 2


def inflation(size: float, n_directions: int) -> float:
    """A factor on a variance. In n directions the squared radius scatters by √(2/n) of itself."""
    return 1 + size / math.sqrt(max(n_directions, 1))


def _without_noise(mean: Array, n: float) -> Array:
    """The mean of n points, with its small coordinates set to 0 if together they look like noise.

    The largest squared noise among d coordinates is about 2 log(d) / n.
    """
    is_small = n * mean**2 < 3 * math.log(len(mean))
    is_noise = n * np.square(mean[is_small]).sum() < Proposal.NOISE_MARGIN * is_small.sum()
    return np.where(is_small & is_noise & ~is_small.all(), 0.0, mean)


def _principal_axes(centred: Array, mean: Array) -> tuple[Array, Array]:
    """Variances and axes: first along the mean, which few points fix well, then across it."""
    basis = np.linalg.qr(mean[:, None], mode="complete")[0]
    turned = centred @ basis
    variances, axes = np.linalg.eigh(turned[:, 1:].T @ turned[:, 1:])
    along = np.square(turned[:, 0]).sum()
    return np.append(along, variances), np.column_stack([basis[:, 0], basis[:, 1:] @ axes])
