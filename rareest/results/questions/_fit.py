"""From a fitted estimator to its result."""

from sklearn.exceptions import NotFittedError

from rareest.results._sample import Result, WeightedSample


class Fit:
    """Anything that holds a result once it is fitted."""

    _result_: Result


def result_of(fit: Fit) -> Result:
    if "_result_" not in vars(fit):
        raise NotFittedError(f"this {type(fit).__name__} is not fitted: call fit(model) first")
    return fit._result_


def sample_of(fit: Fit, question: str = "this question") -> WeightedSample:
    result = result_of(fit)
    if not isinstance(result, WeightedSample):
        raise ValueError(
            f"{question} needs a sample, and {type(fit).__name__} gives only a value. "
            "AutoEstimator, AdaptiveSplitting, MonteCarlo and the other samplers answer it"
        )
    return result
