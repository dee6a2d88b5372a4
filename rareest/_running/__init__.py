"""What lies between an estimator and a model: counting, budgets, workers, progress, resuming."""

from rareest._running.budget import BudgetSpent
from rareest._running.run import BLOCK, Run, Task

__all__ = ["BLOCK", "BudgetSpent", "Run", "Task"]
