"""A Gaussian process for the gap to the threshold, which knows how far to believe itself."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize, special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, Matern, WhiteKernel

from rareest._calibration import Surrogates
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators.sampling._warp import Warp
from rareest.models.inputs._normal import NormalInputs

LENGTH_RANGE = (0.3, 300.0)  # in standard deviations of the normals
LENGTH_SPREAD = 1.5  # of a prior on their logarithms, lest few points call an input idle
NOISE_RANGE = (1e-8, 0.3)  # of the variance, for a solver with few digits or a rough function
JITTER = 1e-8  # against round-off, at the greatest variance that the kernel may have
MOST_ITERATIONS = 25  # of one fit, which starts from the last
AT_ONCE = 5000  # predictions


@stored("beliefs", "plain warp theta n_tuned errors")
class Beliefs:
    """What one fit hands on to the next."""

    def __init__(self) -> None:
        self.plain: Warp | None = None  # from the first points, which span the bulk
        self.warp: Warp | None = None  # the one in use, if another has been weighed against that
        self.theta: Array | None = None  # the kernel's parameters
        self.n_tuned = 0  # points, when those were fitted
        self.errors: list[float] = []  # of predictions, over their standard deviations

    @property
    def overconfidence(self) -> float:
        """The factor by which the latest errors exceeded the process's own standard deviations."""
        return max(typical_size(np.array(self.errors[-Surrogates.MEMORY :])), 1.0)


class Surrogate:
    """Kriging of the warped gap over the inputs' normal scores ``z``. It updates ``beliefs``.

    A call that failed as a hit is a high gap. One that failed as a miss teaches nothing.
    """

    @one_thread()
    def __init__(self, z: Array, gaps: Array, normals: NormalInputs, beliefs: Beliefs) -> None:
        self._normals = normals
        self._is_free = np.array([not marginal.is_constant for marginal in normals.marginals])
        self._overconfidence = beliefs.overconfidence
        is_used = (gaps > -np.inf) | (gaps == -np.inf).all()
        features = self._features(z[is_used])
        gaps = gaps[is_used]
        kernel = _first_kernel(features.shape[1])
        beliefs.plain = beliefs.plain or Warp.plain(gaps)
        is_due = len(gaps) >= Surrogates.REFIT * beliefs.n_tuned  # for new parameters and warp
        if beliefs.theta is not None:
            kernel = kernel.clone_with_theta(beliefs.theta)
            if is_due:
                factor = np.linalg.cholesky(kernel(features) + JITTER * np.eye(len(gaps)))
                beliefs.warp = beliefs.plain.likeliest_near(gaps, factor)
        self._warp = beliefs.warp or beliefs.plain

        optimizer = _most_probable if is_due else None
        process = GaussianProcessRegressor(
            kernel, alpha=JITTER, optimizer=optimizer, normalize_y=True
        )
        with warnings.catch_warnings(action="ignore"):  # that a parameter is at its bound
            self._process = process.fit(features, self._warp(gaps))
        if is_due:
            beliefs.theta = self._process.kernel_.theta
            beliefs.n_tuned = len(gaps)
        if not is_used.all():  # they get the value predicted there, or they would be asked again
            lost = self._features(z[~is_used])
            targets = np.append(self._warp(gaps), process.predict(lost))
            process.set_params(kernel=process.kernel_, optimizer=None)
            process.fit(np.vstack([features, lost]), targets)

    @one_thread()
    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the warped gap."""
        features = self._features(self._normals.correlated(u))
        with warnings.catch_warnings(action="ignore"):  # that round-off made a variance negative
            parts = [
                self._process.predict(features[k : k + AT_ONCE], return_std=True)
                for k in range(0, len(u), AT_ONCE)
            ]
        mean, deviation = map(np.concatenate, zip(*parts, strict=True))
        return mean, self._overconfidence * deviation.clip(1e-12)

    def errors(self, u: Array, gaps: Array) -> Array:
        """The errors at points that it has not seen, over the process's own standard deviations."""
        mean, deviation = self.predict(u)
        errors = (self._warp(gaps) - mean) / deviation * self._overconfidence
        return errors[gaps > -np.inf]

    @one_thread()
    def most_informative(self, u: Array, n: int) -> Array:
        """n of the points, each in turn the one that would remove most doubt about them all."""
        features = self._features(self._normals.correlated(u))
        _, covariance = self._process.predict(features, return_cov=True)
        deviations = np.sqrt(np.diag(covariance).clip(1e-300))
        left = covariance / np.outer(deviations, deviations)  # given the points chosen so far
        chosen: list[int] = []
        for _ in range(min(n, len(u))):
            variances = np.diag(left).clip(0) + 1e-3  # with a nugget, for points that are twins
            gains = np.square(left).sum(axis=0) / variances
            gains[chosen] = -1
            best = int(gains.argmax())
            chosen.append(best)
            left = left - np.outer(left[best], left[best]) / variances[best]
        return u[chosen]

    def _features(self, z: Array) -> Array:
        """A discrete value has one place, at the edge of its cell that is nearest to the bulk."""
        z = z.copy()
        for column, marginal in zip(z.T, self._normals.marginals, strict=True):
            if marginal.family == "table":
                cells = np.searchsorted(marginal.cuts, column)
                lower_edges = np.append(-np.inf, marginal.cuts)[cells]
                column[:] = np.clip(0, lower_edges, marginal.cuts[cells])
        return z[:, self._is_free] if self._is_free.any() else z


def typical_size(errors: Array) -> float:
    """The standard deviation of a normal with the same upper fifth. Kinks make a few huge."""
    return float(np.quantile(np.abs(errors), 0.8) / special.ndtri(0.9)) if len(errors) else 0.0


def _first_kernel(dim: int) -> Kernel:
    """Matérn 5/2, nearly flat over the bulk, plus noise. Its ``theta`` is in that order too."""
    lengths = np.full(dim, 4 * math.sqrt(dim))
    smooth = ConstantKernel(4.0, (1e-2, 1e4)) * Matern(lengths, LENGTH_RANGE, nu=2.5)
    return smooth + WhiteKernel(1e-6, NOISE_RANGE)


def _most_probable(
    objective: Callable[[Array], tuple[float, Array]], theta: Array, bounds: Array
) -> tuple[Array, float]:
    """An optimizer for scikit-learn, with a prior that draws the log length scales together."""

    def with_prior(theta: Array) -> tuple[float, Array]:
        value, gradient = objective(theta)
        offsets = np.pad(theta[1:-1] - theta[1:-1].mean(), 1) / LENGTH_SPREAD
        return value + offsets @ offsets / 2, gradient + offsets / LENGTH_SPREAD

    options = {"maxiter": MOST_ITERATIONS, "maxfun": 2 * MOST_ITERATIONS, "ftol": 1e-4}
    found = optimize.minimize(with_prior, theta, jac=True, bounds=bounds, options=options)
    return found.x, found.fun
