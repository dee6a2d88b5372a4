"""Jump processes and figures of the long run, against exact answers."""

from functools import partial
from operator import methodcaller

import numpy as np
from _evidence import measure
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import rareest
from rareest import HittingModel, JumpModel, problems

MIXED = (2, 6, 6), (1e-4, 1e-2, 1e-2)


def _absorbed_by(horizon, ups, n_steps=4000):
    """A chain of births, and of deaths at the rate 1, reaches its top. By uniformisation."""
    pace = max(ups) + 1
    law = np.eye(len(ups) + 1)[0]
    total = 0.0
    for weight in stats.poisson.pmf(np.arange(n_steps), pace * horizon):
        total += weight * law[-1]
        up = np.append(law[:-1] * ups, 0) / pace
        down = np.pad(law[1:-1], 1) / pace
        law = law - up - down + np.roll(up, 1) + np.roll(down, -1)
    return total


def mission(units, rates, horizon):
    """Any of several independent repairable subsystems is lost within the horizon."""
    cycle = problems.repairable(units, rates)
    each = [
        _absorbed_by(horizon, np.arange(n, 0, -1) * r) for n, r in zip(units, rates, strict=True)
    ]
    reference = -np.expm1(np.log1p(-np.array(each)).sum())
    parts = cycle.initial, cycle.rates, cycle.changes, cycle.score
    return JumpModel(*parts, 1, horizon=horizon, reference=reference)


def side_by_side(n_queues, level=20, horizon=40):
    one_each = np.eye(n_queues, dtype=int)
    return JumpModel(
        np.zeros(n_queues, int),
        lambda x: np.hstack([np.full(x.shape, 0.4), x > 0]),
        np.vstack([one_each, -one_each]),
        lambda x: x.max(axis=1),
        level,
        horizon=horizon,
        reference=-np.expm1(n_queues * np.log1p(-_absorbed_by(horizon, np.full(level, 0.4)))),
    )


def tandem(level):
    return JumpModel(
        [1, 0],
        lambda x: (0.1, 0.45 * (x[:, 0] > 0), 0.45 * (x[:, 1] > 0)),
        [[1, 0], [-1, 1], [0, -1]],
        lambda x: x.sum(axis=1),
        level,
        stop=lambda x: x.sum(axis=1) == 0,
        reference=problems.tandem_queue(level).reference,
    )


JUMPS = {
    "repairable": problems.repairable(),
    "repairable, mixed": problems.repairable(*MIXED),
    "repairable, for 10 hours": mission(*MIXED, 10),
    "Schlögl": problems.schlogl(),
    "tandem queue, 50": tandem(50),
    "twelve subsystems": mission((5, 6, 7) * 4, (1e-3, 1e-2, 2e-2) * 4, 30),
    "four queues": side_by_side(4),
}


def jumps():
    for name, model in JUMPS.items():
        runs = 100 if len(model.changes) > 6 else 200
        yield measure(rareest.AutoEstimator(rtol=0.1), name, model, runs)


def _unavailability(units, rates):
    laws = [
        np.cumprod(np.append(1, np.arange(n, 0, -1) * r)) for n, r in zip(units, rates, strict=True)
    ]
    return -np.expm1(sum(np.log1p(-law[-1] / law.sum()) for law in laws))


def _return_time(level, memory=0.9):
    """Of an AR(1): one over the stationary chance to step to the level, having last been at 0."""
    spread = np.sqrt(1 - memory**2)
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def grid(low, high):
        return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2

    (x, dx), (below, d_below) = grid(0, level), grid(-8, 0)

    def kernel(origins):
        return stats.norm.pdf(x, memory * origins[:, None], spread) * dx

    hit = np.linalg.solve(np.eye(len(x)) - kernel(x), stats.norm.sf(level, memory * x, spread))
    from_below = stats.norm.sf(level, memory * below, spread) + kernel(below) @ hit
    return 1 / (stats.norm.pdf(below) * d_below @ from_below)


def epidemic(n=200):
    """An infection, and its mean time to die out. Its stop holds thousands of states."""

    def rates(x):
        well, ill = x.T
        return 0.6 * well * ill / n, 0.2 * ill, 0.1 * (n - well - ill)

    changes = np.array([[-1, 1], [0, -1], [1, 0]])
    states = np.array([(well, ill) for ill in range(1, n + 1) for well in range(n + 1 - ill)])
    numbers = np.full((n + 2, n + 2), len(states))  # one past the last, for all that is no state
    numbers[*states.T] = rows = np.arange(len(states))
    generator = sparse.diags_array(-sum(rates(states)), shape=(len(rows), len(rows) + 1))
    for rate, change in zip(rates(states), changes, strict=True):
        generator += sparse.coo_array(
            (rate, (rows, numbers[*(states + change).T])), generator.shape
        )
    times = spsolve(generator.tocsc()[:, :-1], -np.ones(len(rows)))
    model = JumpModel([67, 44], rates, changes, lambda x: -x[:, 1], 0, stop=lambda x: x[:, 1] >= 44)
    return model, times[numbers[67, 44]]


def moody_queue(level=14, switch=0.003):
    """Arrivals are quiet at first, and change their mood about every 50 cycles. With its share."""
    ups = np.array([0.2, 0.35])

    def step(x, rng):
        u = rng.random((len(x), 2))
        length = np.maximum(x[:, 0] + np.where(u[:, 0] < ups[x[:, 1]], 1, -1), 0)
        return np.column_stack([length, x[:, 1] ^ (u[:, 1] < switch)])

    lengths = np.arange(60)
    up, down = np.eye(60)[(lengths + 1).clip(max=59)], np.eye(60)[(lengths - 1).clip(min=0)]
    moods = np.array([[1 - switch, switch], [switch, 1 - switch]])
    moves = np.kron(up, ups[:, None] * moods) + np.kron(down, (1 - ups[:, None]) * moods)
    law = np.linalg.matrix_power(moves, 2**22)[0]
    model = HittingModel([0, 0], step, lambda x: x[:, 0], level, stop=lambda x: x[:, 0] == 0)
    return model, law[2 * level :].sum()


class _Point:
    """One point of a curve, as a study reads an estimate."""

    def __init__(self, fitted, level):
        curve = fitted.return_times([level])
        self.value, self.reliable, self.n_calls = curve.value[0], curve.reliable[0], fitted.n_calls_
        self.standard_error = self.value * curve.relative_error[0]
        self.confidence_interval = lambda: (curve.low[0], curve.high[0])


def long_run():
    series = problems.autoregression()
    moody, moody_share = moody_queue()
    for name, model, level, truth in [
        ("M/M/1 queue at 25", problems.single_queue(), 25, 2.0**-25),
        ("AR(1) at 6", series, 6, stats.norm.sf(6)),
        ("AR(1) at 4", series, 4, stats.norm.sf(4)),
        ("repairable, mixed", problems.repairable(*MIXED), 1, _unavailability(*MIXED)),
        ("queue with slow moods", moody, 14, moody_share),
    ]:
        ask = methodcaller("estimate", level)
        yield measure(rareest.SteadyState(), name, model, 200, "share of time", ask, truth)
    for level in (2, 3, 4, 5, 6):
        name, ask = f"AR(1) at {level}", partial(_Point, level=level)
        truth = _return_time(level)
        yield measure(rareest.TransitionRate(), name, series, 200, "return time", ask, truth)
    model, time = epidemic()
    ask = methodcaller("mean_transition_time")
    yield measure(rareest.TransitionRate(), "epidemic", model, 200, "mean time", ask, time)
