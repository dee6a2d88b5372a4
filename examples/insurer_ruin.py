"""An insurer's ruin within 200 claims, against the exact law for an endless horizon."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

PREMIUM = 1.6  # in unit time; claims come at rate 1, and are exponential with mean 1


def next_claim(loss, t, rng):
    return loss + rng.exponential(size=len(loss)) - PREMIUM * rng.exponential(size=len(loss))


model = rareest.ChainModel(
    0.0, next_claim, lambda loss: loss, n_steps=200, threshold=40, event="max"
)
fitted = rareest.AdaptiveSplitting(n_particles=int(20_000 * SIZE), store_paths=True).fit(model)
print("Ruin with a capital of 40:", fitted.estimate())
print("Capital for a ruin probability of 1e-6:", fitted.tail_quantile(1e-6))


def cramer_lundberg(capital):
    return np.exp(-(1 - 1 / PREMIUM) * capital) / PREMIUM


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rareest.TailDisplay.from_estimator(fitted, np.arange(1, 41), reference=cramer_lundberg, ax=left)
left.set(xlabel="capital", ylabel="probability of ruin")
rareest.PathDisplay.from_estimator(fitted, n_paths=4, ax=right)
right.set(xlabel="claim", ylabel="loss, given ruin")

figure.savefig("insurer_ruin.png", dpi=90)
