"""The mean of an additive functional, from the sums that the particles carried along."""

from dataclasses import replace

import numpy as np

from rareest._calibration import Trust
from rareest._validation import check_choice
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import Mean, mean_of, undefined
from rareest.results._estimate import Estimate
from rareest.results._intervals import Student
from rareest.results._parts import AdditiveSums
from rareest.results._sample import Event, WeightedSample


def additive_expectation(sample: WeightedSample, method: str) -> Estimate:
    check_choice("method", method, ("backward", "genealogy"))
    event = sample.event()
    sums = sample.additive
    if not len(event.entries):
        return undefined(sample, event.level)
    if sums is None:
        raise ValueError("additive_expectation needs InteractingParticles(additive=...)")
    values = (sums.backward if method == "backward" else sums.genealogy)[event.entries]
    run_ends = sample.families.run_ends
    if run_ends is not None:
        runs = np.searchsorted(run_ends, event.entries, side="right")
        mean = mean_of(sample, event, values, groups=runs)
    elif method == "genealogy":
        mean = mean_of(sample, event, values)
    else:
        mean = _backward_mean(sample, event, sums)
    return mean.as_estimate(sample.report.n_calls)


def _backward_mean(sample: WeightedSample, event: Event, sums: AdditiveSums) -> Mean:
    """The backward estimator, whose error bar needs many particles but no families."""
    shares, _ = sample.shares(event.entries)
    value = float(np.sum(shares * sums.backward[event.entries]))
    if sums.standard_error is None:  # format version 1 has only the lines' wider error bar
        lines = mean_of(sample, event, sums.genealogy[event.entries])
        return Mean(replace(lines.interval, value=value), lines.doubts)

    doubts = sample.report.doubts_at(event.level)
    n_effective = 1 / np.square(shares).sum()
    if n_effective < Trust.MIN_FAMILIES or 0 < sums.dof < Trust.MIN_FAMILIES:
        advice = sample.report.advice
        message = f"a few particles decide this mean, too few for an error bar: {advice}"
        doubts += (Doubt(Code.FEW_FAMILIES, message),)
    return Mean(Student(value, sums.standard_error, sums.dof), doubts)
