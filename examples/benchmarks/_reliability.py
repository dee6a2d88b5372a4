"""Thirteen structural-reliability problems from OpenTURNS' public otbenchmark collection.

Most of them come from the RPRepo repository. The probabilities are by closed form or quadrature
where possible, since several of the published ones are off by up to 7%.
"""

import numpy as np
from scipy import stats

from rareest import StaticModel, lognormal, problems

ROOT2 = np.sqrt(2)


def _problem(g, inputs, probability):
    return StaticModel.from_limit_state(lambda x: g(*x.T), inputs, reference=probability)


def _rp55(a, b):
    gap = np.abs(a - b)
    return np.minimum(0.2 + 0.6 * gap**4 - gap / ROOT2, 5 / ROOT2 - 2.2 - gap)


def _rp110(a, b):
    major = np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a)
    return np.minimum(major, np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


RELIABILITY = {
    "RP8": _problem(
        lambda a, b, c, d, e, f: a + 2 * (b + c) + d - 5 * (e + f),
        [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)],
        7.897927546e-4,
    ),
    "RP22": _problem(lambda a, b: 2.5 - (a + b) / ROOT2 + 0.1 * (a - b) ** 2, 2, 4.207305511e-3),
    "RP25": _problem(
        lambda a, b: np.maximum(a**2 - 8 * b + 16, 32 - 16 * a + b), 2, 4.148566294e-5
    ),
    "RP28": _problem(
        lambda a, b: a * b - 146.14,
        [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)],
        1.453294655e-7,
    ),
    "RP33": _problem(
        lambda a, b, c: np.minimum(3 * np.sqrt(3) - a - b - c, 3 - c), 3, 2.575597791e-3
    ),
    "RP54": StaticModel.from_limit_state(
        lambda x: x.sum(axis=1) - 8.951, [stats.expon()] * 20, reference=9.906030725e-4
    ),
    "RP55": _problem(_rp55, [stats.uniform(-1, 2)] * 2, 0.5600144283),
    "RP63": StaticModel.from_limit_state(
        lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - x[:, 0] - 4.5, 100, reference=3.769436118e-4
    ),
    "RP75": _problem(lambda a, b: 3 - a * b, 2, 9.819298722e-3),
    "RP107": _problem(lambda *x: 5 * np.sqrt(10) - sum(x), 10, 2.866515719e-7),
    "RP110": _problem(_rp110, 2, 3.195788433e-5),
    "RP111": _problem(lambda a, b: 12.5 - np.abs(a * b), 2, 8.035085965e-7),
    "four-branch": problems.four_branch(),
}

STATIC = {
    "linear, d = 2": problems.linear(2, 5),
    "linear, d = 10": problems.linear(10, 5),
    "linear, d = 100": problems.linear(100, 6),
    "double cone": problems.double_cone(),
    "exponential sum": problems.exponential_sum(),
    "binomial": problems.binomial(),
    "Gaussian box": problems.gaussian_box(),
    "ball volume": problems.ball_volume(),
    **RELIABILITY,
}
