"""The compiled loops. Nothing here knows a model or an estimator."""
