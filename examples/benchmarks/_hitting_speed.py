"""Trajectory splitting on the double well, beside a plain vectorised NumPy script."""

import time

import numpy as np
from _report import header, row, say
from _study import peak_memory

import rareest

BETA, DT, N = 15, 0.001, 1000
SPREAD = np.sqrt(2 * DT / BETA)


def euler(x, noise):
    return x - 4 * DT * x * (x * x - 1) + SPREAD * noise


def plain_script(rng):
    """Half killed at each level. In one dimension a path's records are its only history needed."""
    records, counts = np.empty((N, 1024)), np.ones(N, int)
    records[:, 0], tops, live = -0.9, np.full(N, -0.9), np.arange(N)
    x, weight, n_steps = tops.copy(), 1.0, 0
    while True:
        while len(live):
            x = euler(x, rng.standard_normal(len(x)))
            n_steps += len(x)
            rose = x > tops[live]
            risen = live[rose]
            tops[risen] = records[risen, counts[risen]] = x[rose]
            counts[risen] += 1
            going = (x > -1) & (x < 1)
            live, x = live[going], x[going]
        level = np.partition(tops, N // 2 - 1)[N // 2 - 1]
        if level >= 1:
            return weight * np.mean(tops >= 1), n_steps
        live = np.flatnonzero(tops <= level)
        parents = rng.choice(np.flatnonzero(tops > level), len(live))
        weight *= 1 - len(live) / N
        x = records[parents, (records[parents] > level).argmax(axis=1)]
        tops[live] = records[live, 0] = x
        counts[live] = 1


def _ours(model):
    def run(rng):
        estimate = rareest.AdaptiveSplitting(n_particles=N, random_state=rng).fit(model).estimate()
        return estimate.value, estimate.n_calls

    return run


def hitting():
    def well(step, score, stop):
        return rareest.HittingModel(-0.9, step, score, 1, stop=stop, noise_shape=())

    functions = euler, lambda x: x, lambda x: x <= -1
    contenders = {
        "plain NumPy script": plain_script,
        "compiled model": _ours(rareest.problems.double_well(BETA)),
        "`rareest.jit` model": _ours(well(*map(rareest.jit, functions))),
        "NumPy model": _ours(well(*functions)),
    }
    rng, times = np.random.default_rng(), {name: [] for name in contenders}
    for _ in range(7):
        for name, run in contenders.items():
            start = time.perf_counter()
            value, n_steps = run(rng)
            times[name].append((time.perf_counter() - start) / n_steps * 1e9)
            assert 0.3 < value / 1.195e-7 < 3, name
    header("double well, β = 15, 1,000 paths", "ns a step | times faster")
    for name, found in times.items():
        ratio = np.median(times["plain NumPy script"]) / np.median(found)
        row(name, f"{np.median(found):.1f}", f"{ratio:.1f}")
    fit = "AdaptiveSplitting(n_particles=100_000).fit(problems.double_well()).estimate()"
    say(f"\nPeak memory with 100,000 paths: {peak_memory(fit)}.")
