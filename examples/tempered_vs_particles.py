"""Tempered SMC on path space against interacting particles, on the walk (Johansen)."""

import sys

import matplotlib.pyplot as plt

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

walk = rareest.problems.gaussian_walk(n_steps=15, threshold=25)
methods = {
    "tempered SMC": rareest.TemperedSMC(n_particles=500),
    "particles": rareest.InteractingParticles(store_paths=True),
}
pooled = {
    name: rareest.Replicated(method, n_runs=int(40 * SIZE)).fit(walk)
    for name, method in methods.items()
}
for name, fitted in pooled.items():
    print(f"{name}: {fitted.estimate()}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.ConvergenceDisplay.from_estimator(pooled, reference=walk.reference, ax=left)
few = rareest.InteractingParticles(
    n_particles=200, potential=rareest.IncrementPotential(1), store_paths=True
)
rareest.GenealogyDisplay.from_estimator(few.fit(walk), ax=right)
right.set_title("the price of selection: 200 particles' ancestors")

figure.savefig("tempered_vs_particles.png", dpi=90)
