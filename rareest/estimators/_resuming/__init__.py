"""Whether a checkpoint belongs to this estimator and this model."""
