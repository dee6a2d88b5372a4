"""The first- and the second-order reliability method."""

import math

import numpy as np
from scipy import special

from rareest._running import Run
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_memory
from rareest.estimators._input_facts import facts_of_points
from rareest.estimators._physical import beyond_data
from rareest.estimators.design_point._base import NOT_FOUND, DesignPointMethod
from rareest.estimators.design_point._curvature import curvatures_at, log_second_order
from rareest.estimators.design_point._half_spaces import log_union
from rareest.estimators.design_point._search import DesignPoint, Search
from rareest.models._latent import Latent
from rareest.results._doubts import Code, Doubt
from rareest.results._sample import BareValue

UNSETTLED = Doubt(
    Code.NO_DESIGN_POINT,
    "a search did not settle, as at a corner or a jump of the limit state, so its design point is "
    "rough: for a noisy solver raise step, and otherwise use AutoEstimator",
)


class FORM(DesignPointMethod):
    """The first-order reliability method: replace the event by its tangent half-spaces.

    It searches for the likeliest point of the event in standard normal space, and then for others.
    The value is an approximation with no error bar, so it is never ``reliable``.

    Parameters
    ----------
    step : float, default=0.001
        Of the finite differences, in standard deviations. Raise it for a solver whose output has
        few digits. All the differences at one point are one batch, which ``n_jobs`` spreads. With
        the model's own ``gradient`` there are none.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    design_points_ : ndarray or dict
        In physical units, the likeliest first: a row for each, or a dict of columns.
    reliability_indices_ : ndarray
        The distance of each from the origin of the normals.

    References
    ----------
    .. [1] A. M. Hasofer and N. C. Lind, "Exact and invariant second-moment code format", Journal of
       the Engineering Mechanics Division 100 (1974).
    .. [2] A. Der Kiureghian and T. Dakessian, "Multiple design points in first and second-order
       reliability", Structural Safety 20 (1998).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.StaticModel.from_limit_state(lambda x: 5 - 0.6 * x[:, 0] - 0.8 * x[:, 1], 2)
    >>> FORM(random_state=0).fit(model).design_points_.round(2)
    array([[3., 4.]])
    """

    def __init__(
        self,
        *,
        step: float = 1e-3,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.step = step
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _run_latent(self, latent: Latent, run: Run) -> BareValue:
        search = self._search(latent, run, is_rough=False)
        points = search.points
        message = (
            f"{type(self).__name__} is an approximation, whose error is unknown and can be "
            "severalfold: for an error bar, use LineSampling or AutoEstimator(costly=True)"
        )
        doubts = [Doubt(Code.APPROXIMATION, message)]
        if not points and run.shortfall is None:
            doubts.append(NOT_FOUND)
        elif search.has_loose_ends or not all(point.is_settled for point in points):
            doubts.append(UNSETTLED)
        log_chances = self._log_chances(search, points)
        value = BareValue(log_union(points, log_chances), math.inf)
        assert latent.normals is not None
        u = np.array([point.u for point in points]).reshape(-1, latent.dim)
        shares = special.softmax(log_chances) if points else log_chances
        doubts += beyond_data(u, shares, latent.normals)
        return value.with_report(inputs=facts_of_points(u, shares, latent.normals)).with_doubts(
            *doubts
        )

    def _log_chances(self, search: Search, points: list[DesignPoint]) -> Array:
        return special.log_ndtr([-point.index for point in points])


class SORM(FORM):
    """The second-order reliability method: ``FORM``, corrected for the surface's curvatures.

    They take about d²/2 more calls at each design point, or d of the model's ``gradient``. The
    value is an approximation with no error bar, so it is never ``reliable``.

    Parameters
    ----------
    step : float, default=0.001
        As for ``FORM``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    design_points_, reliability_indices_ : ndarray or dict
        As for ``FORM``.
    curvatures_ : ndarray
        The principal ones, in a row for each design point. They are positive where the event is
        smaller than its half-space, and 0 at a corner.

    References
    ----------
    .. [1] K. Breitung, "Asymptotic approximations for multinormal integrals", Journal of
       Engineering Mechanics 110 (1984).
    .. [2] M. Hohenbichler and R. Rackwitz, "Improvement of second-order reliability estimates by
       importance sampling", Journal of Engineering Mechanics 114 (1988).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.StaticModel.from_limit_state(lambda x: 4 - x[:, 0] + 0.1 * x[:, 1] ** 2, 2)
    >>> SORM(random_state=0).fit(model).curvatures_.round(2)
    array([[0.2]])
    """

    def _check_latent(self, latent: Latent) -> None:
        super()._check_latent(latent)
        if not latent.has_gradient:
            check_memory(12.0 * latent.dim**3, f"SORM on {latent.dim:,} inputs without a gradient")

    def _log_chances(self, search: Search, points: list[DesignPoint]) -> Array:
        surface = search.surface
        self.curvatures_ = np.zeros((len(points), max(len(surface.axes) - 1, 0)))
        with surface.run.within_budget():
            for row, point in zip(self.curvatures_, points, strict=True):
                surface.run.report("the curvatures")
                row[:] = curvatures_at(point, surface, float(self.step)) if point.is_settled else 0
        indices = [point.index for point in points]
        return np.array(list(map(log_second_order, indices, self.curvatures_)))
