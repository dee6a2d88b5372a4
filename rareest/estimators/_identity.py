"""Tell whether a checkpoint belongs to this run."""

def match(run, estimator, model, seed):
    raise NotImplementedError
