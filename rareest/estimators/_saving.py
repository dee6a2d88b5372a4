"""The stored form of an estimator: its kind, its parameters and its fit."""

from pathlib import Path

from rareest._errors import StorageError
from rareest._storage import files
from rareest._storage.schemas import Fields, stored
from rareest._typing import FilePath
from rareest.estimators._base import Estimator, derived_from, fitted_of, is_public, restore
from rareest.estimators._fitted import Fitted, for_storage, is_fitted_name

VERSION_1_KINDS = (
    "Estimator AdaptiveSplitting AutoEstimator CrossEntropy FixedEffortSplitting FixedSplitting "
    "GridSearch ImportanceSampling InteractingParticles LastParticle MonteCarlo Replicated "
    "TemperedSMC TransitionRate"
)


def load(path: FilePath, allow_pickle: bool = False) -> Estimator:
    """Read a result that ``save`` wrote. The model's code is not needed.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    allow_pickle : bool, default=False
        States that are Python objects are stored by pickle, which can run any code when read.
        Such a file is refused unless this is True.

    Returns
    -------
    Estimator
        It answers every question as the one that was saved. A subclass of your own loads as the
        class of rareest's that it derives from. One built on ``rareest.extend`` keeps its class
        where that is defined.

    Examples
    --------
    >>> import pathlib, tempfile, rareest
    >>> fitted = rareest.MonteCarlo().fit(rareest.problems.linear(threshold=2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fitted.save(pathlib.Path(folder, "run.result"))
    ...     load(pathlib.Path(folder, "run.result")).estimate() == fitted.estimate()
    True
    """
    records, _, _ = files.read(Path(path).expanduser(), "result", 1, allow_pickle)
    fit = records[0].get("fit") if isinstance(records[0], dict) else None
    if not isinstance(fit, Estimator):
        raise StorageError(f"{path} holds no fitted estimator")
    return fit


def _take(estimator: Estimator) -> Fields:
    own = type(estimator)
    kind = next(base for base in own.__mro__ if issubclass(base, Estimator) and is_public(base))
    names = sorted({*own._get_param_names(), *kind._get_param_names()})
    return {
        "kind": kind.__name__,
        "subclass": _full_name(own) if kind._is_template else None,
        "parameters": for_storage({name: getattr(estimator, name, None) for name in names}),
        "fit": fitted_of(estimator),
    }


def _build(fields: Fields) -> Estimator:
    """Nothing is imported for a file: a subclass is looked for among those already defined."""
    kinds = {kind.__name__: kind for kind in filter(is_public, derived_from(Estimator))}
    if fields["kind"] not in kinds:
        raise StorageError(f"its {fields['kind']} is of a later release: upgrade rareest")
    kind = kinds[fields["kind"]]
    subclasses = {_full_name(subclass): subclass for subclass in derived_from(kind)}
    estimator = object.__new__(subclasses.get(fields["subclass"], kind))
    for name, value in fields["parameters"].items():
        setattr(estimator, name, value)
    return restore(estimator, fields["fit"])


def _upgrade(old: Fields, version: int) -> Fields:
    """Version 1 had parameters and fitted attributes side by side."""
    kind = old.pop("kind")
    attributes = {name: old.pop(name) for name in list(filter(is_fitted_name, old))}
    fit = Fitted.from_version_1(attributes)
    return {"kind": kind, "subclass": None, "parameters": old, "fit": fit}


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


stored(
    "estimator",
    "kind subclass parameters fit",
    version=2,
    upgrade=_upgrade,
    formerly=VERSION_1_KINDS,
    take=_take,
    build=_build,
)(Estimator)
