"""A ground anchor, from a table of soil tests to a report with sensitivities."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

# Simulated tests stand in for a laboratory's table. A DataFrame would do as well.
logs = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.4], [-0.4, 1]], size=400)
tests = {"cohesion": 25 * np.exp(0.15 * logs[:, 0]), "friction": 31 + 1.5 * logs[:, 1]}  # kPa, °

marginals = {
    "cohesion": rareest.from_data(tests["cohesion"]),
    "friction": rareest.from_data(tests["friction"]),
    "diameter": stats.norm(0.15, 0.006),  # m
    "pull": rareest.gumbel(150, 20),  # kN, the most in a year
}
correlation = np.eye(4)
correlation[0, 1] = correlation[1, 0] = stats.spearmanr(*tests.values()).statistic
inputs = rareest.GaussianCopula(marginals, correlation, kind="spearman")

LENGTH, PRESSURE = 8.0, 120.0  # of the grouted part, in m; and of the soil on it, in kPa


def pull_out(x):
    grip = x["cohesion"] + PRESSURE * np.tan(np.radians(x["friction"]))
    return np.pi * x["diameter"] * LENGTH * grip - x["pull"]


anchor = rareest.StaticModel.from_limit_state(pull_out, inputs)
fitted = rareest.AutoEstimator(rtol=0.02 / SIZE).fit(anchor)
print(fitted.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.SensitivityDisplay.from_estimator(fitted, ax=left)
rareest.TailDisplay.from_estimator(rareest.AdaptiveSplitting().fit(anchor), ax=right)

figure.savefig("anchor.png", dpi=90)
