"""Garnier's last-particle study on the double cone, and the levels of one splitting run."""

import sys

import matplotlib.pyplot as plt

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

cone = rareest.problems.double_cone()
fits = {
    f"{n} particles": rareest.LastParticle(n_particles=n, n_moves=20, interval="poisson").fit(cone)
    for n in (100, 200, 500, 1000, int(5000 * SIZE) + 1000)
}
fits["AdaptiveSplitting"] = splitting = rareest.AdaptiveSplitting().fit(cone)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.IntervalDisplay.from_estimator(fits, reference=cone.reference, ax=left)
rareest.LevelDisplay.from_estimator(splitting, ax=right)

figure.savefig("double_cone.png", dpi=90)
