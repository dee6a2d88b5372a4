"""Probabilities too small for plain Monte Carlo, with error bars that hold.

Describe a model, pick an estimator, and ask the fitted estimator questions:

>>> import rareest
>>> model = rareest.StaticModel(lambda x: x.sum(axis=1), inputs=4, threshold=10)
>>> fitted = rareest.AutoEstimator(rtol=0.05, random_state=0).fit(model)
>>> f"{fitted.estimate():.0e}"
'3e-07'
"""

from rareest import _build_check  # noqa: F401 (it must come first)

# isort: split
from rareest import extend, plotting, problems
from rareest._errors import ModelError, ReliabilityWarning, StorageError
from rareest._kernels.vector import instruction_set
from rareest._version import __version__
from rareest.estimators import (
    FORM,
    SORM,
    ActiveLearning,
    AdaptiveSplitting,
    CrossEntropy,
    Estimator,
    FixedEffortSplitting,
    FixedSplitting,
    ImportanceSampling,
    InteractingParticles,
    LastParticle,
    LineSampling,
    MonteCarlo,
    TemperedSMC,
    WeightedEnsemble,
    load,
)
from rareest.guides._committor import Committor
from rareest.guides._learned_importance import LearnedImportance
from rareest.model_selection import (
    AutoEstimator,
    GridSearch,
    Replicated,
    SteadyState,
    TransitionRate,
)
from rareest.models import (
    ChainModel,
    CustomInputs,
    FeynmanKacModel,
    GaussianCopula,
    GibbsModel,
    HittingModel,
    JumpModel,
    StaticModel,
    StudentCopula,
    from_data,
    gumbel,
    jit,
    lognormal,
    parallel_system,
    series_system,
    weibull,
)
from rareest.plotting import (
    ConvergenceDisplay,
    DensityDisplay,
    FailureDisplay,
    GenealogyDisplay,
    GridSearchDisplay,
    InputShareDisplay,
    IntervalDisplay,
    LevelDisplay,
    PathDisplay,
    ReactiveDisplay,
    ReturnTimeDisplay,
    SensitivityDisplay,
    TailDisplay,
    VarianceDisplay,
)
from rareest.potentials import IncrementPotential, LearnedPotential, ValuePotential
from rareest.results import (
    Curve,
    Estimate,
    Field,
    ReactivePaths,
    Summary,
    stitch_density,
    stitch_tail,
)

__all__ = [
    "FORM",
    "SORM",
    "ActiveLearning",
    "AdaptiveSplitting",
    "AutoEstimator",
    "ChainModel",
    "Committor",
    "ConvergenceDisplay",
    "CrossEntropy",
    "Curve",
    "CustomInputs",
    "DensityDisplay",
    "Estimate",
    "Estimator",
    "FailureDisplay",
    "FeynmanKacModel",
    "Field",
    "FixedEffortSplitting",
    "FixedSplitting",
    "GaussianCopula",
    "GenealogyDisplay",
    "GibbsModel",
    "GridSearch",
    "GridSearchDisplay",
    "HittingModel",
    "ImportanceSampling",
    "IncrementPotential",
    "InputShareDisplay",
    "InteractingParticles",
    "IntervalDisplay",
    "JumpModel",
    "LastParticle",
    "LearnedImportance",
    "LearnedPotential",
    "LevelDisplay",
    "LineSampling",
    "ModelError",
    "MonteCarlo",
    "PathDisplay",
    "ReactiveDisplay",
    "ReactivePaths",
    "ReliabilityWarning",
    "Replicated",
    "ReturnTimeDisplay",
    "SensitivityDisplay",
    "StaticModel",
    "SteadyState",
    "StorageError",
    "StudentCopula",
    "Summary",
    "TailDisplay",
    "TemperedSMC",
    "TransitionRate",
    "ValuePotential",
    "VarianceDisplay",
    "WeightedEnsemble",
    "__version__",
    "extend",
    "from_data",
    "gumbel",
    "instruction_set",
    "jit",
    "load",
    "lognormal",
    "parallel_system",
    "plotting",
    "problems",
    "series_system",
    "stitch_density",
    "stitch_tail",
    "weibull",
]
