"""A bridge between two far points, by Del Moral's interacting Metropolis scheme.

Particles start at the end point b and take free random-walk steps M. Each step is weighed by the
Metropolis ratio G(x, y) = pi(y) K(y, x) / (pi(x) M(x, y)). Read backwards, the surviving lines are
paths of the chain K that start from pi and end at b. Here K is autoregressive, pi lies around a,
and the bridge's mean is known.
"""

import sys

import numpy as np
from scipy import stats

import rareest

SIZE = 0.2 if "--small" in sys.argv else 1

A, B, N_STEPS, RHO = -4.0, 6.0, 12, 0.95
log_pi = stats.norm(A, 2.5).logpdf


def log_metropolis_ratio(x, y, t):
    log_k, log_m = stats.norm.logpdf(x - RHO * y), stats.norm.logpdf(y - x)
    return log_pi(y) + log_k - log_pi(x) - log_m


model = rareest.FeynmanKacModel(
    B, lambda x, t, noise: x + noise, log_metropolis_ratio, N_STEPS, noise_shape=()
)
fitted = rareest.InteractingParticles(n_particles=int(100_000 * SIZE), store_paths=True).fit(model)
bridges = fitted.conditional_sample(2000)[:, ::-1]

t = np.arange(N_STEPS + 1)
free_mean = A * RHO**t
variance = 2.5**2 * RHO ** (2 * t) + (1 - RHO ** (2 * t)) / (1 - RHO**2)
exact = free_mean + RHO ** (N_STEPS - t) * variance / variance[-1] * (B - free_mean[-1])
start = fitted.conditional_expectation(lambda paths: paths[:, -1])
print(f"Mean start: {start}; exactly {exact[0]:.3f}")

display = rareest.PathDisplay(bridges).plot()
display.ax_.plot(t, exact, "o", color="black", markerfacecolor="white", label="exact mean")
display.ax_.legend(frameon=False)
figure = display.figure_

figure.savefig("bridge.png", dpi=90)
