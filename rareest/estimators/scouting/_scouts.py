"""Points far out in every direction, and tests of whether they found something new."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rareest._calibration import Scouting
from rareest._kernels.random import Stream
from rareest._threads import one_thread
from rareest._typing import Array

Guide = Callable[[Array], Array]  # of latent points; it calls the model

SIGNS = np.array([-1.0, 1.0])


def index_of(log_probability: float) -> float:
    """The distance of a half-space with that probability."""
    return -float(special.ndtri_exp(min(log_probability, 0.0)))


def scouts(n: int, dim: int, index: float, stream: Stream) -> Array:
    """Draws that often hit any half-space within ``index``, however many inputs there are."""
    u = stream.normal((n, dim))
    n_wide, n_even, n_sparse = (int(share * n) for share in Scouting.KINDS)
    u[:n_wide] *= max(index / 2, 2.0)
    u[n_wide : n_wide + n_even] *= math.sqrt(1 + index**2 / dim)
    for rows in (np.arange(n - n_sparse, n), np.arange(n - n_sparse // 2, n)):
        half_axes = np.resize(np.argsort(stream.uniform(2 * dim)), len(rows))
        distances = index * (0.7 + 0.5 * stream.uniform(len(rows)))
        u[rows, half_axes // 2] = np.where(half_axes % 2, distances, -distances)
    return u


def probe_radius(index: float) -> float:
    return Scouting.BULGE * math.sqrt(max(index, 0) ** 2 + Scouting.FURTHER)


def probes(dim: int, index: float, on_a_circle: int, stream: Stream) -> Array:
    """As few points as can show a region that matters beside one at ``index``, for dear calls.

    Every input goes to both of its extremes: alone if they are few, and else in groups. Other
    probes lie on orthogonal axes, so far out that they should enter any oblique half-space.
    """
    radius = probe_radius(index)
    if dim <= 2:
        angles = 2 * math.pi * (np.arange(on_a_circle) + stream.uniform(1))
        circle = np.exp(1j * angles / on_a_circle)
        return radius * (
            np.column_stack([circle.real, circle.imag]) if dim == 2 else SIGNS[:, None]
        )
    n = min(dim, Scouting.GROUPS + dim // 10)
    half = np.zeros((n, dim))
    half[np.argsort(stream.uniform(dim)) % n, np.arange(dim)] = np.sign(stream.normal(dim))
    axes = np.linalg.qr(stream.normal((dim, min(dim, Scouting.DENSE_PAIRS))))[0].T
    dense = Scouting.DENSE_SPREAD[dim > Scouting.SOON_SETTLED] * math.sqrt(dim) * axes
    return radius * np.concatenate([half, -half, dense, -dense])


def are_strays(hits: Array, known: Array, guide: Guide, level: float) -> Array:
    """Whether the way from each hit to the nearest known point leads out of the event."""
    is_stray = np.ones(len(hits), bool)
    if not len(known):
        return is_stray
    with one_thread():
        nearest = (hits @ known.T - np.square(known).sum(axis=1) / 2).argmax(axis=1)
    between = known[nearest] + Scouting.BETWEEN * (hits - known[nearest])
    for factor in (Scouting.BULGE, 1.0):
        if is_stray.any():
            is_stray[is_stray] = guide(factor * between[is_stray]) < level
    return is_stray


def are_hidden(hits: Array, known: Array, guide: Guide) -> Array:
    """Whether the score rises far later on the way to each hit than to the known points."""
    is_hidden = np.full(len(hits), not len(known))
    if len(known) and len(hits):
        some = known[:: -(-len(known) // Scouting.N_FOLLOWED)]
        for own, theirs in Scouting.SHRINKS:
            values = guide(np.concatenate([own * hits, theirs * some]))
            is_hidden |= values[: len(hits)] < np.quantile(values[len(hits) :], 0.5, method="lower")
    return is_hidden


def relaxed(hits: Array, guide: Guide, level: float, index: float, stream: Stream) -> Array:
    """The end of a Metropolis chain in the event from each hit.

    Every other move redraws some inputs outright, which soon tames those that do not matter.
    Each chain tunes its own steps, which is good enough for points that only seed a proposal.
    """
    x = hits.copy()
    steps = np.full((2, len(x), 1), 0.5)
    least, most = Scouting.SWEEPS
    before = math.inf
    for sweep in range(most):
        if sweep % least == 0:
            squares = np.square(x).sum(axis=1).mean()
            if sweep and (is_within(x, index) or squares > (1 - Scouting.STALLED) * before):
                break
            before = squares
        step = steps[sweep % 2]
        noise = stream.normal(x.shape)
        if sweep % 2:
            candidates = np.sqrt(1 - step**2) * x + step * noise
        else:
            candidates = np.where(stream.uniform(x.size).reshape(x.shape) < step, noise, x)
        is_accepted = guide(candidates) >= level
        x = np.where(is_accepted[:, None], candidates, x)
        step[:] = np.minimum(step * np.where(is_accepted, 1.3, 0.75)[:, None], 0.7)
    return x


def is_within(x: Array, index: float) -> bool:
    """Whether these points are, on the whole, as near as those of a half-space that matters."""
    squares = np.median(np.einsum("ij,ij->i", x, x))
    return bool(squares < _most_squares(x.shape[1], index, 3 / math.sqrt(len(x))))


def may_matter(x: Array, index: float) -> Array:
    """The same for each point. With many inputs its chain may not have settled, so all may."""
    is_near = np.einsum("ij,ij->i", x, x) < _most_squares(x.shape[1], index, 2.0)
    return is_near | (x.shape[1] > Scouting.SOON_SETTLED)


def _most_squares(dim: int, index: float, n_deviations: float) -> float:
    return dim + index**2 + Scouting.FURTHER + n_deviations * math.sqrt(2 * dim)
