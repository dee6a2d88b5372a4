"""Random lines along the design points' directions, and where each enters the event."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.linear_model import RidgeCV

from rareest._calibration import DesignPoints, Lines
from rareest._kernels.random import Stream
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._points import squared_lengths
from rareest.estimators.design_point._half_spaces import normals_beyond
from rareest.estimators.design_point._search import DesignPoint
from rareest.estimators.design_point._surface import Surface
from rareest.estimators.sampling._gaussian import inflation
from rareest.models._scoring import Score

RIDGES = np.geomspace(1e-3, 1e3, 7)  # penalties for the plane, among which cross-validation picks


class Aim(NamedTuple):
    """Where the lines run: along the directions of these design points."""

    points: list[DesignPoint]
    spread: float = 1.0  # the standard deviation of half of the lines, across their direction


class Batch(NamedTuple):
    """An item for each line. A line is foot + t * direction."""

    owners: Array  # the number of its design point
    feet: Array  # where it crosses the plane through the origin
    roots: Array  # the t at which it enters the event
    is_cut: Array  # whether it is in the event already where its design point's territory begins
    root_errors: Array  # relative, in its weight
    u: Array  # a point drawn beyond the root
    scores: Array  # at that point
    log_weights: Array


def first_aim(points: list[DesignPoint], surface: Surface, rtol: float) -> Aim:
    """The aim along the design points that a search found.

    Several points share the lines by their reliability indices. A search with costly gradients
    knows those only roughly, so they are found again as roots of the lines through the origin.
    """
    if len(points) < 2 or not surface.has_costly_gradient:
        return Aim(points)
    along = np.array([point.direction for point in points])
    guesses = np.array([point.index for point in points])
    slopes = np.array([point.slope for point in points])
    tolerances = rtol / np.maximum(guesses, 1.0)
    borders = np.full(len(points), -np.inf)
    roots, _ = _roots(surface, np.zeros_like(along), along, guesses, slopes, tolerances, borders)
    return Aim([replace(p, u=root * p.direction) for p, root in zip(points, roots, strict=True)])


def draw_lines(aim: Aim, surface: Surface, n: int, rtol: float) -> Batch:
    """n lines. Each weighs the normal tail beyond its root, within its design point's territory.

    Space is divided among the design points, by whose half-space a point is deepest in.
    """
    stream = surface.run.stream
    points = aim.points
    directions = np.array([point.direction for point in points])
    indices = np.array([point.index for point in points])
    slopes = np.array([point.slope for point in points])
    shares = special.softmax(Lines.SHARE_POWER * special.log_ndtr(-indices))
    owners = np.searchsorted(np.cumsum(shares)[:-1], stream.uniform(n))
    along = directions[owners]
    feet, log_ratios = _draw_feet(along, aim.spread, stream)
    borders = _borders(feet, owners, directions, indices)

    hazards = np.maximum(indices[owners], 1.0)  # about -d log(weight) / d root
    if indices.min() > Lines.COMMON:
        tolerances = Lines.TOLERANCE * rtol / hazards
        roots, errors = _roots(
            surface, feet, along, indices[owners], slopes[owners], tolerances, borders
        )
    else:  # a common event, for which one plain draw on each line will do
        roots = np.full(n, -np.inf)
        errors = np.zeros(n)
    starts = np.maximum(roots, borders)
    u = feet + normals_beyond(starts, stream.uniform(n))[:, None] * along
    (scores,) = surface.run.evaluate(Score(surface.latent), u)
    log_weights = log_ratios + special.log_ndtr(-starts) - np.log(shares[owners])
    return Batch(owners, feet, roots, roots <= borders, errors * hazards, u, scores, log_weights)


@one_thread()
def improved(aim: Aim, batch: Batch, threshold: float) -> Aim | None:
    """A better aim in the light of a batch, or None if no change would gain much.

    A direction turns to the normal of the plane that fits its roots. Where the surface bends
    towards the origin instead, far lines weigh most, so the lines spread out. That is only done
    with few inputs: with many, no few directions make a weight large.
    """
    points = list(aim.points)
    spread = aim.spread
    least_to_spread, least_to_turn = Lines.UNEVEN
    for k, point in enumerate(aim.points):
        is_own = (batch.owners == k) & ~batch.is_cut  # a cut line shows the border, not the surface
        enters = is_own & (batch.scores >= threshold) & np.isfinite(batch.roots)
        roots = batch.roots[enters]
        if len(roots) < max(Lines.FIRST / 3, Lines.ENTERING * is_own.sum()):
            continue
        scatter = roots.std() * max(point.index, 1)  # of the log weights
        if scatter < least_to_spread:
            continue
        plane = RidgeCV(RIDGES).fit(batch.feet[enters], roots)
        residual_variance = -plane.best_score_
        if scatter > least_to_turn and residual_variance < (1 - Lines.EXPLAINED) * roots.var():
            points[k] = _turned(point, plane)
        elif np.median(roots) < point.index and len(point.u) <= DesignPoints.FEW_INPUTS:
            spread = math.sqrt(inflation(Lines.WIDENING, len(point.u) - 1))
    better = Aim(points, spread)
    return None if better == aim else better


def _turned(point: DesignPoint, plane: RidgeCV) -> DesignPoint:
    """The design point of the plane that gives the roots as a linear function of the feet."""
    normal = point.direction - plane.coef_
    length = float(np.linalg.norm(normal))
    u = plane.intercept_ * normal / length**2
    return replace(point, u=u, direction=normal / length, slope=point.slope * length)


def _draw_feet(along: Array, spread: float, stream: Stream) -> tuple[Array, Array]:
    """Normals across the directions, half of them wider, and their log likelihood ratios."""
    n, dim = along.shape
    feet = stream.normal((n, dim))
    feet -= np.einsum("ij,ij->i", feet, along)[:, None] * along
    feet[stream.uniform(n) < 0.5] *= spread
    log_wide = (1 - spread**-2) * squared_lengths(feet) / 2 - (dim - 1) * math.log(spread)
    return feet, math.log(2) - np.logaddexp(0, log_wide)


def _borders(feet: Array, owners: Array, directions: Array, indices: Array) -> Array:
    """The t at which each line enters the territory of its design point.

    Along a line, the depth in its own half-space gains on that in every other, so it never leaves.
    """
    leads = np.einsum("ij,kj->ik", feet, directions) - indices + indices[owners, None]  # at t = 0
    gains = 1 - np.einsum("ij,kj->ik", directions[owners], directions)
    is_other = owners[:, None] != np.arange(len(directions))
    return np.where(is_other, leads / gains.clip(1e-9), -np.inf).max(axis=1)


def _roots(
    surface: Surface,
    feet: Array,
    along: Array,
    guesses: Array,
    slopes: Array,
    tolerances: Array,
    borders: Array,
) -> tuple[Array, Array]:
    """The lines' roots and their errors, by the secant method, with bisection as a safeguard.

    Each iteration is one batch of calls. No root is sought before a line's border.
    """
    least = np.maximum(np.minimum(guesses, 0) - Lines.REACH, borders)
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
            # Where the gap did not rise, the next step is four times as long.
            fallbacks = np.where(secants <= 0, slopes[live] / 4, slopes[live])
            slopes[live] = np.where(is_known, secants, fallbacks)
            new = now - (gaps / slopes[live]).clip(-Lines.LONGEST_STEP, Lines.LONGEST_STEP)
            is_inside = (low[live] < new) & (new <= high[live])
            middle = (low[live] + high[live]) / 2
        new = np.where(is_inside | ~np.isfinite(middle), new, middle).clip(least[live], most[live])
        errors[live] = np.abs(new - now)
        last_t[live] = now
        last_gaps[live] = gaps
        t[live] = new
    return t, errors
