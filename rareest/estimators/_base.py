"""The part of ``fit`` that every estimator shares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from rareest._kernels.memory import recycling
from rareest._pickling import cloned, faithful
from rareest._running import Run
from rareest._running.budget import Budget
from rareest._running.checkpoint import Checkpoint
from rareest._running.progress import Progress
from rareest._running.workers import Workers
from rareest._storage import files
from rareest._typing import FilePath, Seed
from rareest._validation import check_flag, check_seed
from rareest._version import __version__
from rareest.estimators._fitted import Fitted, is_fitted_name
from rareest.estimators._resuming.identity import Steering, claim
from rareest.estimators._resuming.probes import ProbeRecorder, Probes
from rareest.models._base import views_of
from rareest.models._black_boxes import check_copies
from rareest.models._views import Need, Views
from rareest.models.compiled._functions import catching_swallowed_errors
from rareest.results._doubts import Code, Doubt
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._fit import result_of
from rareest.results.questions._questions import Questions

MOST_CALLS = 1e14  # a week of the quickest compiled model


@dataclass
class Receipt:
    """What the last fit spent and saw, even if it raised. An outer fit reads it."""

    n_calls: int = 0
    is_finished: bool = True  # false if its budget stopped it
    probes: Probes | None = None  # the calls by which a checkpoint recognises the model


class Estimator(Questions, BaseEstimator):
    """Base class of the estimators, which all take these parameters beside their own.

    To write an estimator of your own, derive it from a class of ``rareest.extend``.

    Parameters
    ----------
    random_state : int, SeedSequence, Generator or RandomState, optional
        The seed. It fixes the result, whatever ``n_jobs`` is.
    n_jobs : int, optional
        Parallel workers, as in joblib: -1 for every core.
    max_calls : int, optional
        Stop before this call to ``fit`` makes more model calls than this.
    max_time : float, optional
        Stop once this call to ``fit`` has taken this many seconds.
    checkpoint : path, optional
        A file in which the run keeps its work, and from which the same script resumes.
    verbose : bool, optional
        Show or hide the progress bar. By default it appears on a terminal or in a notebook,
        after two seconds.

    Attributes
    ----------
    n_calls_ : int
        The model calls of the fit, pilot runs included.

    Examples
    --------
    Every estimator is fitted to a model, and is then asked questions.

    >>> import rareest
    >>> model = rareest.problems.linear(threshold=2)
    >>> fitted = rareest.MonteCarlo(n_samples=10_000, random_state=0).fit(model)
    >>> fitted.n_calls_, f"{fitted.estimate():.2f}"
    (10000, '0.02')
    """

    _needs: ClassVar[tuple[Need, ...]] = ()  # a model must meet one; the first is preferred
    _is_method: ClassVar[bool] = True  # false for a wrapper around another estimator
    _is_branching: ClassVar[bool] = True  # it clones paths, so it needs true copies of states
    _is_template: ClassVar[bool] = False  # it is there for users to derive from

    def __init__(
        self,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.max_calls = max_calls
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.verbose = verbose

    def fit(self, model: object, y: None = None, *, allow_pickle: bool = False) -> Self:
        """Check the parameters, and simulate the model.

        Parameters
        ----------
        model : model, or a list of one model
            What to simulate, such as a ``StaticModel``. The list is how scikit-learn's own
            searches pass it.
        y : None
            Not used. It is there for scikit-learn's conventions.
        allow_pickle : bool, default=False
            Allow resuming a checkpoint whose states are Python objects. Unpickling can run any
            code, so allow it only for a file that you trust.

        Returns
        -------
        Estimator
            This estimator, ready for questions.
        """
        if isinstance(model, list | tuple | np.ndarray) and len(model) == 1:
            model = model[0]
        if y is not None:
            raise TypeError(f"fit takes the model alone, and got y={y!r}")
        for name in list(filter(is_fitted_name, vars(self))):
            delattr(self, name)
        self._receipt = Receipt()
        views = views_of(model)
        validate(self, views)

        budget = Budget(self.max_calls, self.max_time)
        workers = Workers(self.n_jobs, views.parts)
        progress = Progress(type(self).__name__, self.verbose)
        run = Run(check_seed(self._seed()), budget, workers, progress)
        run.allow_pickle = check_flag("allow_pickle", allow_pickle)
        try:
            with recycling(), workers.team, catching_swallowed_errors(views.parts):
                if self.checkpoint is None:
                    self._run(views, run)
                else:
                    run.checkpoint = Checkpoint(self.checkpoint, allow_pickle, budget)
                    self._resume(views, run, run.checkpoint)
        finally:
            run.close()
        return self

    def save(self, path: FilePath) -> None:
        """Write the result to a file, from which ``rareest.load`` answers every question.

        Parameters
        ----------
        path : str or path-like
            The file is replaced in one step, or not at all.

        Examples
        --------
        >>> import pathlib, tempfile, rareest
        >>> fitted = rareest.MonteCarlo(n_samples=1000).fit(rareest.problems.linear(threshold=2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fitted.save(pathlib.Path(folder, "run.result"))
        ...     rareest.load(pathlib.Path(folder, "run.result")).n_calls_
        1000
        """
        result_of(self)  # raises unless it has been fitted
        files.write(path, "result", [{"rareest": __version__, "fit": self}])

    # What a subclass provides.

    def _check(self, views: Views) -> None:
        """Refuse bad parameters, before any simulation."""
        raise NotImplementedError

    def _simulate(self, views: Views, run: Run) -> Result:
        """The algorithm. If the budget runs out, it returns what it has."""
        raise NotImplementedError

    def _steering(self, views: Views) -> Steering:
        """The user's functions and laws among the parameters, which a checkpoint must verify."""
        return Steering()

    def _seed(self) -> Seed:
        return self.random_state

    # What a subclass may use.

    def _check_calls(self, n_calls: float, names: str) -> None:
        """Refuse a run that could never end. With a budget, any size is allowed."""
        if n_calls > MOST_CALLS and self.max_calls is None and self.max_time is None:
            raise ValueError(
                f"this would take about {n_calls:.1g} model calls, which is out of reach: lower "
                f"{names}, or give max_calls or max_time"
            )

    # The steps of ``fit``.

    def _run(self, views: Views, run: Run) -> None:
        """Simulate, and put the result and its cost on the estimator."""
        try:
            result = self._simulate(views, run)
        except Exception as error:
            error.add_note(f"raised in {type(self).__name__}.fit, at {run.stage}")
            raise
        finally:
            self._receipt.n_calls = run.n_calls
        if isinstance(result, WeightedSample):
            result = result.with_scores(threshold=views.goal.threshold)
        if run.shortfall is not None:  # an inner fit may have said the same
            others = [doubt for doubt in result.report.doubts if doubt.message != run.shortfall]
            result = result.with_report(doubts=(Doubt(Code.BUDGET, run.shortfall), *others))
        self._result_ = result.with_report(
            n_calls=run.n_calls, is_margin=views.own.is_margin, event=views.event_in_words()
        )
        self.n_calls_ = run.n_calls
        self._receipt.is_finished = run.shortfall is None

    def _resume(self, views: Views, run: Run, checkpoint: Checkpoint) -> None:
        """Take the checkpoint's result, or run on from where it stands."""
        steering = self._steering(views)
        views = claim(checkpoint, self, views, steering, run.stream)
        if (finished := checkpoint.snapshot.get("result")) is not None:
            restore(self, Fitted.from_version_1(finished) if checkpoint.version == 1 else finished)
            self._receipt.n_calls = self.n_calls_
            return

        recorder = ProbeRecorder(views, steering.guides, checkpoint.header["probes"])
        run.recorder = recorder
        checkpoint.new_probes = recorder.if_changed
        run.resume()
        self._run(views, run)
        if isinstance(self._result_, WeightedSample):
            recorder.see_ends(self._result_.states.values)
        self._receipt.probes = recorder.completed()
        if run.shortfall is None and not run.is_provisional:
            checkpoint.finish(fitted_of(self))

    def __sklearn_clone__(self) -> Self:
        return type(self)(**cloned(self.get_params(deep=False)))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return faithful({name: value for name, value in state.items() if name != "_receipt"})


# What other parts of the package may ask of an estimator.


def can_serve(kind: type[Estimator], views: Views) -> bool:
    return any(map(views.meets, kind._needs))


def validate(estimator: Estimator, views: Views) -> None:
    """Raise unless the estimator serves the model, and its parameters suit it."""
    if not can_serve(type(estimator), views):
        methods = [kind for kind in derived_from(Estimator) if is_public(kind) and kind._is_method]
        others = sorted(kind.__name__ for kind in methods if can_serve(kind, views))
        raise TypeError(
            f"{type(estimator).__name__} cannot serve a {views.describe()}. "
            f"These can: {', '.join(others)}"
        )
    estimator._check(views)
    if estimator._is_branching and views.process is not None:
        check_copies(views.process)


def fitted_of(estimator: Estimator) -> Fitted:
    attributes = {name: value for name, value in vars(estimator).items() if is_fitted_name(name)}
    return Fitted(attributes.pop("_result_", None), attributes)


def restore(estimator: Estimator, fitted: Fitted) -> Estimator:
    for name, value in fitted.attributes.items():
        setattr(estimator, name, value)
    if fitted.result is not None:
        estimator._result_ = fitted.result
    return estimator


def receipt_of(estimator: Estimator) -> Receipt:
    return vars(estimator).get("_receipt") or Receipt()


def derived_from(base: type[Estimator]) -> Iterator[type[Estimator]]:
    """The class itself, and all below it."""
    yield base
    for kind in base.__subclasses__():
        yield from derived_from(kind)


def is_public(kind: type[Estimator]) -> bool:
    """Whether it is one of rareest's own, and does not set ``_is_base`` in its own body."""
    return kind.__module__.startswith("rareest.") and not vars(kind).get("_is_base", False)
