"""From the states of a process with a clock to what the user sees."""

from dataclasses import replace

import numpy as np

from rareest.models._process import Process
from rareest.results._parts import Durations
from rareest.results._sample import Result, WeightedSample


def in_real_time(result: Result, process: Process) -> Result:
    """The clock leaves the states, and becomes the durations: NaN where no state was kept."""
    if not (process.has_clock and isinstance(result, WeightedSample)):
        return result
    states = result.states
    if states.values.ndim != 2:  # there are none
        return result
    clocks = states.values[:, -1].copy()
    durations = clocks if states.rows is None else np.append(clocks, np.nan)[states.rows]
    times = None if states.parents is None else clocks
    states = replace(states, values=process.shown(states.values), times=times)
    return replace(result, states=states, durations=Durations(durations, 1.0))
