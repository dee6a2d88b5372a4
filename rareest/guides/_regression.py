"""A regression that is safe to extrapolate."""

from functools import cache
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.preprocessing import PolynomialFeatures

from rareest._calibration import Learning
from rareest._storage.schemas import Fields, stored
from rareest._threads import one_thread
from rareest._typing import Array

FIELDS = "centre spread range offset products coefficients regressor unit"


def _build(fields: Fields) -> "Regression":
    regression = object.__new__(Regression)
    vars(regression).update({f"_{name}": value for name, value in fields.items()})
    return regression


@stored(
    "regression",
    FIELDS,
    take=lambda regression: {name: getattr(regression, f"_{name}") for name in FIELDS.split()},
    build=_build,
)
class Regression:
    """A least-squares trend, plus a fit to what that leaves, which is flat beyond the data.

    That second part is the user's regressor, or else the features' products where BIC favours
    them. A regressor's ``residuals`` are measured on points that it was not fitted to.
    """

    residuals: Array

    def __init__(self, features: Array, targets: Array, regressor: Any) -> None:
        features = np.asfortranarray(features)  # whose columns are quick to reduce
        self._centre = features.mean(axis=0)
        spread = features.std(axis=0)
        varies = spread > 1e-12 * np.abs(self._centre)  # by more than round-off
        self._spread = np.where(varies, spread, np.inf)
        self._range = features.min(axis=0), features.max(axis=0)
        self._offset = targets.mean()
        self._products: Array | None = None  # pairs of features
        self._regressor = None
        self._unit = 1.0  # of what the regressor is fitted to

        may_curve = regressor is None and features.shape[1] <= Learning.MAX_SQUARED
        self._fit_trend(features, targets, may_curve)
        if regressor is not None:
            self._fit_regressor(regressor, features, targets)

    def predict(self, features: Array) -> Array:
        trend = self._offset + np.einsum("j,ji->i", self._coefficients, self._design(features))
        if self._regressor is None:
            return trend
        with one_thread():
            return trend + self._unit * np.ravel(self._regressor.predict(self._inside(features).T))

    def _fit_trend(self, features: Array, targets: Array, may_curve: bool) -> None:
        """One table of sums serves the fits with and without the products."""
        self._products = _pairs(features.shape[1]) if may_curve else None
        design = self._design(features)
        centred = targets - self._offset
        n = len(targets)
        gram = design @ design.T + Learning.RIDGE * n * np.eye(len(design))
        moments = design @ centred

        def fit(n_terms: int) -> tuple[Array, Array]:
            coefficients = np.linalg.solve(gram[:n_terms, :n_terms], moments[:n_terms])
            return coefficients, centred - coefficients @ design[:n_terms]

        self._coefficients, self.residuals = fit(1 + features.shape[1])
        if self._products is None:
            return
        coefficients, residuals = fit(len(design))
        penalty = n ** (len(self._products) / n)  # BIC's, on the sum of squares
        if residuals @ residuals * penalty < self.residuals @ self.residuals:
            self._coefficients, self.residuals = coefficients, residuals
        else:
            self._products = None

    def _fit_regressor(self, regressor: Any, features: Array, targets: Array) -> None:
        is_held_out = np.arange(len(targets)) % Learning.HELD_OUT == 0
        self._unit = self.residuals.std() or 1.0
        fitted = seeded_clone(regressor)
        inside = self._inside(features[~is_held_out]).T
        fitted.fit(inside, self.residuals[~is_held_out] / self._unit)
        self._regressor = fitted
        self.residuals = targets[is_held_out] - self.predict(features[is_held_out])

    # These have a row for each feature or term, and a column for each point.

    def _standard(self, features: Array) -> Array:
        rows = np.subtract(features.T, self._centre[:, None], order="C")
        rows /= self._spread[:, None]
        return rows

    def _inside(self, features: Array) -> Array:
        return self._standard(np.asfortranarray(features).clip(*self._range))

    def _design(self, features: Array) -> Array:
        rows = [np.ones((1, len(features))), self._standard(features)]
        if self._products is not None:
            inside = self._inside(features)
            rows.append(inside[self._products[:, 0]] * inside[self._products[:, 1]])
        return np.concatenate(rows)


def check_regressor(regressor: Any) -> None:
    methods = ("fit", "predict", "get_params")
    if regressor is not None and not all(hasattr(regressor, method) for method in methods):
        raise TypeError(f"regressor must be a scikit-learn regressor, got {regressor!r}")


def seeded_clone(regressor: Any) -> Any:
    """A clone whose unset seeds are 0, so that the estimator's own seed fixes the result."""
    parameters = regressor.get_params()
    unset = [
        name for name in parameters if name.endswith("random_state") and parameters[name] is None
    ]
    return clone(regressor).set_params(**dict.fromkeys(unset, 0))


@cache
def _pairs(n_features: int) -> Array:
    """The factors of each term of degree two. ``transform`` would check them at every step."""
    terms = PolynomialFeatures((2, 2), include_bias=False).fit(np.zeros((1, n_features)))
    return np.array([np.repeat(np.arange(n_features), powers) for powers in terms.powers_])
