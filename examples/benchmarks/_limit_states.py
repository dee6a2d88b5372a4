"""Published limit states that stand in for dear solvers, and some whose score misleads.

The references of the first group come from quadrature, or from importance sampling to 0.5% or
better.
"""

import numpy as np
from scipy import optimize, signal, stats

from rareest import StaticModel, gumbel, lognormal, series_system

normal = stats.norm
limit_state = StaticModel.from_limit_state


def four_branch(reserve, reference):
    """Waarts (2000), with k = 6; Bect, Li and Vazquez (2017) add a reserve of 4."""

    def g(x):
        along = np.abs(x.sum(axis=1)) / np.sqrt(2)
        across = np.abs(x[:, 0] - x[:, 1])
        return reserve + np.minimum(3 + across**2 / 10 - along, 6 / np.sqrt(2) - across)

    return limit_state(g, 2, reference=reference)


def oscillator():
    """An undamped mass on two springs, under a pulse (Echard and others, 2013)."""

    def g(x):
        stiffness = x["first spring"] + x["second spring"]
        phase = np.sqrt(np.abs(stiffness / x["mass"])) * x["duration"] / 2
        return 3 * x["yield"] - np.abs(2 * x["force"] * np.sin(phase) / stiffness)

    inputs = {
        "mass": normal(1, 0.05),
        "first spring": normal(1, 0.1),
        "second spring": normal(0.1, 0.01),
        "yield": normal(0.5, 0.05),
        "force": normal(0.6, 0.1),
        "duration": normal(1, 0.2),
    }
    return limit_state(g, inputs, reference=9.132e-6)


def truss():
    """23 bars and six loads; the middle may sag by 14 cm (Blatman and Sudret, 2010)."""

    def g(x):
        pairs = x[:, 4:7] + x[:, :6:-1]  # of loads that mirror each other
        chords = pairs @ [36, 100, 140] / (x[:, 0] * x[:, 2])
        diagonals = np.sqrt(2) * pairs @ [2, 6, 10] / (x[:, 1] * x[:, 3])
        return 0.14 - chords - diagonals

    bars = [lognormal(mean, mean / 10) for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)]
    return limit_state(g, bars + [gumbel(5e4, 7.5e3)] * 6, reference=3.332e-5)


def two_oscillators():
    """A light one on a heavy one, under white noise (Der Kiureghian and De Stefano, 1991)."""

    def g(x):
        masses, springs, dampings = x.T[:2], x.T[2:4], x.T[4:6]
        frequencies = np.sqrt(springs / masses)
        frequency, damping = frequencies.mean(axis=0), dampings.mean(axis=0)
        detuning = (frequencies[0] - frequencies[1]) / frequency
        coupling = dampings.prod(axis=0) * (4 * damping**2 + detuning**2)
        coupling += masses[1] / masses[0] * damping**2
        drive = (dampings * frequencies**3).sum(axis=0) * frequencies[0] / frequency**4
        variance = np.pi * x[:, 7] * drive / (16 * frequencies[1] ** 3 * coupling)
        return x[:, 6] - 3 * springs[1] * np.sqrt(variance)

    laws = [
        (1.5, 10),
        (0.01, 10),
        (1, 20),
        (0.01, 20),
        (0.05, 40),
        (0.02, 50),
        (27.5, 10),
        (100, 10),
    ]
    inputs = [lognormal(mean, mean * percent / 100) for mean, percent in laws]
    return limit_state(g, inputs, reference=3.771e-7)


def diffusion(n_terms=150, length=0.01, n_cells=512):
    """A rod whose conductivity is a lognormal field (Wagner and others, 2020)."""
    places = np.linspace(0, 1, 2 * n_cells + 1)[1::2]

    def phase_gap(w, k):  # zero at the k-th frequency of an exponential covariance
        return w + 2 * np.arctan(w * length) - k * np.pi

    w = np.array([optimize.brentq(phase_gap, 0, 1e4, (k,)) for k in range(1, n_terms + 1)])[:, None]
    eigenvalues = 2 * length / (1 + (w * length) ** 2)
    modes = np.sin(w * places + np.arctan(w * length)) / np.sqrt((1 + eigenvalues) / 2)
    variance = np.log(1.01)
    field = np.sqrt(variance * eigenvalues) * modes

    def g(x):
        return 0.535 - (np.exp(variance / 2 - x @ field) * (1 - places)).mean(axis=1)

    return limit_state(g, n_terms, reference=1.586e-4)


def first_passage(n_steps=1000, dt=0.015, damping=0.02):
    """An oscillator of 1 Hz under white noise leaves five deviations (after Au and Beck, 2001)."""
    omega = 2 * np.pi
    root = np.sqrt(1 - damping**2)
    pole = np.exp(omega * dt * (-damping + 1j * root))
    gain = np.sqrt(4 * damping * omega * dt) / root

    def g(x):
        response = signal.lfilter([gain * pole.imag], [1, -2 * pole.real, abs(pole) ** 2], x)
        return 5 - np.abs(response).max(axis=1)

    return limit_state(g, n_steps, reference=1.6e-5)


COSTLY = {
    "four branches": four_branch(0, 4.457331e-3),
    "four branches, rare": four_branch(4, 5.596521e-9),
    "oscillator": oscillator(),
    "truss": truss(),
    "two oscillators": two_oscillators(),
    "diffusion": diffusion(),
    "first passage": first_passage(),
}


def late_branch(dim):
    """After Breitung: the branch that matters is the flatter one until it is nearly reached."""

    def g(x):
        major = np.where(x[:, 0] > 4.5, 5 - x[:, 0], (9.5 - x[:, 0]) / 10)
        return np.minimum(major, np.where(x[:, 1] > 2, (6 - x[:, 1]) / 10, 2.4 - x[:, 1]))

    return limit_state(g, dim, reference=normal.sf(5) + normal.sf(6))


def rare_load():
    def g(x):
        return x[:, 0] - x[:, 1] - x[:, 2] * x[:, 3]

    inputs = [normal(10, 1), normal(2, 1), stats.bernoulli(1e-5), normal(5, 1)]
    return limit_state(g, inputs, reference=normal.sf(32**0.5) + 1e-5 * normal.sf(3**0.5))


def unlike_units():
    parts = series_system(lambda x: 1e3 * (5 - x[:, 0]), lambda x: 1e-3 * (6 - x[:, 1]))
    return limit_state(parts, 2, reference=normal.sf(5) + normal.sf(6))


def flipped_bits():
    bits = [stats.bernoulli(1e-3)] * 11
    return StaticModel(lambda x: x.sum(axis=1), bits, 6, reference=stats.binom.sf(5, 11, 1e-3))


def thin_slab():
    def g(x):
        return np.maximum(4 - x.sum(axis=1) / 2, 100 * (np.abs(x[:, 0] - x[:, 1]) / 2**0.5 - 1e-3))

    return limit_state(g, 4, reference=normal.sf(4) * (1 - 2 * normal.sf(1e-3)))


MISLEADING = {
    "late branch": late_branch(2),
    "late branch, d = 100": late_branch(100),
    "rare load": rare_load(),
    "unlike units": unlike_units(),
    "six of eleven bits": flipped_bits(),
    "thin slab": thin_slab(),
}
