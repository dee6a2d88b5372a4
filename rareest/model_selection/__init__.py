"""Estimators that run other estimators."""

from rareest.estimators.long_run._steady_state import SteadyState
from rareest.estimators.long_run._transition_rate import TransitionRate
from rareest.model_selection._auto import AutoEstimator
from rareest.model_selection._grid_search import GridSearch
from rareest.model_selection._replicated import Replicated

__all__ = ["AutoEstimator", "GridSearch", "Replicated", "SteadyState", "TransitionRate"]
