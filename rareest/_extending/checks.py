"""The contract that every estimator keeps, as checks that a user can run on their own."""

import math
import tempfile
from pathlib import Path
from typing import Any

from sklearn.base import clone

from rareest.estimators import Estimator, load
from rareest.estimators._base import can_serve
from rareest.models._base import views_of
from rareest.problems import gamblers_ruin, gaussian_walk, linear
from rareest.results._doubts import Code
from rareest.results._error_bars import estimate_of
from rareest.results._estimate import Estimate
from rareest.results.questions._questions import result_of

SHARED = ("random_state", "n_jobs", "max_calls", "max_time", "checkpoint", "verbose")
CONFIDENCE = 1 - 1e-5  # so that a sound estimator hardly ever fails by chance


def check_estimator(estimator: Estimator, model: Any = None) -> None:
    """Check that an estimator keeps the contract, by about ten fits on each model.

    The checks are of its parameters, seeds, budgets, workers, checkpoints and saving. A reliable
    estimate must also agree with the model's ``reference``, if there is one. That catches gross
    errors only: whether the intervals cover takes hundreds of replicates to show.

    Parameters
    ----------
    estimator : Estimator
        With sizes small enough for a quick fit. It is cloned, and not changed.
    model : model, optional
        By default, those that it serves of a static model, a chain and a hitting model, each
        with a probability near 1e-3.

    Raises
    ------
    AssertionError
        It names the promise that is broken, and the usual cause.

    Examples
    --------
    >>> import rareest
    >>> check_estimator(rareest.CrossEntropy(n_samples=1000), rareest.problems.linear(2, 3))
    """
    if not isinstance(estimator, Estimator):
        raise TypeError(f"check_estimator needs an instance of an estimator, got {estimator!r}")
    _check_parameters(estimator)
    models = [model]
    if model is None:
        offered = linear(3, 3), gaussian_walk(4, 6), gamblers_ruin(15)
        models = [m for m in offered if can_serve(type(estimator), views_of(m))] or [offered[0]]
    for each in models:
        with tempfile.TemporaryDirectory() as folder:
            contract = _Contract(estimator, each, Path(folder))
            contract.check_value()
            contract.check_seeds()
            contract.check_budgets()
            contract.check_workers()
            contract.check_checkpoints()
            contract.check_saving()


def _check_parameters(estimator: Estimator) -> None:
    name = type(estimator).__name__
    try:
        parameters = estimator.get_params(deep=False)
    except AttributeError as error:
        raise AssertionError(
            f"{name}.__init__ must store each parameter under its own name, and hand the shared "
            f"ones to super().__init__: {error}"
        ) from error
    if missing := [shared for shared in SHARED if shared not in parameters]:
        raise AssertionError(
            f"{name}.__init__ must name these parameters too: {', '.join(missing)}"
        )
    marks = parameters | {shared: object() for shared in SHARED}
    stored = type(estimator)(**marks).get_params(deep=False)
    if changed := [key for key, mark in marks.items() if stored[key] is not mark]:
        raise AssertionError(f"{name}.__init__ must store these unchanged: {', '.join(changed)}")


class _Contract:
    def __init__(self, estimator: Estimator, model: Any, folder: Path) -> None:
        self.estimator = clone(estimator).set_params(**dict.fromkeys(SHARED))
        self.model = model
        self.folder = folder
        self.fitted = self.fit()
        self.estimate = _estimate(self.fitted)

    def fit(self, **parameters: Any) -> Estimator:
        estimator = clone(self.estimator).set_params(**{"random_state": 0, **parameters})
        return estimator.fit(self.model, allow_pickle=True)  # its checkpoints are our own

    def require(self, holds: bool, promise: str) -> None:
        if not holds:
            raise AssertionError(f"{type(self.estimator).__name__} on {self.model!r}: {promise}")

    def check_value(self) -> None:
        truth = self.model.reference
        if truth is not None and self.estimate.reliable:
            low, high = self.estimate.confidence_interval(CONFIDENCE)
            self.require(
                low <= truth <= high or math.isclose(self.estimate.value, truth),
                f"the estimate {self.estimate} is far from the known {truth:.4g}. Do the weights "
                "include 1/n, and does each family hold all the entries that depend on each other?",
            )

    def check_seeds(self) -> None:
        self.require(
            _estimate(self.fit()) == self.estimate,
            "one seed gave two results. Draw every random number from run.rng",
        )
        refitted = self.fit(random_state=1).set_params(random_state=0).fit(self.model)
        self.require(
            _estimate(refitted) == self.estimate,
            "a second fit differs from a first. Keep no state from one fit to the next",
        )

    def check_budgets(self) -> None:
        if self.estimate.n_calls < 2:
            return
        most = self.estimate.n_calls // 2
        stopped = self.fit(max_calls=most)
        self.require(stopped.n_calls_ <= most, f"it made more calls than max_calls={most}")
        self.require(
            result_of(stopped).report.has(Code.BUDGET) or stopped.n_calls_ < self.estimate.n_calls,
            "a run that max_calls has stopped must say so",
        )
        self.require(
            result_of(self.fit(max_time=1e-9)).report.has(Code.BUDGET),
            "a run that max_time has stopped must say so",
        )

    def check_workers(self) -> None:
        self.require(
            _estimate(self.fit(n_jobs=2)) == self.estimate, "n_jobs must not change the result"
        )

    def check_checkpoints(self) -> None:
        path = self.folder / "checkpoint"
        self.fit(checkpoint=path, max_calls=self.estimate.n_calls // 2 + 1)
        for when in ("that was stopped halfway", "that had finished"):
            self.require(
                _estimate(self.fit(checkpoint=path)) == self.estimate,
                f"resuming a run {when} gave another result. What it does must depend on run.rng "
                "and on the model's answers alone",
            )

    def check_saving(self) -> None:
        path = self.folder / "result"
        self.fitted.save(path)
        self.require(
            _estimate(load(path, allow_pickle=True)) == self.estimate,
            "the saved result does not load as it was",
        )


def _estimate(fitted: Estimator) -> Estimate:
    return estimate_of(result_of(fitted))
