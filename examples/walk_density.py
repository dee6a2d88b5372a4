"""The Gaussian walk's density tail, and its error for both potentials (Del Moral and Garnier)."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

walk = rareest.problems.gaussian_walk(n_steps=15, threshold=None)
potentials = {
    "no selection": rareest.IncrementPotential(0),
    "value, β = 0.15": rareest.ValuePotential(0.15),
    "increment, α = 1": rareest.IncrementPotential(1),
}
n = int(200_000 * SIZE)
fits = {
    name: rareest.InteractingParticles(n_particles=n, potential=potential).fit(walk)
    for name, potential in potentials.items()
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
display = rareest.DensityDisplay.from_estimator(
    fits, 60, reference=stats.norm(0, 15**0.5).pdf, ax=left
)
for line, (name, curve) in zip(display.lines_, display.curves.items(), strict=True):
    ratio = np.where(curve.relative_error < 0.4, curve.relative_error * np.sqrt(n), np.nan)
    right.semilogy(
        curve.x, ratio, label=name, color=line.get_color(), linestyle=line.get_linestyle()
    )
left.set(xlim=(0, 32), ylim=(1e-16, 1))
right.set(xlim=(0, 32), xlabel="score", ylabel="relative error × √particles")
right.legend(frameon=False)

figure.savefig("walk_density.png", dpi=90)
