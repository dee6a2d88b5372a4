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
from rareest.estimators.design_point._search import Search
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

    It searches for the design point, which is the likeliest point of the event in standard normal
    space, and then for others. The value is an approximation with no error bar, so it is never
    ``reliable``.

    Parameters
    ----------
    step : float, default=0.001
        The step of the finite differences, in standard deviations. Raise it for a solver whose
        output has few digits. All the differences at one point are one batch, which ``n_jobs``
        spreads. With the model's own ``gradient`` there are none.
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
        normals = latent.normals
        assert normals is not None
        search = self._search(latent, run, is_rough=False)
        doubts = self._doubts_on(search, run)
        log_chances = self._log_chances(search)
        value = BareValue(log_union(search.points, log_chances), relative_error=math.inf)
        shares = special.softmax(log_chances) if search.points else np.empty(0)
        value = value.with_report(inputs=facts_of_points(search.u, shares, normals))
        return value.with_doubts(*doubts, *beyond_data(search.u, shares, normals))

    def _doubts_on(self, search: Search, run: Run) -> list[Doubt]:
        message = (
            f"{type(self).__name__} is an approximation, whose error is unknown and can be "
            "severalfold: for an error bar, use LineSampling or AutoEstimator(costly=True)"
        )
        doubts = [Doubt(Code.APPROXIMATION, message)]
        if not search.points and run.shortfall is None:
            doubts.append(NOT_FOUND)
        elif search.has_loose_ends or not all(point.is_settled for point in search.points):
            doubts.append(UNSETTLED)
        return doubts

    def _log_chances(self, search: Search) -> Array:
        """The log probability of each design point's region on its own: log Φ(-β)."""
        return special.log_ndtr([-point.index for point in search.points])


class SORM(FORM):
    """The second-order reliability method: ``FORM``, corrected for the surface's curvatures.

    With d inputs, the curvatures take about d²/2 more calls at each design point, or d calls of
    the model's ``gradient``. The value is an approximation with no error bar, so it is never
    ``reliable``.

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
        The principal curvatures, in a row for each design point. They are positive where the event
        is smaller than its half-space, and 0 at a corner.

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
        if not latent.has_gradient:  # d²/2 points of d floats, about three times over
            check_memory(12.0 * latent.dim**3, f"SORM on {latent.dim:,} inputs without a gradient")

    def _log_chances(self, search: Search) -> Array:
        surface = search.surface
        points = search.points
        self.curvatures_ = np.zeros((len(points), max(len(surface.axes) - 1, 0)))
        with surface.run.within_budget():
            for k, point in enumerate(points):
                surface.run.report("the curvatures")
                if point.is_settled:
                    self.curvatures_[k] = curvatures_at(point, surface, float(self.step))
        indices = [point.index for point in points]
        return np.array(list(map(log_second_order, indices, self.curvatures_)))
