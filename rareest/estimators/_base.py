"""The part of ``fit`` that every estimator shares."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from rareest._errors import StorageError
from rareest._pickling import cloned, faithful
from rareest._running import Run
from rareest._running.budget import Budget
from rareest._running.checkpoint import Checkpoint
from rareest._running.progress import Progress
from rareest._running.workers import Workers
from rareest._storage import files
from rareest._storage.codec import is_storable, storable, stored_class
from rareest._typing import FilePath, Seed
from rareest._validation import check_flag, check_seed
from rareest._version import __version__
from rareest.estimators import _identity
from rareest.estimators._late_jumps import late_jump_doubts
from rareest.estimators._probes import Guide, ProbeRecorder
from rareest.models import CustomInputs, HittingModel
from rareest.models._base import Model
from rareest.models._black_boxes import check_copies
from rareest.models._compiled import catching_swallowed_errors
from rareest.models._inputs import Inputs
from rareest.models._markov import MarkovModel
from rareest.results._questions import Questions
from rareest.results._sample import WeightedSample

_STATES = ("_sample_", "starts_")  # stored whole, even if they need pickle
MOST_CALLS = 1e14  # a week of the quickest compiled model
_ESTIMATORS: list[type["Estimator"]] = []


@storable
class Estimator(Questions, BaseEstimator):
    """Base class of the estimators, which all take these parameters beside their own.

    Parameters
    ----------
    random_state : None, int, SeedSequence, Generator or RandomState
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
    """

    _serves: ClassVar[tuple[type[Model], ...]] = ()
    _is_method: ClassVar[bool] = True  # and not a wrapper around another estimator
    _is_branching: ClassVar[bool] = True  # so it needs true copies of states

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("rareest.") and not cls.__name__.startswith("_"):
            _ESTIMATORS.append(storable(cls))

    def _share(
        self,
        random_state: Seed,
        n_jobs: int | None,
        max_calls: int | None,
        max_time: float | None,
        checkpoint: FilePath | None,
        verbose: bool | None,
    ) -> None:
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.max_calls = max_calls
        self.max_time = max_time
        self.checkpoint = checkpoint
        self.verbose = verbose

    def fit(self, model: Any, y: Any = None, *, allow_pickle: bool = False) -> Self:
        """Check the parameters, simulate, and return the estimator, ready for questions.

        Parameters
        ----------
        model : model, or a list of one model
            The list is how scikit-learn's own searches pass it.
        y : None
            There for scikit-learn.
        allow_pickle : bool
            Allow resuming a checkpoint whose states are Python objects. Unpickling can run any
            code, so allow it only for a file that you trust.
        """
        if isinstance(model, list | tuple | np.ndarray) and len(model) == 1:
            model = model[0]
        if y is not None:
            raise TypeError(f"fit takes the model alone, and got y={y!r}")
        for name in self._fitted():
            delattr(self, name)
        self._validate(model)
        budget, workers = (
            Budget(self.max_calls, self.max_time),
            Workers(self.n_jobs, model._parts()),
        )
        progress = Progress(type(self).__name__, self.verbose)
        seed = check_seed(self._seed())
        check_flag("allow_pickle", allow_pickle)

        run = Run(seed, budget, workers, progress)
        run.allow_pickle = allow_pickle
        try:
            with catching_swallowed_errors(model._parts()):
                if self.checkpoint is not None:
                    run.checkpoint = Checkpoint(self.checkpoint, allow_pickle, budget)
                    model, run.recorder = _identity.claim(run.checkpoint, self, model, run.stream)
                if run.checkpoint is not None and "result" in run.checkpoint.snapshot:
                    self._restore(run.checkpoint.snapshot["result"])
                else:
                    self._run(model, run)
        finally:
            run.close()
        return self

    def save(self, path: FilePath) -> None:
        """Write the result to a file, from which ``rareest.load`` answers every question."""
        self._require_fit()
        files.write(path, "result", [{"rareest": __version__, "fit": self}])

    def _validate(self, model: Any) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"fit needs a rareest model, such as a StaticModel; got {model!r:.80}")
        if not self._can_serve(model):
            others = sorted(
                cls.__name__ for cls in _ESTIMATORS if cls._can_serve(model) and cls._is_method
            )
            needs = " without noise_shape" if getattr(model, "noise_shape", ()) is None else ""
            needs += " with CustomInputs" * isinstance(getattr(model, "inputs", 0), CustomInputs)
            raise TypeError(
                f"{type(self).__name__} cannot serve a {type(model).__name__}{needs}. "
                f"These can: {', '.join(others)}"
            )
        self._check(model)
        if self._is_branching and isinstance(model, MarkovModel):
            check_copies(model)

    @classmethod
    def _can_serve(cls, model: Model) -> bool:
        return isinstance(model, cls._serves)

    def _check(self, model: Any) -> None:
        """Refuse bad parameters, before any simulation."""
        raise NotImplementedError

    def _check_calls(self, n_calls: float, names: str) -> None:
        """Refuse what could never end. With a budget, a huge size only means "go on"."""
        if n_calls > MOST_CALLS and self.max_calls is None and self.max_time is None:
            raise ValueError(
                f"this would take about {n_calls:.1g} model calls, which is out of reach: lower "
                f"{names}, or give max_calls or max_time"
            )

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        """The algorithm. If the budget runs out, it returns what it has."""
        raise NotImplementedError

    def _seed(self) -> Seed:
        return self.random_state

    def _guides(self, model: Any) -> dict[str, Guide]:
        """The user's functions among the parameters, for a checkpoint to try on its states."""
        return {}

    def _laws(self, model: Any) -> dict[str, Inputs]:
        """The same for distributions."""
        return {}

    def _run(self, model: Model, run: Run) -> None:
        if run.checkpoint is not None:
            run.resume()
        try:
            sample = self._simulate(model, run)
        except Exception as error:
            self._n_calls_made = run.n_calls
            error.add_note(f"raised in {type(self).__name__}.fit, at {run.stage}")
            raise
        doubts, notes = sample.doubts, sample.notes
        if self._is_method and isinstance(model, HittingModel):
            doubts += late_jump_doubts(model, replace(sample, threshold=model.threshold))
        if run.shortfall is not None:
            doubts, notes = ((-np.inf, run.shortfall), *doubts), {**notes, "is_cut_short": True}
        self._sample_ = replace(
            sample, threshold=model.threshold, n_calls=run.n_calls, doubts=doubts, notes=notes
        )
        self.n_calls_ = run.n_calls
        self._finished_ = run.shortfall is None
        if run.checkpoint is not None:
            assert isinstance(run.recorder, ProbeRecorder)
            run.recorder.see_ends(sample.states.values)
            self._probe_ = run.recorder.completed()
            if self._finished_ and not run.is_provisional:
                run.checkpoint.finish(for_storage({**self._fitted(), "_probe_": None}))

    def _fitted(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k.endswith("_") and not k.endswith("__")}

    def _restore(self, fitted: dict[str, Any]) -> None:
        for name, value in fitted.items():
            setattr(self, name, value)

    def _stored(self) -> dict[str, Any]:
        """A user's subclass is stored as the class of rareest's that it derives from."""
        names = {*self._get_param_names(), *stored_class(type(self))._get_param_names()}
        parameters = {name: getattr(self, name, None) for name in sorted(names)}
        return for_storage({**parameters, **self._fitted(), "_probe_": None})

    def __sklearn_clone__(self) -> Self:
        return type(self)(**cloned(self.get_params(deep=False)))

    def __getstate__(self) -> dict[str, Any]:
        return faithful(super().__getstate__())


def for_storage(value: Any) -> Any:
    """``value`` with the user's own objects, such as functions, replaced by their descriptions."""
    if isinstance(value, dict):
        return {k: v if k in _STATES else for_storage(v) for k, v in value.items()}
    if isinstance(value, Estimator) or is_storable(value):
        return value
    if isinstance(value, np.ndarray):
        return np.fromiter(map(for_storage, value), object, len(value))
    if isinstance(value, list | tuple):
        return [for_storage(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else repr(value)


def load(path: FilePath, allow_pickle: bool = False) -> Estimator:
    """Read a result that ``fitted.save`` wrote. The model's code is not needed.

    States that are Python objects are stored by pickle, which can run any code when read. Such
    a file is refused unless ``allow_pickle`` is True.
    """
    records, _, _ = files.read(Path(path).expanduser(), "result", 1, allow_pickle)
    fit = records[0].get("fit") if isinstance(records[0], dict) else None
    if not isinstance(fit, Estimator):
        raise StorageError(f"{path} holds no fitted estimator")
    return fit
