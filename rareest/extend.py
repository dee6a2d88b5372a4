"""All that is needed to write an estimator of your own, and to check it.

Derive from ``LatentEstimator`` or ``ProcessEstimator``, and write ``simulate``. Seeds, budgets,
workers, checkpoints, error bars, the questions and saving come with the base class.
"""

from rareest._extending.checks import check_estimator
from rareest._extending.estimators import LatentEstimator, ProcessEstimator
from rareest._extending.latent_run import LatentRun
from rareest._extending.process_run import Particles, ProcessRun
from rareest._running import BudgetSpent

__all__ = [
    "BudgetSpent",
    "LatentEstimator",
    "LatentRun",
    "Particles",
    "ProcessEstimator",
    "ProcessRun",
    "check_estimator",
]
