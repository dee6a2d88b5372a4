"""InteractingParticles on the Gaussian walk: beside `particles`, and as it grows."""

import subprocess
import time
from pathlib import Path

import numpy as np
from _report import header, row, say, settings
from _study import peak_memory

import rareest
from rareest.problems import gaussian_walk

N = 100_000
PEER = "`particles` 0.4"


def _nanoseconds(model, n):
    """For each particle-step of one fit and its estimate."""
    potential = rareest.IncrementPotential(1.4 * model.threshold / 1.5 / model.n_steps)
    start = time.perf_counter()
    estimator = rareest.InteractingParticles(n_particles=n, potential=potential, ess_threshold=1)
    estimator.fit(model).estimate()
    return (time.perf_counter() - start) / n / model.n_steps * 1e9


def _walk(step, score, **options):
    return rareest.ChainModel(0.0, step, score, 10, 15, **options)


def chains():
    functions = lambda x, t, noise: x + noise, lambda x: x
    models = {
        "compiled model": gaussian_walk(),
        "`rareest.jit` model": _walk(*map(rareest.jit, functions), noise_shape=()),
        "NumPy model with `noise_shape`": _walk(*functions, noise_shape=()),
        "NumPy model with `rng`": _walk(
            lambda x, t, rng: x + rng.standard_normal(len(x)), lambda x: x
        ),
    }
    command = [settings.peer, Path(__file__).with_name("_particles_peer.py"), str(N)]
    times = {name: [] for name in [PEER, *models]}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        for _ in range(8):  # in turns, so that both see the same machine
            for _ in range(10):
                print(file=peer.stdin, flush=True)
                seconds, value = map(float, peer.stdout.readline().split())
                assert 0.7 < value / gaussian_walk().reference < 1.3
                times[PEER].append(seconds / N / 10 * 1e9)
            for name, model in models.items():
                times[name] += [_nanoseconds(model, N) for _ in range(20)]
    header("10-step walk, 100,000 particles", "ns a particle-step | times faster")
    for name, found in times.items():
        row(name, f"{np.median(found):.1f}", f"{np.median(times[PEER]) / np.median(found):.1f}")


def scaling():
    header("particles | steps | ns a particle-step")
    for n, steps in [(10**6, 10), (10**7, 10), (3 * 10**6, 10), (3 * 10**7, 10), (10**6, 100)]:
        model = gaussian_walk(steps, 15 * (steps / 10) ** 0.5)
        row(f"{n:,}", steps, f"{min(_nanoseconds(model, n) for _ in range(3)):.1f}")
    fit = "InteractingParticles(n_particles=10**7).fit(problems.gaussian_walk()).estimate()"
    say(f"\nPeak memory with ten million particles: {peak_memory(fit)}.")
