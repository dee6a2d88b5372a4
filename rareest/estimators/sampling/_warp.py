"""The scale on which a surrogate sees the gaps.

A response that grows like an exponential is far smoother in its logarithm. The inverse hyperbolic
sine, about a centre, passes from a straight line to the logarithm on either side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rareest._storage.schemas import stored
from rareest._typing import Array

FAILED = 0.25  # for a call that failed as a hit: half as far inside as the bulk is outside
WIDTHS = (1.0, 0.3, 0.1)  # of the centre's distance from the threshold
EVIDENCE = 5.0  # in log likelihood, that it takes to leave the plain scale


@stored("warp", "centre width")
@dataclass(frozen=True)
class Warp:
    """gap → arcsinh((gap - centre) / width), shifted so that the threshold stays at 0."""

    centre: float
    width: float

    @classmethod
    def plain(cls, gaps: Array) -> "Warp":
        """Nearly linear from the bulk to the threshold."""
        sizes = np.abs(gaps[np.isfinite(gaps)])
        if not sizes.any():
            return cls(centre=0.0, width=1.0)
        return cls(centre=0.0, width=2 * float(np.median(sizes) or sizes.max()))

    def __call__(self, gaps: Array) -> Array:
        shift = np.arcsinh(self.centre / self.width)
        values = np.arcsinh((gaps - self.centre) / self.width) + shift
        return np.where(np.isfinite(gaps), values, np.sign(gaps) * FAILED)

    def log_slopes(self, gaps: Array) -> Array:
        """The log Jacobian at each finite gap."""
        return -np.log(np.hypot(gaps[np.isfinite(gaps)] - self.centre, self.width))

    def likeliest_near(self, gaps: Array, factor: Array) -> "Warp":
        """This plain warp, or a logarithmic one under which the gaps are clearly likelier.

        ``factor`` is the Cholesky factor of their covariance, whose scale is profiled out.
        """

        def log_likelihood(warp: Warp) -> float:
            values = warp(gaps)
            white = linalg.solve_triangular(factor, values - values.mean(), lower=True)
            return warp.log_slopes(gaps).sum() - len(gaps) / 2 * np.log(white @ white + 1e-300)

        finite = gaps[np.isfinite(gaps)]
        low = float(np.quantile(finite, 0.1)) if len(finite) else 0.0
        centres = [low, -low] if low else []
        others = [Warp(centre, abs(centre) * share) for centre in centres for share in WIDTHS]
        best = max(others, key=log_likelihood, default=self)
        return best if log_likelihood(best) > log_likelihood(self) + EVIDENCE else self
