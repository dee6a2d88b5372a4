"""Two queues in a row overflow their shared buffer before they next stand empty."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.05 if "--small" in sys.argv else 1

BUFFER = 25
MOVES = np.array([[1, 0], [-1, 1], [0, -1]])  # an arrival, and a service at each queue


def step(queues, rng):
    moved = queues + MOVES[rng.choice(3, len(queues), p=[0.1, 0.45, 0.45])]
    return np.where((moved < 0).any(axis=1, keepdims=True), queues, moved)


def total(queues):
    return queues.sum(axis=1)


model = rareest.HittingModel([1, 0], step, total, BUFFER, stop=lambda queues: total(queues) == 0)
splitting = rareest.AdaptiveSplitting(n_particles=int(10_000 * SIZE))
fitted = rareest.Replicated(splitting, n_runs=12).fit(model)
print("Overflow:", fitted.estimate())
print("The two queues at that moment:", fitted.conditional_expectation(lambda queues: queues))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
exact = rareest.problems.tandem_queue(BUFFER).reference
rareest.IntervalDisplay.from_estimator(fitted, reference=exact, ax=left)
left.set_ylabel("run")
rareest.TailDisplay.from_estimator(fitted, name="12 runs, pooled", ax=right)
right.set_xlabel("customers")

figure.savefig("queue_overflow.png", dpi=90)
