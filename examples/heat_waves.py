"""The return times of hot weeks in a simple model of summer temperature, and under warming."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

MEMORY, SPREAD = 0.8, 3.0  # of the daily anomaly: its correlation over a day, and its size in °C
DAYS_A_SUMMER = 90


def climate(warming):
    def next_day(week, noise):
        today = MEMORY * week[:, -1] + SPREAD * np.sqrt(1 - MEMORY**2) * noise
        return np.column_stack([week[:, 1:], today])

    return rareest.HittingModel(
        np.zeros(7),
        next_day,
        score=lambda week: warming + week.mean(axis=1),
        threshold=11,
        stop=lambda week: week.mean(axis=1) <= 0,
        noise_shape=(),
        dt=1 / DAYS_A_SUMMER,
    )


splitting = rareest.AdaptiveSplitting(n_particles=int(50_000 * SIZE))
fits = {
    name: rareest.TransitionRate(splitting).fit(climate(warming))
    for name, warming in [("today", 0), ("2 °C warmer", 2)]
}
for name, fitted in fits.items():
    print(
        f"{name}: a week 10 °C too hot comes once in {fitted.return_times(10).value[0]:.0f} years"
    )

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
rareest.ReturnTimeDisplay.from_estimator(fits, np.linspace(4, 11, 29), ax=ax)
ax.set(xlabel="return time (years)", ylabel="a week's mean anomaly (°C)")

figure.savefig("heat_waves.png", dpi=90)
