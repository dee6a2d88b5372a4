"""The contract that every estimator keeps, as checks that a user can run on their own."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone

from rareest._extending.estimators import SHARED
from rareest.estimators import Estimator, load
from rareest.estimators._base import can_serve
from rareest.models._base import views_of
from rareest.problems import gamblers_ruin, gaussian_walk, linear
from rareest.results._doubts import Code
from rareest.results._error_bars import estimate_of
from rareest.results._estimate import Estimate
from rareest.results._sample import WeightedSample
from rareest.results.questions._fit import result_of

N_SEEDS = 16
CHANCE = 1e-5  # with which a sound estimator fails a statistical check
SLACK = 1.5  # on a standard error, since estimates are skewed
ROUND_OFF = 1e-9  # relative; it lets an estimator pass that has no scatter
N_RESCORED = 100  # points of the event whose scores are computed again


def check_estimator(estimator: Estimator, model: Any = None) -> None:
    """Check that an estimator keeps the contract, by about 25 fits on each model.

    The checks are of its parameters, seeds, budgets, workers, checkpoints and saving. Over 16
    seeds, a sample's estimates must also scatter as they claim, about the model's ``reference``
    if there is one. That catches gross errors only: coverage takes hundreds of seeds to show.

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
        served = [each for each in offered if can_serve(type(estimator), views_of(each))]
        models = served or [offered[0]]  # whose fit then says why it is not served
    for each in models:
        with tempfile.TemporaryDirectory() as folder:
            contract = _Contract(estimator, each, Path(folder))
            contract.check_seeds()
            contract.check_scores()
            contract.check_values()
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
    """The checks of one estimator on one model. Most compare with a first fit, from the seed 0."""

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

    def check_scores(self) -> None:
        views = views_of(self.model)
        sample = result_of(self.fitted)
        if views.chain is not None:
            return
        if not isinstance(sample, WeightedSample) or not sample.has_event:
            return
        states = sample.states
        entries = sample.event().entries[:N_RESCORED]
        if states.n_usable is None and len(entries):
            points = states.physical(states.values[states.rows_of(entries)])
            self.require(
                np.allclose(views.latent().scores(points), sample.need_scores().values[entries]),
                "the sample's scores are not those of its points. Are their rows in step?",
            )

    def check_values(self) -> None:
        if not isinstance(result_of(self.fitted), WeightedSample) and not self.estimate.reliable:
            return  # an approximation, which says so
        estimates = [_estimate(self.fit(random_state=seed)) for seed in range(N_SEEDS)]
        values = np.array([estimate.value for estimate in estimates])
        if (truth := self.model.reference) is not None:
            margin = stats.t.isf(CHANCE, N_SEEDS - 1) * SLACK * stats.sem(values)
            self.require(
                abs(values.mean() - truth) <= margin + ROUND_OFF * truth,
                f"its mean estimate is {values.mean():.4g}, far from the known {truth:.4g}. Are "
                "the weights logarithms that include -log(n), and is the run large enough?",
            )
        trusted = [estimate for estimate in estimates if estimate.reliable]
        if len(trusted) >= N_SEEDS / 2:
            claimed = math.sqrt(np.mean([estimate.standard_error**2 for estimate in trusted]))
            real = np.std([estimate.value for estimate in trusted], ddof=1)
            most = math.sqrt(stats.chi2.isf(CHANCE, len(trusted) - 1) / (len(trusted) - 1))
            self.require(
                real <= most * claimed + ROUND_OFF * values.mean(),
                f"its estimates scatter by {real:.2g}, and claim {claimed:.2g}. Does each family "
                "hold all the entries that depend on each other?",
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
