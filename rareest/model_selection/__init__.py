"""Estimators that run other estimators."""

from rareest.model_selection._auto import AutoEstimator
from rareest.model_selection._grid_search import GridSearch
from rareest.model_selection._replicated import Replicated
from rareest.model_selection._transition_rate import TransitionRate

__all__ = ["AutoEstimator", "GridSearch", "Replicated", "TransitionRate"]
