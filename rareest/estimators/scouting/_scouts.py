"""Points far out in every direction, and tests of whether they found something new."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from rareest._calibration import Scouting
from rareest._kernels.random import Stream
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._points import squared_lengths

Guide = Callable[[Array], Array]  # of latent points; it calls the model

# The steps of a relaxing chain, which settle where about half of the moves are accepted.
FIRST_STEP = 0.5
LONGEST_STEP = 0.7
IF_ACCEPTED = 1.3
IF_REFUSED = 0.75


def index_of(log_probability: float) -> float:
    """The reliability index: the distance of a half-space with that probability."""
    return -float(special.ndtri_exp(min(log_probability, 0.0)))


def scouts(n: int, dim: int, index: float, stream: Stream) -> Array:
    """Draws that often hit any half-space within ``index``, however many inputs there are.

    They are of the three kinds that ``Scouting.KINDS`` describes.
    """
    u = stream.normal((n, dim))
    n_wide, n_even, n_sparse = (int(share * n) for share in Scouting.KINDS)
    u[:n_wide] *= max(index / 2, 2.0)
    u[n_wide : n_wide + n_even] *= math.sqrt(1 + index**2 / dim)
    # Each sparse scout gets one input at 0.7 to 1.2 times the index, and half of them a second.
    for rows in (np.arange(n - n_sparse, n), np.arange(n - n_sparse // 2, n)):
        half_axes = np.resize(np.argsort(stream.uniform(2 * dim)), len(rows))
        inputs, is_upwards = np.divmod(half_axes, 2)
        distances = index * (0.7 + 0.5 * stream.uniform(len(rows)))
        u[rows, inputs] = np.where(is_upwards, distances, -distances)
    return u


def probe_radius(index: float) -> float:
    """A little beyond the furthest half-space that would matter beside one at ``index``."""
    return Scouting.BULGE * math.sqrt(max(index, 0) ** 2 + Scouting.FURTHER)


def far_probes(dim: int, index: float, on_a_circle: int, stream: Stream) -> Array:
    """As few points as can show a region that matters beside one at ``index``, for costly calls.

    Every input goes to both of its extremes: alone if they are few, and else in groups. Other
    probes lie on orthogonal axes, so far out that they should enter any oblique half-space. Two
    inputs get ``on_a_circle`` probes at equal angles instead.
    """
    radius = probe_radius(index)
    if dim <= 2:
        angles = 2 * math.pi * (np.arange(on_a_circle) + stream.uniform(1))
        circle = np.exp(1j * angles / on_a_circle)
        if dim == 2:
            return radius * np.column_stack([circle.real, circle.imag])
        return np.array([[-radius], [radius]])

    n_groups = min(dim, Scouting.GROUPS + dim // 10)
    signs = np.sign(stream.normal(dim))
    groups = np.argsort(stream.uniform(dim)) % n_groups
    sparse = np.zeros((n_groups, dim))
    sparse[groups, np.arange(dim)] = signs

    axes = np.linalg.qr(stream.normal((dim, min(dim, Scouting.DENSE_PAIRS))))[0].T
    if_few, if_many = Scouting.DENSE_SPREAD
    spread = if_many if dim > Scouting.SOON_SETTLED else if_few
    dense = spread * math.sqrt(dim) * axes
    return radius * np.concatenate([sparse, -sparse, dense, -dense])


def are_cut_off(hits: Array, known: Array, guide: Guide, level: float) -> Array:
    """Whether the way from each hit to the nearest known point leads out of the event."""
    is_cut_off = np.ones(len(hits), bool)
    if not len(known):
        return is_cut_off
    with one_thread():
        nearest = (hits @ known.T - np.square(known).sum(axis=1) / 2).argmax(axis=1)
    between = known[nearest] + Scouting.BETWEEN * (hits - known[nearest])
    for factor in (Scouting.BULGE, 1.0):
        if is_cut_off.any():
            is_cut_off[is_cut_off] = guide(factor * between[is_cut_off]) < level
    return is_cut_off


def are_hidden(hits: Array, known: Array, guide: Guide, level: float) -> Array:
    """Whether the score rises far later on the way to each hit than to the known points.

    A hit that stays in the event as it is shrunk, as in a cone, is not hidden.
    """
    if not (len(known) and len(hits)):
        return np.ones(len(hits), bool)
    is_hidden = np.zeros(len(hits), bool)
    some = known[:: math.ceil(len(known) / Scouting.N_FOLLOWED)]
    for hit_factor, known_factor in Scouting.SHRINKS:
        scores = guide(np.concatenate([hit_factor * hits, known_factor * some]))
        of_hits, of_known = np.split(scores, [len(hits)])
        is_hidden |= of_hits < min(np.quantile(of_known, 0.5, method="lower"), level)
    return is_hidden


def relaxed(hits: Array, guide: Guide, level: float, index: float, stream: Stream) -> Array:
    """The end of a Metropolis chain in the event from each hit.

    Every other move redraws some inputs outright, which soon tames those that do not matter.
    Each chain tunes its own steps, which is good enough for points that only seed a proposal.
    """
    x = hits.copy()
    steps = np.full((2, len(x), 1), FIRST_STEP)  # for each kind of move, and each chain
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
        if sweep % 2:  # the autoregressive move
            candidates = np.sqrt(1 - step**2) * x + step * noise
        else:  # each input is redrawn with the chance step
            candidates = np.where(stream.uniform(x.size).reshape(x.shape) < step, noise, x)
        is_accepted = guide(candidates) >= level
        x = np.where(is_accepted[:, None], candidates, x)
        factors = np.where(is_accepted, IF_ACCEPTED, IF_REFUSED)
        step[:] = np.minimum(step * factors[:, None], LONGEST_STEP)
    return x


def is_within(x: Array, index: float) -> bool:
    """Whether these points are, on the whole, as near as those of a half-space that matters."""
    squares = np.median(squared_lengths(x))
    return bool(squares < _most_squares(x.shape[1], index, n_deviations=3 / math.sqrt(len(x))))


def may_matter(x: Array, index: float) -> Array:
    """As ``is_within``, for each point. With many inputs no chain need have settled, so all may."""
    is_near = squared_lengths(x) < _most_squares(x.shape[1], index, n_deviations=2.0)
    return is_near | (x.shape[1] > Scouting.SOON_SETTLED)


def _most_squares(dim: int, index: float, n_deviations: float) -> float:
    """A bound on |u|² in a half-space that matters: its mean, and some deviations of a χ²."""
    return dim + index**2 + Scouting.FURTHER + n_deviations * math.sqrt(2 * dim)
