"""Two channels: hot paths go straight across, and cold ones round by the upper well (Cérou)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

BOX = [(-1.6, 1.6), (-1, 2.2)]


def goes_high(paths):
    return [path[np.argmax(path[:, 0] > 0), 1] > 0.75 for path in paths]


figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for beta, ax in zip((1.67, 6.67), axes, strict=True):
    model = rareest.problems.three_hole(beta)
    guide = rareest.Committor(model, bounds=[(-2, 2), (-1.5, 2.5)])
    splitting = rareest.AdaptiveSplitting(
        n_particles=int(5000 * SIZE), importance=guide, store_paths=True
    )
    # The paths then leave as they do at equilibrium.
    fitted = rareest.TransitionRate(splitting).fit(model)
    upper = fitted.conditional_expectation(goes_high)
    print(f"β = {beta}: rate {fitted.rate()}; upper channel {upper:.0%}")
    potential = rareest.problems.three_hole_potential
    rareest.ReactiveDisplay.from_estimator(fitted, potential=potential, range=BOX, ax=ax)
    ax.set_title(f"β = {beta}: {upper:.0%} by the upper channel")

figure.savefig("three_hole.png", dpi=90)
