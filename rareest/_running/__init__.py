"""What lies between an estimator and a model: counting, budgets, workers, progress, resuming."""

from rareest._running.budget import BudgetSpent
from rareest._running.parts import BLOCK, PART_SECONDS
from rareest._running.run import Run

__all__ = ["BLOCK", "PART_SECONDS", "BudgetSpent", "Run"]
