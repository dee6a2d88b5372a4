"""Replicate an estimator against a known answer, and print the outcome as a Markdown row."""

import argparse
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone

import rareest

COLUMNS = "runs | bias | real error | claimed / real | coverage | flagged | unflagged misses | calls"


def options(description, runs, sections=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs, help="replicates for each row")
    parser.add_argument("--seed", type=int, default=2026, help="the root of all their seeds")
    if sections:
        parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    return parser.parse_args()


def header(*names, columns=COLUMNS):
    cells = [*names, *columns.split(" | ")]
    print("\n| " + " | ".join(cells) + " |\n" + "|---" * len(cells) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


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
        return (
            f"{n} | {100 * (self.ratio.mean() - 1):+.1f} ± {100 * real / np.sqrt(n):.1f}% | "
            f"{100 * real:.1f}% | {claimed:.2f} | {self.covered.mean():.1%} | "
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


def study(estimator, model, runs, seed, truth=None, question=_estimate, n_jobs=-1):
    truth = model.reference if truth is None else truth
    # Rows get unrelated seeds, so that one unlucky draw does not show in all of them.
    salt = list(f"{estimator}{model}{truth}".encode())
    seeds = np.random.SeedSequence([seed, *salt]).spawn(runs)
    parts = Parallel(n_jobs)(
        delayed(_some_runs)(estimator, model, truth, question, seeds[k::8]) for k in range(8)
    )
    return Study(*map(np.array, zip(*(row for part in parts for row in part), strict=True)))
