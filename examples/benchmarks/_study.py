"""Replicate an estimator against a known answer."""

import subprocess
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from _report import scaled, settings
from joblib import Parallel, delayed
from sklearn.base import clone

import rareest

COLUMNS = (
    "runs | bias | real error | claimed / real | coverage | flagged | unflagged misses | calls"
)


def peak_memory(statement):
    """The peak resident size of a fresh process that runs the statement, imports included."""
    script = f"from rareest import *\n{statement}\nprint(open('/proc/self/status').read())"
    status = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    return f"{int(status.split(b'VmHWM:')[1].split()[0]) * 1024 / 1e6:.0f} MB"


@dataclass
class Study:
    ratio: np.ndarray  # estimate / truth
    error: np.ndarray  # standard error / truth
    covered: np.ndarray
    reliable: np.ndarray
    calls: np.ndarray
    seconds: np.ndarray

    @property
    def mse(self):
        return np.mean((self.ratio - 1) ** 2)

    def __str__(self):
        n, real = len(self.ratio), self.ratio.std(ddof=1)
        known = self.error[np.isfinite(self.error)]
        claimed = np.sqrt(np.mean(known**2)) / real if len(known) and real > 0 else np.nan
        ratio = "exact" if real < 1e-9 else f"{claimed:.2f}"
        digits = 2 if real < 0.03 else 1
        return (
            f"{n} | {100 * (self.ratio.mean() - 1):+.{digits}f} ± "
            f"{100 * real / np.sqrt(n):.{digits}f}% | {100 * real:.{digits}f}% | "
            f"{ratio} | {self.covered.mean():.1%} | "
            f"{1 - self.reliable.mean():.1%} | {np.mean(~self.covered & self.reliable):.1%} | "
            f"{self.calls.mean():,.0f}"
        )


def _estimate(fitted):
    return fitted.estimate()


def _some_runs(estimator, model, truth, question, seeds):
    warnings.simplefilter("ignore", rareest.ReliabilityWarning)
    rows = []
    for seed in seeds:
        fresh = clone(estimator).set_params(random_state=seed)
        start = time.perf_counter()
        estimate = question(fresh.fit(model))
        seconds = time.perf_counter() - start
        low, high = estimate.confidence_interval()
        ratio, error = estimate.value / truth, estimate.standard_error / abs(truth)
        covered = low <= truth <= high
        rows.append((ratio, error, covered, estimate.reliable, estimate.n_calls, seconds))
    return rows


def seeds_for(*labels, n):
    """Each row has seeds of its own, so that one unlucky draw does not show in all of them."""
    return np.random.SeedSequence([settings.seed, *str(labels).encode()]).spawn(n)


def study(estimator, model, runs, truth=None, question=_estimate, n_jobs=-1, seconds=None):
    """Replicate ``runs`` times or, with ``seconds``, as often as fits in about that time."""
    truth = model.reference if truth is None else truth
    seeds = seeds_for(
        type(estimator).__name__, str(estimator)[:60], str(model), truth, n=scaled(runs)
    )
    rows, start, size = [], time.perf_counter(), 8 if seconds else len(seeds)
    while len(rows) < len(seeds) and (not rows or time.perf_counter() - start < seconds):
        batch = seeds[len(rows) : len(rows) + max(size, len(rows))]
        jobs = (
            delayed(_some_runs)(estimator, model, truth, question, batch[k::4]) for k in range(4)
        )
        rows += [row for part in Parallel(n_jobs)(jobs) for row in part]
    return Study(*map(np.array, zip(*rows, strict=True)))
