"""Replicate an estimator against a known answer."""

import re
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

N_PARTS = 10  # of one study, so that no worker waits long for the last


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

    @classmethod
    def of(cls, runs):
        return cls(*map(np.array, zip(*runs, strict=True)))

    @property
    def mse(self):
        return np.mean((self.ratio - 1) ** 2)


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


def describe(estimator):
    """On one line, and without the addresses of its functions, which differ from run to run."""
    return re.sub(r" at 0x\w+", "", " ".join(str(estimator).split()))


def seeds_for(*labels, n):
    """Each row has seeds of its own, so that one unlucky draw does not show in all of them."""
    return np.random.SeedSequence([settings.seed, *str(labels).encode()]).spawn(n)


def each_seed(function, label, runs):
    return Parallel(-1)(delayed(function)(seed) for seed in seeds_for(label, n=scaled(runs)))


def study(estimator, model, runs, truth=None, question=None, n_jobs=-1):
    """``question`` takes the fitted estimator, and returns what has the answer ``truth``."""
    truth = model.reference if truth is None else truth
    seeds = seeds_for(describe(estimator), str(model), truth, n=scaled(runs))
    jobs = (
        delayed(_some_runs)(estimator, model, truth, question or _estimate, seeds[k::N_PARTS])
        for k in range(N_PARTS)
    )
    return Study.of([run for part in Parallel(n_jobs)(jobs) for run in part])
