"""The questions that a fitted estimator answers."""
