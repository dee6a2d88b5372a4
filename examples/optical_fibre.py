"""A fibre's tail beside the Maxwellian of the white-noise model, and how large delays build up."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

fibre = rareest.problems.optical_fibre(threshold=None)
fits = [
    rareest.InteractingParticles(
        n_particles=int(100_000 * SIZE),
        potential=rareest.IncrementPotential(alpha),
        store_paths=True,
    ).fit(fibre)
    for alpha in (0, 3, 7)
]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
maxwell = stats.maxwell(scale=0.5 * np.sqrt(15 / 3))
tail = rareest.stitch_tail(fits)
display = rareest.TailDisplay(tail, name="three fits, stitched", reference=maxwell.sf).plot(left)
left.legend(
    [display.line_, display.reference_line_], ["three fits, stitched", "Maxwellian"], frameon=False
)
left.set_xlabel("differential group delay")


def delay(r):
    return np.linalg.norm(r, axis=1)


for low in (6.2, 7.5):
    between = (low, low + 0.18)
    rareest.PathDisplay.from_estimator(
        fits[-1], delay, between=between, n_paths=0, name=f"ending near {low}", ax=right
    )
right.set(xlabel="section", ylabel="delay: mean, and 90% of the paths")

figure.savefig("optical_fibre.png", dpi=90)
