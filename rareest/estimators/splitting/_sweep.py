"""A pilot run that needs no calibration: a weighted ensemble in bins (Huber and Kim, 1996).

After each stride the walkers are resampled evenly over equal bins of the guide's present range, so
they climb however rare the event is. Some are spread over bins of single coordinates instead. The
sweep only sets the windows and gives the data for a learned guide: no estimate rests on it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rareest._calibration import Chance, Sweeps
from rareest._kernels.ensemble import add_by_bins, resample_by_bins
from rareest._kernels.path_splitting import Fate
from rareest._kernels.resampling import take
from rareest._kernels.stride import Stride
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators.particles._population import finite
from rareest.estimators.splitting._path_population import Plan, first_paths
from rareest.estimators.splitting._strider import Strider
from rareest.guides._hinge_network import coordinates_of, features_of
from rareest.guides._learned_importance import ChanceGuide
from rareest.guides._segments import SegmentLog, Segments
from rareest.guides._windows import TINY, VisitLog, Windows
from rareest.models._process import Process
from rareest.models._tasks import Observe

WIDE_RANGE = 30  # the ratio of a guide's extremes from which its logarithm may suit the bins better
LOGARITHMIC = 0.6  # it does if the guide's moves grow like the guide to at least this power
FEW_MOVES = 10  # too few to measure the typical move on
SCALE_PERIOD = 8  # strides between two choices of the scale, linear or logarithmic


@stored("pace", "stride depth probability n_strides boost")
@dataclass
class Pace:
    """What one sweep tells the next."""

    stride: float = 1.0  # steps in which a walker moves by about one bin
    depth: float = 10.0  # -log of the probability that the walkers span
    probability: float = 0.0  # of the event; 0 until a sweep has hit it
    n_strides: int = 100  # that the last sweep took
    boost: int = 1  # the factor on the usual number of walkers


class Findings(NamedTuple):
    windows: Windows
    segments: Segments | None


def sweep(
    guide: Observe, run: Run, pace: Pace, n_walkers: int | None, axes: Array | None = None
) -> Findings:
    """Sweep, and again with more walkers while that is cheap and the hits are too few.

    Given ``axes``, the walkers also spread along those coordinates, and record their segments.
    """
    while True:
        n_before = run.n_calls
        n = n_walkers or pace.boost * _usual_size(guide.process, pace)
        walkers = Sweep(guide, run, pace, n, axes)
        findings = walkers.complete()
        is_cheap = 0 < run.n_calls - n_before < Sweeps.CHEAP_CALLS
        may_grow = is_cheap and n_walkers is None and pace.boost < Sweeps.MOST_BOOST
        if walkers.n_effective_hits >= Sweeps.LEAST_EFFECTIVE_HITS or not may_grow:
            return findings
        pace.boost *= Sweeps.BOOST


class Sweep:
    """The walkers of one sweep, and what they have seen. It updates ``pace`` as it goes."""

    def __init__(self, guide: Observe, run: Run, pace: Pace, n: int, axes: Array | None) -> None:
        self.process = process = guide.process
        self.run = run
        self.pace = pace
        self.task = guide
        self.n = n
        self.t = 0
        self.n_strides = 0
        self.n_hits = 0
        self.hit_weights = [0.0]  # summed, after each stride
        self.hit_squares = 0.0
        self.highest = -math.inf  # of the scores so far
        self.highest_at = 0  # the stride that reached it
        self.visits = VisitLog()
        self.segments = None if axes is None else SegmentLog()
        self.age = 0  # of the open segments, in strides
        self.is_logarithmic = False  # whether the bins are of the guide's logarithm

        self.x = process.start.draw(self.n, run.stream)
        paths = first_paths(process, run, self.x, Plan())
        self.score = paths["best"].copy()
        self.weights = np.full(self.n, 1 / self.n)
        self.guide = self._guide_of(self.x, self.score, self.weights)
        self.top = np.full(self.n, -np.inf)  # of the guide, before the present state
        self.owners: Array | None = None  # each walker's segment
        self.is_over = bool((paths["fate"] != Fate.RUNNING).all())
        self.strider = Strider(process, run, self.x)
        self.axes = axes

    @property
    def n_effective_hits(self) -> float:
        return self.hit_weights[-1] ** 2 / self.hit_squares if self.hit_squares else 0.0

    def complete(self) -> Findings:
        while True:
            length = self._stride_length()
            self.visits.add(self.guide, self.top, self.weights, length)
            if self.is_over:
                break
            if self.segments is not None and self.owners is None:
                self.owners = self.segments.begin(self._features(self.x, self.score), self.weights)
            stride = self.strider(self.x, self.t, length)
            self._take_in(stride, length)
            self._end_segments(stride, length)
            if self.is_over:
                break
            self._resample(stride)
        return self._findings()

    def _findings(self) -> Findings:
        pace = self.pace
        pace.n_strides = self.n_strides
        if found := self.hit_weights[-1]:
            pace.depth = -math.log(found)
            pace.probability = max(found, pace.probability / 3)  # a sweep is more often too low
        windows = self.visits.windows(self.process.n_steps, max(round(pace.stride / 2), 1), found)
        if self.segments is None or not self.n_strides:
            return Findings(windows, None)
        return Findings(windows, self.segments.segments())

    def _stride_length(self) -> int:
        length = round(self.pace.stride)
        if self.process.has_horizon:  # ever shorter towards the end, where the chance is sharp
            return max(min(length, (self.process.n_steps - self.t) // 4), 1)
        return length

    def _take_in(self, stride: Stride, length: int) -> None:
        """Count the stride and its hits, and see whether the sweep is over."""
        self.t += length
        self.n_strides += 1
        self.age += 1
        self.top = np.maximum(self.top, self.guide)
        hits = np.flatnonzero(stride.hit)
        self.hit_weights.append(self.hit_weights[-1])
        if len(hits):
            self.n_hits += len(hits)
            self.hit_weights[-1] += float(self.weights[hits].sum())
            self.hit_squares += float(np.square(self.weights[hits]).sum())
            self.visits.add(np.full(len(hits), np.inf), self.top[hits], self.weights[hits], 1)
        if (highest := stride.score.max()) > self.highest:
            self.highest = highest
            self.highest_at = self.n_strides
        n_ended = np.count_nonzero(stride.ended)
        self.is_over = n_ended == len(self.weights) or self._has_seen_enough()

    def _end_segments(self, stride: Stride, length: int) -> None:
        """Record the walkers that have ended, or all of them if the segments are long enough."""
        if self.segments is None or self.owners is None:
            return
        closes = self.is_over or self.age >= self._segment_length(length)
        if closes or stride.ended.any():
            rows = slice(None) if closes else np.flatnonzero(stride.ended)
            self.segments.end(
                self.owners[rows],
                self._features(stride.ends[rows], stride.score[rows]),
                self.weights[rows],
                stride.hit[rows],
                stride.ended[rows],
            )
        if closes:
            self.owners = None
            self.age = 0

    def _has_seen_enough(self) -> bool:
        if self.process.has_horizon:
            return False
        k = self.n_strides
        most_strides = Sweeps.MOST_STRIDES if self.n_hits else Sweeps.MOST_FRUITLESS_STRIDES
        if self.t >= self.process.max_steps or k >= most_strides:
            return True
        if not self.n_hits:
            return k > max(2 * self.highest_at, Sweeps.PATIENCE)
        lately = self.hit_weights[-1] - self.hit_weights[2 * k // 3]
        return self.n_hits >= Sweeps.ENOUGH_HITS and lately < Sweeps.SETTLED * self.hit_weights[-1]

    def _segment_length(self, stride_length: int) -> float:
        """In strides. In a chain it is at most a third of the time that is left."""
        horizon = self.process.n_steps
        n_strides = horizon / self.pace.stride if horizon else self.pace.n_strides
        least, most = Chance.SEGMENT_RANGE
        length = min(max(n_strides / Chance.SEGMENTS_A_SWEEP, least), most)
        return min(length, (horizon - self.t) / 3 / stride_length) if horizon else length

    def _resample(self, stride: Stride) -> None:
        """Draw the next walkers from the live ones, about equally many from each bin."""
        live = np.flatnonzero(~stride.ended).astype(np.int32)
        x = take(stride.ends, live)
        score = stride.score[live]
        weights = self.weights[live]
        guide = self._guide_of(x, score, weights)
        n_bins = int(max(Sweeps.BINS_A_DEPTH * self.pace.depth, Sweeps.LEAST_BINS))
        n_bins = min(n_bins, self.n // Sweeps.WALKERS_A_BIN)
        heights = self._keep_pace(self.guide[live], guide, n_bins)

        chances = np.zeros(len(live))
        novelty = 0.0 if self.axes is None else Sweeps.NOVELTY
        total = weights.sum()
        floor = Sweeps.GUIDE_FLOOR * self.pace.probability * total
        bins, masses = add_by_bins(heights, weights, n_bins, floor, 1 - novelty, chances)
        lightest = masses[masses > 0].min()
        self.pace.depth += (math.log(total / lightest) - self.pace.depth) / Sweeps.DEPTH_MEMORY
        if self.axes is not None:
            coordinates = coordinates_of(x).T[self.axes]
            floor = Sweeps.NOVEL_FLOOR * (self.pace.probability or lightest)
            for values in coordinates:
                share = novelty / len(coordinates)
                add_by_bins(values, weights, Sweeps.NOVEL_BINS, floor, share, chances)
            add_by_bins(
                finite(score), weights, Sweeps.NOVEL_BINS, floor, Sweeps.SCORE_SHARE, chances
            )

        chosen, weights = resample_by_bins(self.run.stream, chances, bins, n_bins, weights, self.n)
        self.x = take(x, chosen)
        self.score = score[chosen]
        self.guide = guide[chosen]
        self.weights = np.maximum(weights, TINY)
        self.top = self.top[live[chosen]]
        if self.owners is not None:
            self.owners = self.owners[live[chosen]]

    def _keep_pace(self, before: Array, after: Array, n_bins: int) -> Array:
        """Adapt the stride to the bins. Returns the guide on the scale on which it is binned."""
        is_due = self.n_strides % SCALE_PERIOD == SCALE_PERIOD // 2
        if is_due and not isinstance(self.task.importance, ChanceGuide):  # which is a log already
            self.is_logarithmic = _moves_in_proportion(before, after)
        if self.is_logarithmic:
            before = _signed_log(before)
            after = _signed_log(after)
        width = max(before.max() - before.min(), after.max() - after.min()) / n_bins
        if len(after) > FEW_MOVES and 0 < width < np.inf:
            moves = (after - before) / width
            typical = math.sqrt(moves @ moves / len(moves)) + 1e-9  # in bins, and never 0
            least, most = Sweeps.STRIDE_CHANGE
            factor = min(max(typical**-Sweeps.STRIDE_ADAPTATION, least), most)
            horizon = self.process.n_steps
            longest = horizon / Sweeps.STRIDES_A_CHAIN if horizon else Sweeps.LONGEST_STRIDE
            self.pace.stride = max(min(self.pace.stride * factor, longest), 1.0)
        return after

    def _guide_of(self, x: Array, score: Array, weights: Array) -> Array:
        t = self.t if self.process.has_horizon else 0
        guide = guide_values(self.task, x, score, t)
        if self.process.has_horizon and isinstance(self.task.importance, ChanceGuide):
            return self.visits.levelled(guide, weights, t)
        return guide

    def _features(self, x: Array, score: Array) -> Array:
        horizon = self.process.n_steps
        if self.process.has_idle_clock:
            x = self.process.started(self.process.shown(x))
        return features_of(x, score, self.t if horizon else 0, horizon)


def guide_values(task: Observe, x: Array, score: Array, t: int) -> Array:
    """The guide at these states, made finite, in a new array."""
    values = task.guide(x, score, t)
    if isinstance(task.importance, ChanceGuide):
        return values
    return finite(np.where(np.isnan(values), -np.inf, values))


def _usual_size(process: Process, pace: Pace) -> int:
    if process.has_horizon:
        return int(np.clip(Sweeps.CHAIN_STEPS / process.n_steps, *Sweeps.CHAIN_RANGE))
    return int(Sweeps.WALKERS * np.clip(pace.depth / Sweeps.DEPTH, 1, Sweeps.MOST_FOR_DEPTH))


def _signed_log(values: Array) -> Array:
    """A logarithm that keeps the order of values that all have one sign."""
    return np.sign(values) * np.log(np.abs(values).clip(TINY))


def _moves_in_proportion(before: Array, after: Array) -> bool:
    """Whether the guide's moves grow with its size, as those of a product of random factors do."""
    has_one_sign = min(before.min(), after.min()) > 0 or max(before.max(), after.max()) < 0
    moved = before != after
    if not has_one_sign or moved.sum() < FEW_MOVES:
        return False
    sizes = np.log(np.abs(before[moved]))
    if np.ptp(sizes) < math.log(WIDE_RANGE):
        return False
    sizes -= sizes.mean()
    return bool(sizes @ np.log(np.abs(after - before)[moved]) > LOGARITHMIC * (sizes @ sizes))
