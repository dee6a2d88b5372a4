"""Two genes repress each other. How likely is a cell to flip from one to the other in its life?"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.1 if "--small" in sys.argv else 1

PRODUCTION, HALF_REPRESSION = 70, 10  # in molecules; time is in lifetimes of one molecule
LIFE = 15


def rates(x):
    made = PRODUCTION / (1 + (x[:, ::-1] / HALF_REPRESSION) ** 2)
    return np.hstack([made, x])


def lead(x):
    return x[:, 1] - x[:, 0]


changes = [[1, 0], [0, 1], [-1, 0], [0, -1]]
cell = rareest.JumpModel([68, 1], rates, changes, lead, threshold=55, horizon=LIFE)
fitted = rareest.AutoEstimator(rtol=0.02 / SIZE**0.5).fit(cell)
print(fitted.estimate(), fitted.explanation_, sep="\n")
print("Time of the flip:", fitted.reactive_paths().mean_duration())

# Splitting keeps whole paths.
splitting = rareest.AdaptiveSplitting(n_particles=int(3000 * SIZE), store_paths=True).fit(cell)
print("By splitting:", splitting.estimate())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for gene, name in enumerate(["first gene", "second gene"]):
    rareest.PathDisplay.from_estimator(
        splitting, lambda x, gene=gene: x[:, gene], n_paths=1, name=name, ax=left
    )
left.set_ylabel("molecules, given a flip")
rareest.ReactiveDisplay.from_estimator(splitting, bins=84, range=[(-0.5, 83.5)] * 2, ax=right)
right.set(xlabel="first gene", ylabel="second gene")

figure.savefig("gene_switch.png", dpi=90)
