"""A steel beam with named, correlated inputs, which can yield or sag too far."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

inputs = {
    "strength": rareest.lognormal(355e6, 25e6),  # Pa
    "stiffness": rareest.lognormal(210e9, 8e9),  # Pa
    "modulus": stats.norm(1.5e-3, 4e-5),  # m³
    "dead load": stats.norm(12e3, 1e3),  # N/m
    "live load": rareest.gumbel(9e3, 2e3),  # N/m
    "span": 8.0,  # m
}
correlation = np.eye(6)
correlation[0, 1] = correlation[1, 0] = 0.4
correlation[3, 4] = correlation[4, 3] = 0.3


def yielding(x):
    moment = (x["dead load"] + x["live load"]) * x["span"] ** 2 / 8
    return 1 - moment / (x["strength"] * x["modulus"])


def sagging(x):
    inertia = 0.2 * x["modulus"]
    sag = 5 * (x["dead load"] + x["live load"]) * x["span"] ** 4 / (384 * x["stiffness"] * inertia)
    return 1 - sag / (x["span"] / 150)


beam = rareest.StaticModel.from_limit_state(
    rareest.series_system(yielding, sagging), rareest.GaussianCopula(inputs, correlation)
)
fitted = rareest.AutoEstimator(rtol=0.02 / SIZE).fit(beam)
print(fitted.estimate(), fitted.explanation_, sep="\n")
print(f"Reliability index: {fitted.estimate().reliability_index:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.InputShareDisplay.from_estimator(fitted, ax=left)
rareest.FailureDisplay.from_estimator(fitted, ax=right)

figure.savefig("beam.png", dpi=90)
