"""The mean of an additive functional, from the sums that the particles carried along."""

from dataclasses import replace

import numpy as np

from rareest._validation import check_choice
from rareest.results import _error_bars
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
    bar = _error_bars.mean(sample, entries, level, sample.columns["genealogy"][entries])
    assert isinstance(bar._interval, Student)
    value = sample.shares(entries)[0] @ values
    interval = replace(bar._interval, value=value)
    return from_value(value, bar.standard_error, interval, sample.n_calls, bar.warnings)
