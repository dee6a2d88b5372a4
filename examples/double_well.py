"""The durations of reactive paths in a double well (Cérou), and the rate of transitions."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for beta, dashes in [(5, "-"), (15, "--"), (40, ":")]:
    estimator = rareest.AdaptiveSplitting(n_particles=int(10_000 * SIZE), store_paths=beta == 15)
    fitted = estimator.fit(rareest.problems.double_well(beta))
    paths = fitted.reactive_paths()
    print(f"β = {beta}: {fitted.estimate()}; mean duration {paths.mean_duration():.3f}")
    heights, edges = np.histogram(
        paths.durations, np.linspace(0, 4, 41), weights=paths.weights, density=True
    )
    left.stairs(heights, edges, linestyle=dashes, linewidth=1.5, label=f"β = {beta}")
    if beta == 15:
        rareest.PathDisplay.from_estimator(fitted, n_paths=4, ax=right)
left.set(xlabel="duration of a reactive path", ylabel="density")
left.legend(frameon=False)

rate = rareest.TransitionRate(rareest.AdaptiveSplitting(n_particles=int(5000 * SIZE)))
print(
    "Mean transition time at β = 15:",
    rate.fit(rareest.problems.double_well(15)).mean_transition_time(),
)

figure.savefig("double_well.png", dpi=90)
