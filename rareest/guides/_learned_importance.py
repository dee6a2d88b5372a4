"""``LearnedImportance``, and the guide that it becomes."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from rareest._calibration import Learning
from rareest._errors import ModelError
from rareest._kernels.blocks import Block
from rareest._storage.schemas import stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest._validation import check_count, check_memory
from rareest.guides._chance_fit import Martingale
from rareest.guides._hinge_network import HingeNetwork, coordinates_of, features_of
from rareest.guides._regression import check_regressor, seeded_clone
from rareest.guides._segments import Segments
from rareest.guides._windows import Windows
from rareest.models._generator import fixed_stream
from rareest.models._process import Process
from rareest.models._tasks import ScoredGuide

N_CORRECTED = 5000  # segments, of those that matter most, that a user's regressor is given
PILOT_BYTES = 3e4  # for each walker's segments


@stored("learned importance", "regressor n_pilot n_rounds")
class LearnedImportance(BaseEstimator):
    """A guide for splitting, fitted on pilot runs to the chance of the event.

    Pass it as ``importance``. It looks at the whole state and at the time left, so it helps where
    the score is a poor guide. The pilots also spread out along the coordinates, to find routes on
    which the score does not rise. The final run is fresh, and stays unbiased however poor the fit.

    The fitted guide is the estimator's ``importance_``. Pass that to another estimator to reuse it.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        It is fitted to the residuals of the built-in piecewise-linear fit, and counts as far as it
        predicts held-out data. The guide then no longer runs compiled.
    n_pilot : int, optional
        Paths in each pilot run. By default 150 to 1,200, by the event's depth and the horizon.
    n_rounds : int, default=4
        Pilot runs, each guided by the fit from those before. One more sets the guide's scale.

    References
    ----------
    .. [1] S. J. Bradtke and A. G. Barto, "Linear least-squares algorithms for temporal difference
       learning", Machine Learning 22 (1996).
    .. [2] D. Lucente, J. Rolland, C. Herbert and F. Bouchet, "Coupling rare event algorithms with
       data-based learned committor functions using the analogue Markov chain", Journal of
       Statistical Mechanics (2022).

    Examples
    --------
    >>> import rareest
    >>> importance = rareest.LearnedImportance()
    >>> splitting = rareest.AdaptiveSplitting(importance=importance, random_state=0)
    >>> model = rareest.problems.tandem_queue(25)
    >>> 0.5 < splitting.fit(model).estimate().value / model.reference < 2
    True
    """

    def __init__(
        self, regressor: Any = None, *, n_pilot: int | None = None, n_rounds: int = 4
    ) -> None:
        self.regressor = regressor
        self.n_pilot = n_pilot
        self.n_rounds = n_rounds


def check_learned(settings: LearnedImportance, process: Process) -> None:
    check_regressor(settings.regressor)
    n_rounds = check_count("n_rounds", settings.n_rounds, most=1000)
    if settings.n_pilot is not None:
        n = check_count("n_pilot", settings.n_pilot, 20)
        check_memory(PILOT_BYTES * n * n_rounds, f"n_pilot={n:,}")
    if not process.goal.is_stated:
        raise ValueError(
            "LearnedImportance learns the chance of the event, so it needs a threshold or a target"
        )


class Correction:
    """A user's regressor, fitted to the network's residuals.

    It is scaled by the slope of held-out residuals on its predictions, kept between 0 and 1.
    """

    @one_thread()
    def __init__(
        self, regressor: Any, network: HingeNetwork, segments: Segments, process: Process
    ) -> None:
        equation = Martingale(segments, process.goal, network)
        residuals, relevance = equation.residuals(network.coefficients)
        rows = np.sort(np.argsort(-relevance, kind="stable")[:N_CORRECTED])
        self._network = network
        z = self._inputs(segments.features[rows])
        targets = residuals[rows].clip(max=3).astype(float)  # a few segments gain a hundredfold
        is_held_out = np.arange(len(rows)) % Learning.HELD_OUT == 0
        self._regressor = seeded_clone(regressor)
        self._regressor.fit(z[~is_held_out], targets[~is_held_out])
        predicted = np.ravel(self._regressor.predict(z[is_held_out]))
        predicted = predicted - predicted.mean()
        squares = predicted @ predicted
        self._trust = np.clip(predicted @ targets[is_held_out] / squares, 0, 1) if squares else 0.0

    @one_thread()
    def __call__(self, features: Array) -> Array:
        return self._trust * np.ravel(self._regressor.predict(self._inputs(features)))

    def _inputs(self, features: Array) -> Array:
        """With a constant column, so that there is one even if no feature varies."""
        return np.column_stack([self._network.standardised(features), np.ones(len(features))])


class ChanceGuide(ScoredGuide):
    """The logarithm of the chance of the event, less an offset for each time."""

    def __init__(
        self, network: HingeNetwork, dim: int, offsets: Array, correction: Correction | None = None
    ) -> None:
        self._function = network.compiled(dim, offsets)
        self._dim = dim
        self._horizon = len(offsets) - 1
        self._correction = correction

    @property
    def block(self) -> Block | None:  # type: ignore[override]
        return self._function.block if self._correction is None else None

    def __call__(self, x: Array, score: Array, t: int) -> Array:
        values = np.empty(len(x))
        if self._function.block(coordinates_of(x), np.ascontiguousarray(score), t, values):
            raise ModelError(f"the guide was learned for states of {self._dim} numbers each")
        if self._correction is not None:
            values += self._correction(features_of(x, score, t, self._horizon))
        return values


FIELDS = "network windows dim threshold correction"


@stored(
    "fitted importance",
    FIELDS,
    take=lambda fitted: {name: getattr(fitted, f"_{name}") for name in FIELDS.split()},
    build=lambda fields: FittedImportance(**fields),
)
class FittedImportance(BaseEstimator):
    """A guide with its windows. It has no parameters, and a clone is the thing itself.

    Without a network, the guide is the score.
    """

    def __init__(
        self,
        network: HingeNetwork | None,
        windows: Windows,
        dim: int,
        threshold: float | None,
        correction: Correction | None = None,
    ) -> None:
        self._network = network
        self._windows = windows
        self._dim = dim
        self._threshold = threshold
        self._correction = correction

    @classmethod
    def _get_param_names(cls) -> list[str]:
        return []

    def __sklearn_clone__(self) -> Self:
        return self

    @cached_property
    def _guide(self) -> ChanceGuide | None:
        if self._network is None:
            return None
        return ChanceGuide(self._network, self._dim, self._windows.offsets, self._correction)

    def __repr__(self) -> str:
        return "the score, calibrated" if self._network is None else "LearnedImportance, fitted"


def guide_of(fitted: FittedImportance) -> ChanceGuide | None:
    return fitted._guide


def own_windows(fitted: FittedImportance) -> Windows:
    return fitted._windows


def windows_of(fitted: FittedImportance, process: Process) -> Windows | None:
    """The guide's windows, or None if they were set for another threshold."""
    return fitted._windows if fitted._threshold == process.goal.threshold else None


def dim_of(process: Process) -> int:
    """The number of coordinates of a state."""
    return coordinates_of(process.start.draw(1, fixed_stream())).shape[1]


def check_fitted(fitted: FittedImportance, process: Process) -> None:
    horizon = len(fitted._windows.offsets) - 1
    if (horizon, fitted._dim) != (process.n_steps, dim_of(process)):
        kind = f"a chain of {horizon} steps" if horizon else "a hitting model"
        raise ValueError(
            f"importance was fitted to {kind} with {fitted._dim} coordinates, and this model is "
            "another: pass LearnedImportance() to learn a guide for it"
        )
