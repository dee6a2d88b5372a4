"""Displays in scikit-learn's manner: ``from_estimator``, ``plot(ax=...)``, and the artists kept."""

from rareest.plotting._curves import DensityDisplay, ReturnTimeDisplay, TailDisplay
from rareest.plotting._estimates import ConvergenceDisplay, IntervalDisplay
from rareest.plotting._inputs import FailureDisplay, InputShareDisplay
from rareest.plotting._paths import GenealogyDisplay, PathDisplay, ReactiveDisplay
from rareest.plotting._sensitivity import SensitivityDisplay
from rareest.plotting._tuning import GridSearchDisplay, LevelDisplay, VarianceDisplay

__all__ = [
    "ConvergenceDisplay",
    "DensityDisplay",
    "FailureDisplay",
    "GenealogyDisplay",
    "GridSearchDisplay",
    "InputShareDisplay",
    "IntervalDisplay",
    "LevelDisplay",
    "PathDisplay",
    "ReactiveDisplay",
    "ReturnTimeDisplay",
    "SensitivityDisplay",
    "TailDisplay",
    "VarianceDisplay",
]
