"""The mean of an additive functional, from the sums that the particles carried along."""

import numpy as np

from rareest._validation import check_choice
from rareest.results import _doubts, _error_bars
from rareest.results._estimate import Estimate, from_value
from rareest.results._intervals import Student
from rareest.results._sample import WeightedSample


def additive_expectation(sample: WeightedSample, method: str) -> Estimate:
    check_choice("method", method, ("backward", "genealogy"))
    entries, level = sample.event(None)
    if not len(entries):
        return _error_bars.undefined(sample, level)
    if method not in sample.columns:
        raise ValueError("additive_expectation needs InteractingParticles(additive=...)")
    values = sample.columns[method][entries]
    if sample.run_ends is not None:
        runs = np.searchsorted(sample.run_ends, entries, side="right")
        return _error_bars.mean(sample, entries, level, values, runs)
    lines = _error_bars.mean(sample, entries, level, sample.columns["genealogy"][entries])
    if method == "genealogy":
        return lines
    value = float(np.sum(sample.shares(entries)[0] * values))
    assert isinstance(lines._interval, Student)
    # A result of format version 1 has only the error bar of the lines, which is too wide.
    error, dof, doubts = lines.standard_error, lines._interval.dof, lines.warnings
    if "backward_error" in sample.notes:
        error, dof = sample.notes["backward_error"]
        doubts = _doubts.of_run(sample, level) + _doubts.of_terms(sample, dof, entries)
    return from_value(value, error, Student(value, error, dof), sample.n_calls, doubts)
