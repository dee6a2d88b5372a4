"""A jump of plain Monte Carlo beside a bare numba loop, and a flip of a lattice under splitting."""

import time

import numba
import numpy as np
from _report import header, row

import rareest
from rareest import jit

SIDE = 32


def _schlogl_rates(n):
    pairs = n * (n - 1) / 25
    return 3 * pairs + 6.25, 0.024 * pairs * (n - 2) + 2.95 * n


def _queue_rates(n):
    return 0.5, 1.0


def _bare_loop(rates, start, low, high, horizon):
    rates = numba.njit(rates)

    @numba.njit
    def run(n_paths, rng):
        n_jumps = 0
        for _ in range(n_paths):
            n, clock = start, 0.0
            while low < n < high:
                up, down = rates(n)
                n_jumps += 1
                clock += rng.standard_exponential() / (up + down)
                if clock > horizon:
                    break
                n += 1.0 if rng.random() * (up + down) < up else -1.0
        return n_jumps

    return lambda n_paths: run(n_paths, np.random.default_rng())


def _nanoseconds(work, size):
    """For each call that ``work`` returns to have made. The first run compiles."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        n_calls = work(size)
        times.append((time.perf_counter() - start) / n_calls * 1e9)
    return np.median(times[1:])


def _flip(spins, rng):
    i, j = rng.integers(SIDE), rng.integers(SIDE)
    around = spins[i - 1, j] + spins[i + 1 - SIDE, j] + spins[i, j - 1] + spins[i, j + 1 - SIDE]
    if rng.exponential(1.8) > 2 * spins[i, j] * (around + 0.1):
        spins[i, j] *= -1
    return spins


def _magnet(dtype):
    spins = np.full((SIDE, SIDE), -1, dtype)
    spins[:4, :4] = 1
    n_up = jit(lambda s: (s.sum() + SIDE**2) / 2)
    has_shrunk = jit(lambda s: s.sum() + SIDE**2 <= 20)
    return rareest.HittingModel(spins, jit(_flip), n_up, 40, stop=has_shrunk, max_steps=10**7)


def jumps():
    header("model | jumps a path | ns a jump, bare loop | rareest | ratio")
    for name, rates, start, low, high, horizon, n_paths in [
        ("Schlögl", _schlogl_rates, 2.0, -1, 90, 5.0, 100_000),
        ("M/M/1 queue", _queue_rates, 1.0, 0, 25, np.inf, 2_000_000),
    ]:
        stop = jit(lambda n: n <= 0) if low == 0 else None
        model = rareest.JumpModel(
            start, jit(rates), [1, -1], jit(lambda n: n), high, horizon=horizon, stop=stop
        )
        bare = _bare_loop(rates, start, low, high, horizon)
        theirs = _nanoseconds(bare, n_paths)
        ours = _nanoseconds(
            lambda n, m=model: rareest.MonteCarlo(n_samples=n).fit(m).n_calls_, n_paths
        )
        row(
            name, f"{bare(10**4) / 1e4:.0f}", f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}"
        )

    header("32 × 32 Ising lattice, `AdaptiveSplitting(n_particles=500)` | ns a flip")
    splitting = rareest.AdaptiveSplitting(n_particles=500)
    for dtype in ("int8", "int64"):
        model = _magnet(dtype)
        cost = _nanoseconds(
            lambda n, m=model: splitting.set_params(max_calls=n).fit(m).n_calls_, 2 * 10**6
        )
        row(dtype, f"{cost:.0f}")
