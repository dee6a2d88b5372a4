"""One fit inside another, as it is sent to a worker, and what comes back."""

import errno
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone

from rareest._errors import StorageError
from rareest._pickling import faithful
from rareest._running.budget import inside
from rareest._storage.schemas import Fields, stored
from rareest.estimators._base import Estimator, receipt_of
from rareest.estimators._fitted import Fitted
from rareest.estimators._resuming.probes import Probes
from rareest.models._views import Views
from rareest.results._sample import Result

Keep = Callable[[Estimator], Fitted]  # takes from a fit what the outer one needs
STORED_FIELDS = "fitted n_calls seconds failure"


def _upgrade(old: Fields, version: int) -> Fields:
    fitted = Fitted.from_version_1(old["fitted"])
    n_calls = old["fitted"]["n_calls_"]
    return {"fitted": fitted, "n_calls": n_calls, "seconds": old["seconds"], "failure": None}


@stored(
    "outcome",
    STORED_FIELDS,
    version=2,
    upgrade=_upgrade,
    formerly="Outcome",
    take=lambda outcome: {name: getattr(outcome, name) for name in STORED_FIELDS.split()},
)
@dataclass
class Outcome:
    """What comes back from one inner fit."""

    fitted: Fitted
    n_calls: int
    seconds: float
    failure: str | None = None  # the exception in words, if a tolerated fit raised one
    error: Exception | None = None  # that exception itself
    is_whole: bool = True  # the outer fit's budget did not stop it
    probes: Probes | None = None

    @property
    def result(self) -> Result:
        assert self.fitted.result is not None
        return self.fitted.result

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "error": faithful(self.error)}


@dataclass(frozen=True)
class Order:
    """The request for one inner fit."""

    estimator: Estimator
    options: dict[str, Any]  # parameters to set on its clone
    calls_left: float
    deadline: float  # by the wall clock, which workers share
    is_owed: bool  # a checkpoint needs some progress, so this fit starts even after the deadline
    keep: Keep
    is_tolerant: bool  # an exception becomes the outcome's failure


class Fitter:
    """Carries out orders on the model. Each worker holds one."""

    def __init__(self, views: Views, allow_pickle: bool, run_is_over: threading.Event) -> None:
        self.model = views if views.model is None else views.model
        self.allow_pickle = allow_pickle
        self.run_is_over: threading.Event | None = run_is_over

    def __call__(self, order: Order) -> Outcome | None:
        """Fit a clone of the order's estimator. Returns None if the outer budget is spent."""
        began = time.perf_counter()
        seconds_left = order.deadline - time.time()
        if order.is_owed:
            seconds_left = max(seconds_left, 1e-9)
        is_abandoned = self._test_of_abandonment()
        if order.calls_left < 1 or seconds_left <= 0 or is_abandoned():
            return None

        fit = clone(order.estimator).set_params(**order.options)
        try:
            is_limited = _limit(fit, max_calls=order.calls_left, max_time=seconds_left)
            with inside(is_abandoned):
                fit.fit(self.model, allow_pickle=self.allow_pickle)
            kept = order.keep(fit)
        except Exception as error:
            if not order.is_tolerant or _is_of_storage(error):
                raise
            seconds = time.perf_counter() - began
            failure = f"{type(error).__name__}: {error}"
            return Outcome(Fitted(None), receipt_of(fit).n_calls, seconds, failure, error)
        receipt = receipt_of(fit)
        seconds = time.perf_counter() - began
        is_whole = receipt.is_finished or not is_limited
        return Outcome(kept, receipt.n_calls, seconds, is_whole=is_whole, probes=receipt.probes)

    def _test_of_abandonment(self) -> Callable[[], bool]:
        """A function that says whether the outer run has ended, as by Ctrl-C or a kill.

        A thread sees the run's event. A worker process sees that it has another parent.
        """
        if self.run_is_over is not None:
            return self.run_is_over.is_set
        parent = os.getppid()
        return lambda: os.getppid() != parent

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "run_is_over": None}


def _limit(fit: Estimator, **left: float) -> bool:
    """Lower the fit's budgets to what is left, and say whether that changed any."""
    lower = {name: rest for name, rest in left.items() if rest < (getattr(fit, name) or math.inf)}
    fit.set_params(**lower)
    return bool(lower)


def _is_of_storage(error: Exception) -> bool:
    return isinstance(error, StorageError) or getattr(error, "errno", 0) == errno.ENOSPC
