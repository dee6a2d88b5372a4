"""Random lines along the design points' directions, and where each enters the event."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.linear_model import RidgeCV

from rareest._calibration import DesignPoints, Lines
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators.design_point._half_spaces import beyond
from rareest.estimators.design_point._search import DesignPoint
from rareest.estimators.design_point._surface import Surface
from rareest.estimators.sampling._gaussian import margin
from rareest.models._scoring import Score

RIDGES = np.geomspace(1e-3, 1e3, 7)


class Aim(NamedTuple):
    points: list[DesignPoint]
    spread: float = 1.0  # of half of the lines, across their direction


class Batch(NamedTuple):
    """An item for each line."""

    owners: Array  # its design point
    feet: Array  # where it crosses the plane through the origin
    roots: Array
    root_errors: Array  # relative, in its weight
    u: Array  # a point drawn beyond the root
    scores: Array  # there
    log_weights: Array


def first_aim(points: list[DesignPoint], surface: Surface, rtol: float) -> Aim:
    """Several points share the lines by their indices, which a hasty search knows too roughly."""
    if len(points) < 2 or not surface.has_dear_gradient:
        return Aim(points)
    along = np.array([point.direction for point in points])
    guesses = np.array([point.index for point in points])
    slopes = np.array([point.slope for point in points])
    tolerances = rtol / np.maximum(guesses, 1.0)
    begins = np.full(len(points), -np.inf)
    roots, _ = _roots(surface, np.zeros_like(along), along, guesses, slopes, tolerances, begins)
    return Aim([replace(p, u=root * p.direction) for p, root in zip(points, roots, strict=True)])


def draw_lines(aim: Aim, surface: Surface, n: int, rtol: float) -> Batch:
    """Space is divided among the design points, by whose half-space a point is deepest in."""
    stream = surface.run.stream
    points = aim.points
    directions = np.array([point.direction for point in points])
    indices = np.array([point.index for point in points])
    shares = special.softmax(Lines.SHARE_POWER * special.log_ndtr(-indices))
    owners = np.searchsorted(np.cumsum(shares)[:-1], stream.uniform(n))
    along = directions[owners]
    feet = stream.normal((n, surface.dim))
    feet -= np.einsum("ij,ij->i", feet, along)[:, None] * along
    feet[stream.uniform(n) < 0.5] *= aim.spread
    squares = np.einsum("ij,ij->i", feet, feet)
    log_wide = (1 - aim.spread**-2) * squares / 2 - (surface.dim - 1) * math.log(aim.spread)
    log_ratios = math.log(2) - np.logaddexp(0, log_wide)

    # Along a line its own half-space gains on every other, so its part begins at one place.
    leads = np.einsum("ij,kj->ik", feet, directions) - indices + indices[owners, None]
    gains = 1 - np.einsum("ij,kj->ik", along, directions)
    is_other = owners[:, None] != np.arange(len(points))
    begins = np.where(is_other, leads / gains.clip(1e-9), -np.inf).max(axis=1)

    slopes = np.array([point.slope for point in points])[owners]
    hazards = np.maximum(indices[owners], 1.0)  # about -d log(weight) / d root
    tolerances = Lines.TOLERANCE * rtol / hazards
    roots, errors = np.full(n, -np.inf), np.zeros(n)
    if indices.min() > Lines.COMMON:
        roots, errors = _roots(surface, feet, along, indices[owners], slopes, tolerances, begins)
    starts = np.maximum(roots, begins)
    u = feet + beyond(starts, stream.uniform(n))[:, None] * along
    (scores,) = surface.run.evaluate(Score(surface.latent), u)
    log_weights = log_ratios + special.log_ndtr(-starts) - np.log(shares[owners])
    return Batch(owners, feet, roots, errors * hazards, u, scores, log_weights)


@one_thread()
def improved(aim: Aim, batch: Batch, threshold: float) -> Aim | None:
    """Each direction turns to the plane that fits its roots. None if nothing would gain much.

    Where the surface bends towards the origin, far lines weigh most, so the lines spread out.
    With many inputs, no few directions make a weight large.
    """
    points = list(aim.points)
    spread = aim.spread
    for k, point in enumerate(aim.points):
        own = (batch.owners == k) & (batch.scores >= threshold) & np.isfinite(batch.roots)
        roots = batch.roots[own]
        is_smooth = len(roots) >= max(Lines.FIRST / 3, Lines.ENTERING * (batch.owners == k).sum())
        if not is_smooth or (scatter := roots.std() * max(point.index, 1)) < Lines.UNEVEN[0]:
            continue
        plane = RidgeCV(RIDGES).fit(batch.feet[own], roots)
        if scatter > Lines.UNEVEN[1] and -plane.best_score_ < (1 - Lines.EXPLAINED) * roots.var():
            normal = point.direction - plane.coef_
            length = float(np.linalg.norm(normal))
            u = plane.intercept_ * normal / length**2
            points[k] = replace(point, u=u, direction=normal / length, slope=point.slope * length)
        elif np.median(roots) < point.index and len(point.u) <= DesignPoints.FEW_INPUTS:
            spread = math.sqrt(margin(Lines.WIDENING, len(point.u) - 1))
    return None if Aim(points, spread) == aim else Aim(points, spread)


def _roots(
    surface: Surface,
    feet: Array,
    along: Array,
    guesses: Array,
    slopes: Array,
    tolerances: Array,
    begins: Array,
) -> tuple[Array, Array]:
    """Secant steps within a bracket, all lines in one batch. Returns the roots and their errors."""
    least = np.maximum(np.minimum(guesses, 0) - Lines.REACH, begins)
    most = np.maximum(np.maximum(guesses, 0) + Lines.REACH, least)
    low = np.full(len(feet), -math.inf)  # the highest miss
    high = np.full(len(feet), math.inf)  # the lowest hit
    t = guesses.clip(least, most)
    errors = np.full(len(feet), math.inf)
    slopes = slopes.copy()
    last_t, last_gaps = np.full((2, len(feet)), np.nan)
    for _ in range(Lines.MOST_ITERATIONS):
        live = np.flatnonzero(errors > tolerances)
        if not len(live):
            break
        now = t[live]
        gaps = surface.gaps_far_out(feet[live] + now[:, None] * along[live])
        low[live] = np.where(gaps < 0, now, low[live])
        high[live] = np.where(gaps >= 0, now, high[live])
        with np.errstate(all="ignore"):
            secants = (gaps - last_gaps[live]) / (now - last_t[live])
            is_known = np.isfinite(secants) & (secants > 0)
            slopes[live] = np.where(is_known, secants, slopes[live] / (1 + 3 * (secants <= 0)))
            new = now - (gaps / slopes[live]).clip(-Lines.LONGEST_STEP, Lines.LONGEST_STEP)
            is_inside = (low[live] < new) & (new <= high[live])
            middle = (low[live] + high[live]) / 2
        new = np.where(is_inside | ~np.isfinite(middle), new, middle).clip(least[live], most[live])
        errors[live] = np.abs(new - now)
        last_t[live], last_gaps[live] = now, gaps
        t[live] = new
    return t, errors
