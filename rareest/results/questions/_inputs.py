"""The questions about the inputs of a static model."""

from typing import Any

import numpy as np

from rareest._names import by_name
from rareest._validation import check_choice
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import Mean, answer_of, estimate_of, mean_of, undefined
from rareest.results._estimate import Estimate, named, warn, with_warning
from rareest.results._input_laws import Geometry, InputFacts
from rareest.results._intervals import Student, float_if_scalar
from rareest.results.questions._fit import Fit, result_of, sample_of
from rareest.results.questions._sensitivity import MOMENTS, LogDensityDerivatives, column_of

SEVERAL_SIDES = Doubt(
    Code.SEVERAL_REGIONS,
    "the event has regions in different directions, so one sign for each input says little: see "
    "design_points() and input_shares()",
)


class InputQuestions(Fit):
    """The methods by which a fitted estimator tells which inputs bring the event about."""

    def input_shares(self) -> Any:
        """Give the share that each input of a static model has in the event.

        An input counts by how far the event moves the mean square of its normal score away from
        1. For a linear limit state these are the squares of ``importance_factors``; unlike those,
        they also serve when there are several failure regions.

        Returns
        -------
        ndarray or dict
            Shares that sum to 1, by name if the inputs have names.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
        >>> fitted.input_shares().round(1)
        array([0.5, 0.5])
        """
        sample = sample_of(self, "input_shares")
        if (stretch := sample.stretch()) is None:
            raise ValueError(
                "input_shares needs a run of AdaptiveSplitting, CrossEntropy or another sampler "
                "that reached the event of a static model, with inputs other than CustomInputs"
            )
        warn(*estimate_of(sample).warnings)
        sizes = np.abs(stretch)
        return _one_point(sizes / (sizes.sum() or 1), sample.states.names)

    def importance_factors(self) -> Estimate:
        """Estimate the direction in which the event lies, in the inputs' normal scores.

        Returns
        -------
        Estimate
            A factor for each input, by name if they have names. Their squares sum to 1. A load's
            is positive, and a resistance's negative. For a linear limit state they are FORM's α.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
        >>> fitted.importance_factors().value.round(1)
        array([0.7, 0.7])
        """
        facts, geometry = _geometry_of(self, "importance_factors")
        result = result_of(self)
        doubts = answer_of(result).doubts
        if not geometry.is_one_sided:
            doubts += (SEVERAL_SIDES,)
        interval = Student(geometry.factors, geometry.factor_errors, geometry.dof)
        factors = Mean(interval, doubts).as_estimate(result.report.n_calls)
        return with_warning(named(factors, facts.laws.names))

    def design_point(self) -> Any:
        """Give the likeliest point of the event, in the space of the normals behind the inputs.

        A sampler finds it on a quadratic that is fitted to its scores, without further calls.

        Returns
        -------
        ndarray or dict
            In physical units, shaped like the inputs. If the run is not reliable, it warns.

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(2, 4))
        >>> fitted.design_point().round(1)
        array([2.8, 2.8])
        """
        facts, geometry = _geometry_of(self, "design_point")
        _warn_of_the_run(self)
        return _one_point(geometry.points[0].copy(), facts.laws.names)

    def design_points(self) -> Any:
        """Give a design point for each region of the event, the likeliest first.

        Returns
        -------
        ndarray or dict
            A row for each, or a dict of columns. ``summary()`` gives the regions' shares.

        Examples
        --------
        >>> import rareest
        >>> two_sided = rareest.StaticModel(lambda x: abs(x[:, 0]), inputs=2, threshold=4)
        >>> points = rareest.FORM(random_state=0).fit(two_sided).design_points()
        >>> sorted(points[:, 0].round(1).tolist())
        [-4.0, 4.0]
        """
        facts, geometry = _geometry_of(self, "design_points")
        _warn_of_the_run(self)
        return by_name(geometry.points.copy(), facts.laws.names)

    def sensitivity(self, input: Any, to: str = "mean") -> Estimate:
        """Estimate how log P changes with the mean or the standard deviation of one input.

        The other of the two stays as it is, and so do the input's family, its support and the
        copula. It takes no model call. An input whose support would have to move is refused.

        Parameters
        ----------
        input : name or int
            Its name or its number. Within a vector, ``(name, i)``.
        to : {"mean", "std"}, default="mean"
            The parameter.

        Returns
        -------
        Estimate
            The derivative of log P by the parameter. Its unit is one over that of the input.

        References
        ----------
        .. [1] R. Y. Rubinstein, "The score function approach for sensitivity analysis of computer
           simulation models", Mathematics and Computers in Simulation 28 (1986).

        Examples
        --------
        >>> import rareest
        >>> fitted = rareest.CrossEntropy(random_state=0).fit(rareest.problems.linear(1, 4))
        >>> round(fitted.sensitivity(0).value, 1)
        4.2
        """
        check_choice("to", to, MOMENTS)
        sample = sample_of(self, "sensitivity")
        laws = facts_of(self, "sensitivity").laws
        column = column_of(laws, input)
        event = sample.usable(sample.event())
        if not len(event.entries):
            return with_warning(undefined(sample, event.level))
        derivatives = LogDensityDerivatives(laws, sample.states.final(event.entries))
        mean = mean_of(sample, event, derivatives.by_moment(column, to))
        return with_warning(mean.as_estimate(sample.report.n_calls))


def facts_of(fit: Fit, question: str) -> InputFacts:
    if (facts := result_of(fit).report.inputs) is None:
        raise ValueError(
            f"{question} is about the inputs of a StaticModel, and this fit knows no laws of such "
            "inputs: its model is of another kind or has CustomInputs, or it was saved in format "
            "version 1"
        )
    return facts


def _geometry_of(fit: Fit, question: str) -> tuple[InputFacts, Geometry]:
    facts = facts_of(fit, question)
    if facts.geometry is None:
        raise ValueError(
            f"{question} needs a run that reached the event of a model with a threshold, by "
            "AutoEstimator, FORM or another estimator that works on the normals behind the inputs"
        )
    return facts, facts.geometry


def _warn_of_the_run(fit: Fit) -> None:
    """Warn of the run's doubts. That its value is an approximation does not concern its points."""
    doubts = answer_of(result_of(fit)).doubts
    warn(*(doubt.message for doubt in doubts if doubt.code is not Code.APPROXIMATION))


def _one_point(values: Any, names: Any) -> Any:
    if names is None:
        return values
    return {name: float_if_scalar(value) for name, value in by_name(values, names).items()}
