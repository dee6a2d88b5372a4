"""The outage probability of an optical fibre and its tail, then a chain of your own."""

import numpy as np

import rareest

fibre = rareest.problems.optical_fibre()
fitted = rareest.InteractingParticles(n_particles=200_000).fit(fibre)
print(f"Fibre outage: {fitted.estimate()}")
print(f"Known answer: {fibre.reference:.3g}; vector instructions: {rareest.instruction_set()}")

display = rareest.TailDisplay.from_estimator(fitted, name="optical fibre")
display.ax_.set_xlabel("differential group delay")
display.figure_.savefig("quickstart.png", dpi=90)
print("The tail is plotted in quickstart.png")

# A reservoir gets random rain each day, and releases up to 1.5. Does it overflow in 60 days?
reservoir = rareest.ChainModel(
    initial=0.0,
    step=lambda x, t, rng: np.maximum(x + rng.exponential(size=len(x)) - 1.5, 0),
    score=lambda x: x,
    n_steps=60,
    threshold=30,
    event="max",
)
print(f"Overflow: {rareest.AutoEstimator(rtol=0.1).fit(reservoir).estimate()}")
