"""What learning and racing add to the time of a call, with models in plain NumPy."""

import time

from _report import header, row, scaled
from _simulators import SIMULATORS
from _study import seeds_for

import rareest

TRIAL_SIZE = 1000


def _timed(estimator, model):
    began = time.perf_counter()
    n_calls = estimator.fit(model).n_calls_
    return time.perf_counter() - began, n_calls


def race():
    header("simulator | ns a call, `AutoEstimator(rtol=0.1)` | `AdaptiveSplitting` | ratio")
    for name, model in SIMULATORS.items():
        if isinstance(model, rareest.FeynmanKacModel):  # which splitting does not serve
            continue
        seeds = seeds_for(name, n=scaled(4))
        runs = [_timed(rareest.AutoEstimator(rtol=0.1, random_state=s), model) for s in seeds]
        seconds, n_calls = map(sum, zip(*runs, strict=True))

        # One run of splitting, sized to make about as many calls as one race.
        splitting = rareest.AdaptiveSplitting(n_particles=TRIAL_SIZE, random_state=seeds[0])
        n = TRIAL_SIZE * n_calls // len(runs) // splitting.fit(model).n_calls_
        plain_seconds, plain_calls = _timed(splitting.set_params(n_particles=n), model)
        ours, plain = 1e9 * seconds / n_calls, 1e9 * plain_seconds / plain_calls
        row(name, f"{ours:.0f}", f"{plain:.0f}", f"{ours / plain:.1f}")
