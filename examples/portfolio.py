"""Twenty assets with the same marginals and correlation, whose crashes do or do not coincide."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.base import clone

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

N_ASSETS = 20
log_returns = [stats.t(6, scale=0.02)] * N_ASSETS
correlation = 0.3 + 0.7 * np.eye(N_ASSETS)


def loss(x):
    """In per cent of an evenly spread portfolio."""
    return -100 * np.expm1(x).mean(axis=1)


splitting = rareest.AdaptiveSplitting(n_particles=int(20_000 * SIZE), min_probability=1e-6)
fits = {}
for name, inputs in {
    "Student copula": rareest.StudentCopula(log_returns, correlation, df=4),
    "Gaussian copula": rareest.GaussianCopula(log_returns, correlation),
}.items():
    fits[name] = fitted = clone(splitting).fit(rareest.StaticModel(loss, inputs))
    print(name)
    print("  value at risk at 1e-4:", fitted.tail_quantile(1e-4))
    print("  expected shortfall:   ", fitted.expected_shortfall(1e-4))

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rareest.TailDisplay.from_estimator(fits, np.linspace(0, 10, 21), ax=ax)
ax.set_xlabel("loss (%)")

figure.savefig("portfolio.png", dpi=90)
