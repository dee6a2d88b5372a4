"""``LearnedPotential``: fit the chance of the event on pilot runs, and turn it into a potential.

The chance is written h_t(x) = Φ((m_t(x) - threshold) / s_t). Here m_t is the expected final
score, fitted backwards one step at a time, m_t(x) = E[m_{t+1}(X_{t+1}) | x], and s_t² adds up
the variances v of the steps to come. So every transition of a pilot teaches something, though
few of them reach the event. Garnier's optimal twist is ½ log E[h_{t+1}² | x], which for normal
steps is, up to slowly varying terms, log Φ((m_t(x) - threshold) / √(s_{t+1}² + 2 v_t)).
"""

import math
from typing import Any

import numpy as np
from scipy import optimize, special
from sklearn.base import clone

from rareest._errors import ModelError
from rareest._running import Run
from rareest._scale import unit_of
from rareest._threads import one_thread
from rareest._typing import Array
from rareest._validation import check_memory
from rareest.estimators._population import Population
from rareest.models import ChainModel
from rareest.models._calls import tidy
from rareest.models._tasks import Step
from rareest.potentials import LearnedPotential, _Moment, _Potential, _TunedPotential

MAX_SQUARED = 12  # features, beyond which their products are too many to fit


def learn(settings: LearnedPotential, model: ChainModel, run: Run, n_particles: int) -> _Potential:
    n = int(settings.n_pilot or np.clip(n_particles // 10, 500, 5000))
    size = 2.0 * n * settings.n_rounds * model.n_steps * (model._state_bytes() + 16)
    check_memory(size, f"n_rounds={settings.n_rounds:,} pilot runs of n_pilot={n:,} particles")
    potential: _Potential = _TunedPotential()
    pilots: list[list[list[Array]]] = []
    for _ in range(int(settings.n_rounds) if model.n_steps > 1 else 0):
        pilots.append(run.keep(_run_pilot, model, run, n, potential))
        potential = _Fitted(pilots, model, settings.regressor)
    return potential


def _run_pilot(model: ChainModel, run: Run, n: int, potential: _Potential) -> list[list[Array]]:
    """For each step, the particles' features after it, and which of them were selected."""
    population, step = run.keep(Population, model, run, n), Step(model)
    steps: list[list[Array]] = run.keep(list)
    while population.t < model.n_steps:
        run.save_point()
        run.report(f"step {population.t + 1} of a pilot run")
        population.advance(step, run)
        features, ancestors = _features(population.x, population.height(model.threshold)), None
        if population.t < model.n_steps:
            population.reweight(potential, None, model.threshold)
            ancestors = population.select("systematic", 0.8, run)
        steps.append([features, np.arange(n) if ancestors is None else ancestors])
    return steps


def _features(x: Array, height: Array) -> Array:
    states = tidy(x)
    if states.dtype.kind not in "biuf":
        raise ModelError("LearnedPotential needs states that are real numbers or arrays of them")
    return np.column_stack([np.nan_to_num(states.reshape(len(x), -1), posinf=0, neginf=0), height])


class _Fitted(_Potential):
    """A fitted ``LearnedPotential``. It has no parameters, and a clone is the thing itself."""

    @classmethod
    def _get_param_names(cls) -> list[str]:
        return []

    def __sklearn_clone__(self) -> "_Fitted":
        return self

    def _check(self, model: Any) -> None:
        if model.n_steps != len(self._widths):
            raise ValueError(
                f"potential was fitted to a chain of {len(self._widths)} steps, and this one has "
                f"{model.n_steps}: fit a LearnedPotential to it"
            )

    @one_thread()
    def __init__(self, pilots: list[list[list[Array]]], model: Any, regressor: Any) -> None:
        self._units = unit_of(pilots[0][-1][0], axis=0)
        pilots = [[[x / self._units, rows] for x, rows in steps] for steps in pilots]
        self._threshold, self._is_max = model.threshold / self._units[-1], model.event == "max"
        self._means: dict[int, _Regression] = {}
        residuals: dict[int, Array] = {}
        for t in range(model.n_steps - 1, 0, -1):
            before = np.concatenate([steps[t - 1][0][steps[t - 1][1]] for steps in pilots])
            after = np.concatenate([steps[t][0] for steps in pilots])
            self._means[t] = _Regression(before, self._outlook(t + 1, after), regressor)
            residuals[t] = self._means[t].residuals
        first = self._outlook(1, pilots[0][0][0])
        residuals[0] = first - first.mean()

        variances = np.array([np.mean(residuals[t] ** 2) for t in range(model.n_steps)])
        variances *= _tail_correction(residuals, variances, self._threshold - first.mean())
        self._widths = np.sqrt(np.cumsum(variances[::-1])[::-1] + variances)
        self._widths = self._widths.clip(1e-3 * self._widths.max() or 1.0)

    def _outlook(self, t: int, features: Array) -> Array:
        """m_t. For a maximum, the present score counts too."""
        if t not in self._means:
            return features[:, -1]
        expected = self._means[t].predict(features)
        return np.maximum(expected, features[:, -1]) if self._is_max else expected

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        features = _features(now.x, now.height) / self._units
        z = (self._outlook(now.t, features) - self._threshold) / self._widths[now.t]
        twist = special.log_ndtr(z.clip(-1e3))
        if self._is_max:
            twist[features[:, -1] >= self._threshold] = 0.0
        return twist, 1.0

    def __repr__(self) -> str:
        return "LearnedPotential, fitted"


def _tail_correction(residuals: dict[int, Array], variances: Array, gap: float) -> float:
    """The factor on the variances with which normal steps need the same tilt as the real ones."""
    deviations = np.sqrt(variances[variances > 0])
    if gap <= 0 or not len(deviations):
        return 1.0
    pooled = np.concatenate(
        [r / math.sqrt(variances[t]) for t, r in residuals.items() if variances[t]]
    )
    pooled = pooled[:: max(len(pooled) // 50_000, 1)]
    normal_tilt = gap / variances.sum()
    tilts = np.linspace(0, 3 * normal_tilt * deviations.max(), 40)
    means = [(special.softmax(tilt * pooled) * pooled).sum() for tilt in tilts]

    def shortfall(ratio: float) -> float:
        return gap - deviations @ np.interp(ratio * normal_tilt * deviations, tilts, means)

    if shortfall(0) <= 0 or shortfall(1.5) > 0:  # steps so bounded that the sample cannot say
        return 1.0 if shortfall(0) <= 0 else 1 / 1.5
    return 1 / optimize.brentq(shortfall, 0, 1.5)


class _Regression:
    """A least-squares trend, which extrapolates safely, plus a fit to what that leaves.

    That second part is the user's regressor, or else the features' products where BIC favours
    them. Its residuals are measured on points that it was not fitted to.
    """

    residuals: Array

    def __init__(self, features: Array, targets: Array, regressor: Any) -> None:
        self.centre, scale = features.mean(axis=0), features.std(axis=0)
        self.scale = np.where(scale > 1e-12 * np.abs(self.centre), scale, np.inf)
        self.low, self.high = features.min(axis=0), features.max(axis=0)
        self.offset, self.regressor, self.is_curved = targets.mean(), None, False
        straight = self._fit_trend(features, targets)
        if regressor is not None:
            held_out = np.arange(len(targets)) % 5 == 0
            self.regressor = clone(regressor)
            unseeded = [
                k
                for k, v in regressor.get_params().items()
                if k.endswith("random_state") and v is None
            ]
            self.regressor.set_params(**dict.fromkeys(unseeded, 0))
            unit = self.residuals.std() or 1.0
            self.regressor.fit(
                self._standard(features[~held_out]), self.residuals[~held_out] / unit
            )
            self.unit = unit
            self.residuals = targets[held_out] - self.predict(features[held_out])
        elif features.shape[1] <= MAX_SQUARED:
            n = len(targets)
            self.is_curved = True
            n_more = features.shape[1] * (features.shape[1] + 1) / 2
            if not self._fit_trend(features, targets) * n ** (n_more / n) < straight:
                self.is_curved = False
                self._fit_trend(features, targets)

    def predict(self, features: Array) -> Array:
        trend = self.offset + np.einsum("ij,j->i", self._design(features), self.coefficients)
        if self.regressor is None:
            return trend
        inside = self._standard(features.clip(self.low, self.high))
        with one_thread():
            return trend + self.unit * np.ravel(self.regressor.predict(inside))

    def _fit_trend(self, features: Array, targets: Array) -> float:
        design = self._design(features)
        gram = design.T @ design + 1e-8 * len(design) * np.eye(design.shape[1])
        self.coefficients = np.linalg.solve(gram, design.T @ (targets - self.offset))
        self.residuals = targets - self.offset - design @ self.coefficients
        return float(np.square(self.residuals).sum())

    def _standard(self, features: Array) -> Array:
        return (features - self.centre) / self.scale

    def _design(self, features: Array) -> Array:
        columns = [np.ones((len(features), 1)), self._standard(features)]
        if self.is_curved:  # curved only where there were data
            inside = self._standard(features.clip(self.low, self.high))
            first, second = np.triu_indices(inside.shape[1])
            columns.append(inside[:, first] * inside[:, second])
        return np.hstack(columns)
