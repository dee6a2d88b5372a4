"""The unavailability of a plant that needs one of its power supplies and one of its pumps."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.1 if "--small" in sys.argv else 1

FAILURE_RATES = np.array([1e-4, 1e-2])  # of one supply and of one pump; a repair takes 1 on average
CHANGES = [[1, 0], [0, 1], [-1, 0], [0, -1]]
PUMPS = range(2, 11)


def plant(n_supplies, n_pumps):
    units = np.array([n_supplies, n_pumps])
    return rareest.JumpModel(
        [0, 0],
        lambda down: np.hstack([(units - down) * FAILURE_RATES, down > 0]),
        CHANGES,
        score=lambda down: (down / units).max(axis=1),
        threshold=1,
        stop=lambda down: down.sum(axis=1) == 0,
    )


tilted = rareest.CrossEntropy(n_samples=int(5000 * SIZE))
print(
    "Mean time to a loss:", rareest.TransitionRate(tilted).fit(plant(2, 6)).mean_transition_time()
)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for n_supplies, marker in [(2, "o"), (3, "s")]:
    estimates = [rareest.SteadyState(tilted).fit(plant(n_supplies, n)).estimate() for n in PUMPS]
    print(f"{n_supplies} supplies and {PUMPS[-1]} pumps:", estimates[-1])
    ax.plot(PUMPS, [e.value for e in estimates], marker=marker, label=f"{n_supplies} supplies")
ax.set(xlabel="pumps", ylabel="unavailability", yscale="log")
ax.legend(frameon=False)

figure.savefig("repairable.png", dpi=90)
