"""InteractingParticles on the Gaussian walk: speed beside `particles`, memory, and scaling.

`particles` 0.4 needs NumPy below 2, so it lives in a virtual environment of its own:

    python -m venv peer && peer/bin/pip install particles==0.4
    python examples/benchmarks/chain_speed.py --peer peer/bin/python
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from _study import header, peak_memory, row

import rareest
from rareest.problems import gaussian_walk

N = 100_000
MODELS = {
    "compiled model": gaussian_walk(),
    "NumPy model with `noise_shape`": rareest.ChainModel(
        0.0, lambda x, t, noise: x + noise, lambda x: x, 10, 15, noise_shape=()
    ),
    "NumPy model with `rng`": rareest.ChainModel(
        0.0, lambda x, t, rng: x + rng.standard_normal(len(x)), lambda x: x, 10, 15
    ),
}


def nanoseconds(model, n):
    """For each particle-step of one fit and its estimate."""
    potential = rareest.IncrementPotential(14 / model.n_steps * model.threshold / 15)
    start = time.perf_counter()
    estimator = rareest.InteractingParticles(n_particles=n, potential=potential, ess_threshold=1)
    estimator.fit(model).estimate()
    return (time.perf_counter() - start) / n / model.n_steps * 1e9


def beside_the_peer(python):
    script = Path(__file__).with_name("_particles_peer.py")
    times = {name: [] for name in ["`particles` 0.4", *MODELS]}
    with subprocess.Popen(
        [python, script, str(N)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        for _ in range(8):  # in turns, so that both see the same machine
            for _ in range(10):
                print(file=peer.stdin, flush=True)
                seconds, value = map(float, peer.stdout.readline().split())
                assert 0.7 < value / gaussian_walk().reference < 1.3
                times["`particles` 0.4"].append(seconds / N / 10 * 1e9)
            for name, model in MODELS.items():
                times[name] += [nanoseconds(model, N) for _ in range(10)]
    medians = {name: np.median(values) for name, values in times.items()}
    header("10-step walk", columns="ns a particle-step | times faster")
    for name, median in medians.items():
        row(name, f"{median:.1f}", f"{medians['`particles` 0.4'] / median:.1f}")


def scaling():
    header("particles", "steps", columns="ns a particle-step")
    for n, steps in [(10**5, 10), (10**6, 10), (10**7, 10), (10**6, 100), (10**5, 1000)]:
        model = gaussian_walk(steps, 15 * (steps / 10) ** 0.5)
        row(f"{n:,}", steps, f"{min(nanoseconds(model, n) for _ in range(3)):.1f}")
    fit = "InteractingParticles(n_particles=10**7).fit(problems.gaussian_walk()).estimate()"
    print(f"\nPeak memory with ten million particles: {peak_memory(fit)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", default=sys.executable, help="a Python that has `particles`")
    beside_the_peer(parser.parse_args().peer)
    scaling()
