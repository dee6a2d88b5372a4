"""The limit-state surface in standard normal space, as a search for design points sees it."""

import numpy as np

from rareest._calibration import DesignPoints
from rareest._running import Run
from rareest._typing import Array
from rareest.models._latent import Latent
from rareest.models._scoring import FarOut, Gradient, WithMargins

FLATTEST = 40.0  # a margin whose slope would reach 0 only further out is measured by its size


class Surface:
    """The gap and its gradient, as functions of latent points.

    The *gap* is the score less the threshold, so it is at least 0 in the event. It is the negative
    of the literature's limit state g. ``axes`` has a row for each normal that can change it.
    """

    def __init__(self, latent: Latent, run: Run, step: float) -> None:
        assert latent.normals is not None
        self.latent = latent
        self.run = run
        self.dim = latent.dim
        self._normals = latent.normals
        self._step = step
        is_free = [not marginal.is_constant for marginal in self._normals.marginals]
        self.axes = np.eye(self.dim)[np.array(is_free) | (self._normals.mixing is not None)]

    @property
    def has_costly_gradient(self) -> bool:
        return not self.latent.has_gradient and len(self.axes) > DesignPoints.FEW_INPUTS

    def gaps(self, u: Array) -> Array:
        return self._gaps_of(self.run.evaluate(WithMargins(self.latent), u))

    def gaps_far_out(self, u: Array) -> Array:
        return self._gaps_of(self.run.evaluate(FarOut(self.latent), u))

    def begin(self, u: Array) -> tuple[float, Array]:
        """The gap and its gradient at the first point. A system's margins get their units here."""
        if self.latent.has_gradient:
            gap = float(self.gaps(u[None])[0])
            return gap, self.gradient(u, gap)
        points = np.vstack([u, u + self._step * self.axes])
        outputs = self.run.evaluate(WithMargins(self.latent), points)
        if self.latent.is_system:
            self.latent = self.latent.changed(units=list(map(self._units_of, outputs[1:])))
        gaps = self._gaps_of(outputs)
        return float(gaps[0]), self._differences(u, gaps[0], gaps[1:])

    def gradient(self, u: Array, gap: float) -> Array:
        if self.latent.has_gradient:
            return self.given_gradients(u[None])[0]
        return self._differences(u, gap, self.gaps(u + self._step * self.axes))

    def given_gradients(self, u: Array) -> Array:
        """The user's, carried back through the marginals and their correlation."""
        (physical,) = self.run.evaluate(Gradient(self.latent), u)
        return self._normals.pulled_back(u, physical)

    def _differences(self, u: Array, gap: float, ahead: Array) -> Array:
        """The gradient by forward differences, or by backward ones where a call has failed."""
        with np.errstate(invalid="ignore"):
            slopes = (ahead - gap) / self._step
            if np.isfinite(gap) and (is_lost := ~np.isfinite(slopes)).any():
                behind = self.gaps(u - self._step * self.axes[is_lost])
                slopes[is_lost] = (gap - behind) / self._step
        return np.einsum("i,ij->j", np.where(np.isfinite(slopes), slopes, 0.0), self.axes)

    def _units_of(self, margins: Array) -> Array:
        """The length of each margin's gradient, from its values at a point and a step ahead."""
        slopes = np.hypot.reduce(np.nan_to_num(margins[1:] - margins[0]), axis=0) / self._step
        units = np.maximum(np.abs(slopes), np.nan_to_num(np.abs(margins[0])) / FLATTEST)
        return np.where(units > 0, units, 1.0)

    def _gaps_of(self, outputs: tuple[Array, ...]) -> Array:
        return self.latent.guide(outputs) - self.latent.goal.last_level
