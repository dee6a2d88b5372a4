"""Two Feynman-Kac constants from Del Moral: staying in a tube, and self-avoiding walks."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

estimator = rareest.InteractingParticles(n_particles=int(20_000 * SIZE), store_paths=True)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

tube = rareest.problems.tube()
print(f"Tube: {estimator.fit(tube).estimate()}; exactly {tube.reference:.4g}")
rareest.PathDisplay.from_estimator(estimator, n_paths=2, ax=left)
left.set_ylim(-1.1, 1.5)

for rosenbluth in (False, True):
    walks = rareest.problems.self_avoiding_walk(30, rosenbluth)
    print(f"Walks: {estimator.fit(walks).estimate()}; exactly {walks.reference:,}")
for k, sites in enumerate(estimator.conditional_sample(6)[:, -1]):
    i, j = np.divmod(sites + 2**19, 2**20)
    right.plot(
        i - i.mean() + 14 * (k % 3),
        j - j.mean() + 14 * (k // 3),
        ".-",
        color="#08306b",
        markersize=3,
    )
right.set(aspect="equal", title="six of the 30-step walks", xticks=[], yticks=[])

figure.savefig("tube_and_walks.png", dpi=90)
