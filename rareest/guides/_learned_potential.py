"""``LearnedPotential``: fit the chance of the event on pilot runs, and turn it into a potential.

The chance is written h_t(x) = Φ((m_t(x) - threshold) / s_t). Here m_t is the expected final
score, fitted backwards one step at a time, m_t(x) = E[m_{t+1}(X_{t+1}) | x], and s_t² adds up
the variances v of the steps to come. So every transition of a pilot teaches something, though
few of them reach the event. Garnier's optimal twist is ½ log E[h_{t+1}² | x], which for normal
steps is, up to slowly varying terms, log Φ((m_t(x) - threshold) / √(s_{t+1}² + 2 v_t)).
"""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from rareest._calibration import Learning
from rareest._errors import ModelError
from rareest._scale import unit_of
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest._validation import check_count, check_memory
from rareest.guides._potentials import Moment, Potential, Twist
from rareest.guides._regression import Regression
from rareest.guides._tuned_potential import TunedPotential
from rareest.models._calls import as_plain_array
from rareest.models._process import Process

# For each step of a pilot run: the particles' features after it, and which of them were selected.
Transitions = list[list[Array]]


@stored("learned potential", "regressor n_pilot n_rounds", formerly="LearnedPotential")
class LearnedPotential(Potential):
    """A potential fitted, on pilot runs, to the chance of the event given the state and the time.

    It looks at the whole state, so it helps where the score is a poor guide. It is frozen before
    the final run, which therefore stays unbiased however poor the fit.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        Cloned for each step, and fitted to predict from the state how close the chain will come
        to the event. By default a ridge regression on the state, its products, and the score.
    n_pilot : int, optional
        Particles in each pilot run. By default a tenth of the final run's, from 500 to 5,000.
    n_rounds : int, default=3
        Pilot runs, each guided by the fit from those before.

    References
    ----------
    .. [1] H. Chraibi, A. Dutfoy, T. Galtier and J. Garnier, "Optimal potential functions for the
       interacting particle system method", Monte Carlo Methods and Applications 27 (2021).
    """

    def __init__(
        self, regressor: Any = None, *, n_pilot: int | None = None, n_rounds: int = 3
    ) -> None:
        self.regressor = regressor
        self.n_pilot = n_pilot
        self.n_rounds = n_rounds

    def _check(self, process: Process) -> None:
        check_count("n_rounds", self.n_rounds)
        if self.n_pilot is not None:
            check_count("n_pilot", self.n_pilot, 20)
        methods = ("fit", "predict", "get_params")
        if self.regressor is not None and not all(hasattr(self.regressor, m) for m in methods):
            raise TypeError(f"regressor must be a scikit-learn regressor, got {self.regressor!r}")
        if process.goal.threshold is None:
            raise ValueError(
                "LearnedPotential learns the chance of the event, so it needs a threshold"
            )


def learn(
    settings: LearnedPotential,
    process: Process,
    n_particles: int,
    run_pilot: Callable[[int, Potential], Transitions],
) -> Potential:
    n = int(settings.n_pilot or np.clip(n_particles // Learning.PILOT_SHARE, *Learning.PILOT_RANGE))
    n_rounds = int(settings.n_rounds) if process.n_steps > 1 else 0
    n_bytes = 2.0 * n * n_rounds * process.n_steps * (process.particle_bytes() + 16)
    check_memory(n_bytes, f"n_rounds={n_rounds:,} pilot runs of n_pilot={n:,} particles")
    potential: Potential = TunedPotential()
    pilots = []
    for _ in range(n_rounds):
        pilots.append(run_pilot(n, potential))
        potential = FittedPotential(pilots, process, settings.regressor)
    return potential


def features_of(x: Array, score: Array) -> Array:
    states = as_plain_array(x)
    if states.dtype.kind not in "biuf":
        raise ModelError("LearnedPotential needs states that are real numbers or arrays of them")
    return np.column_stack([np.nan_to_num(states.reshape(len(x), -1), posinf=0, neginf=0), score])


class FittedPotential(Potential):
    """It has no parameters, and a clone is the thing itself."""

    @one_thread()
    def __init__(self, pilots: list[Transitions], process: Process, regressor: Any) -> None:
        self._units = unit_of(pilots[0][-1][0], axis=0)
        self._threshold = process.goal.last_level / self._units[-1]
        self._at_any_time = process.goal.at_any_time
        self._means: dict[int, Regression] = {}
        residuals: dict[int, Array] = {}
        for t in range(process.n_steps - 1, 0, -1):
            parents = [features[selected] for features, selected in (p[t - 1] for p in pilots)]
            before = np.concatenate(parents) / self._units
            after = np.concatenate([pilot[t][0] for pilot in pilots]) / self._units
            self._means[t] = Regression(before, self._outlook(t + 1, after), regressor)
            residuals[t] = self._means[t].residuals
        first = self._outlook(1, pilots[0][0][0] / self._units)
        residuals[0] = first - first.mean()

        variances = np.array([np.mean(residuals[t] ** 2) for t in range(process.n_steps)])
        variances *= _tail_correction(residuals, variances, self._threshold - first.mean())
        widths = np.sqrt(np.cumsum(variances[::-1])[::-1] + variances)
        self._widths = widths.clip(1e-3 * widths.max() or 1.0)

    @classmethod
    def _get_param_names(cls) -> list[str]:
        return []

    def __sklearn_clone__(self) -> Self:
        return self

    def _check(self, process: Process) -> None:
        if process.n_steps != len(self._widths):
            raise ValueError(
                f"potential was fitted to a chain of {len(self._widths)} steps, and this one has "
                f"{process.n_steps}: fit a LearnedPotential to it"
            )

    def _outlook(self, t: int, features: Array) -> Array:
        """m_t. For a maximum, the present score counts too."""
        score = features[:, -1]
        if t not in self._means:
            return score
        expected = self._means[t].predict(features)
        return np.maximum(expected, score) if self._at_any_time else expected

    def _twist(self, now: Moment) -> Twist:
        features = features_of(now.x, now.score) / self._units
        z = (self._outlook(now.t, features) - self._threshold) / self._widths[now.t]
        twist = special.log_ndtr(z.clip(-1e3))
        if self._at_any_time:
            twist[features[:, -1] >= self._threshold] = 0.0
        return Twist(twist)

    def __repr__(self) -> str:
        return "LearnedPotential, fitted"


def _tail_correction(residuals: dict[int, Array], variances: Array, gap: float) -> float:
    """The factor on the variances with which normal steps need the same tilt as the real ones."""
    deviations = np.sqrt(variances[variances > 0])
    if gap <= 0 or not len(deviations):
        return 1.0
    standard = [values / math.sqrt(variances[t]) for t, values in residuals.items() if variances[t]]
    pooled = np.concatenate(standard)
    pooled = pooled[:: max(len(pooled) // 50_000, 1)]
    normal_tilt = gap / variances.sum()
    tilts = np.linspace(0, 3 * normal_tilt * deviations.max(), 40)
    means = [(special.softmax(tilt * pooled) * pooled).sum() for tilt in tilts]

    def shortfall(ratio: float) -> float:
        return gap - deviations @ np.interp(ratio * normal_tilt * deviations, tilts, means)

    if shortfall(0) <= 0:
        return 1.0
    if shortfall(Learning.MAX_TILT_RATIO) > 0:  # steps so bounded that the sample cannot say
        return 1 / Learning.MAX_TILT_RATIO
    return 1 / optimize.brentq(shortfall, 0, Learning.MAX_TILT_RATIO)
