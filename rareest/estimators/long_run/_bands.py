"""The time that cycles spend in a band of scores, as weighted visits.

The free walkers measure the lowest band. For a higher one, paths that have reached its lower edge
go on to the end of their cycles. A band ends where its visits become too few.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array
from rareest.estimators._columns import Columns, rows_of
from rareest.estimators.long_run._crossings import FIELDS, Crossings, stays_of, upgrade
from rareest.estimators.long_run._visits import Visits
from rareest.estimators.splitting._path_population import capped_doubts
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._error_bars import answer_of
from rareest.results._parts import excess_of
from rareest.results._sample import WeightedSample

VISIT_BYTES = 2**22  # of the states of one band
VISIT_RANGE = (5000, 100_000)  # of its visits: enough that thinning adds little to an error bar


def _without_count(old: Fields, version: int) -> Fields:
    del old["n_families"]
    if old["visits"]:
        old["visits"]["families"] %= Walkers.GROUPS
        old["visits"]["excess"] = excess_of(Walkers.GROUPS).repeat(len(old["visits"]["excess"]))
    return old


@stored("band", "visits is_tilted doubts top", version=2, upgrade=_without_count)
@dataclass(frozen=True)
class Band:
    """The visits to one band of scores.

    ``visits`` has states, scores, log_weights, families and excess, as in a sample. A weight is a
    time for each cycle.
    """

    visits: Columns
    is_tilted: bool
    doubts: Doubts
    top: float  # the score at which the next band begins


@stored("cycles", f"{FIELDS} visits score highest_inside", version=2, upgrade=upgrade)
class Cycles(Crossings):
    """The walkers also note the visits of the cycles that count."""

    def __init__(self, process: Process, run: Run) -> None:
        super().__init__(process, run)
        self.visits = _visits_for(process)
        self.score = run.evaluate(Observe(process), self.x)[0]
        self.highest_inside = -math.inf

    def band(self, threshold: float) -> Band:
        """The lowest band, in which a few walkers make a family."""
        visits = self.visits.table()
        stays = visits.pop("stays")
        visits["log_weights"] = np.log(stays / stays.sum() * self.times.sum() / self.counts.sum())
        visits["families"] = visits["families"] // (Walkers.COUNT // Walkers.GROUPS)
        visits["excess"] = excess_of(Walkers.GROUPS).repeat(len(stays))
        # A try ends in stop, so the scores there must be left to the walkers.
        band = Band(visits, is_tilted=False, doubts=(), top=self.highest_inside)
        return _cut(band, threshold)

    def _begin_count(self, process: Process, n_wanted: int, times_all: bool) -> None:
        super()._begin_count(process, n_wanted, times_all)
        self.visits = _visits_for(process)

    def _note_step(
        self, run: Run, before: Array, stays: Array, score: Array, inside: Array
    ) -> None:
        rows = np.flatnonzero(self.is_timed)
        if len(rows):
            columns = {"states": before, "scores": self.score, "stays": stays}
            self.visits.add(run.stream, families=rows, **rows_of(columns, rows))
        self.score = score
        self.highest_inside = max(self.highest_inside, score[inside].max(initial=-math.inf))


@stored("excursions", "x score entries visits n_steps is_seen_inside")
class Excursions:
    """The paths of a sample that have reached a level, on their way back to stop."""

    def __init__(self, tries: WeightedSample, process: Process, run: Run) -> None:
        entries = tries.event().entries
        self.entries = entries[tries.log_weights[entries] > -np.inf]  # in tries, of each path
        self.x = process.started(tries.states.final(self.entries))
        self.visits = _visits_for(process)
        self.n_steps = 0
        self.is_seen_inside = False  # the level or more, within stop
        self._take_in(process, self.x, *run.evaluate(Observe(process), self.x))

    def advance(self, step: Step, run: Run) -> None:
        process = step.process
        x, score, inside = run.evaluate(step, self.x)
        high = np.flatnonzero(self.score >= process.goal.last_level)
        self.visits.add(
            run.stream,
            states=self.x[high],
            scores=self.score[high],
            stays=stays_of(process, self.x, x)[high],
            entries=self.entries[high],
        )
        self.n_steps += 1
        self._take_in(process, x, score, inside)

    def _take_in(self, process: Process, x: Array, score: Array, inside: Array) -> None:
        """Go on with the paths that are not back in stop."""
        self.is_seen_inside |= bool((score[inside != 0] >= process.goal.last_level).any())
        goes_on = np.flatnonzero(inside == 0)
        self.x = x[goes_on]
        self.score = score[goes_on]
        self.entries = self.entries[goes_on]


def band_above(tries: WeightedSample, process: Process, run: Run, threshold: float) -> Band:
    """The band above the threshold of ``process``, which ``tries`` estimates the chance to reach.

    ``threshold`` is the model's own, beyond which no band need begin.
    """
    level = process.goal.last_level
    doubts = answer_of(tries).doubts
    if tries.log_value() == -math.inf:
        return _empty_band(doubts)
    paths = run.keep(Excursions, tries, process, run)
    step = Step(process)
    while len(paths.x) and paths.n_steps < process.max_steps:
        run.save_point()
        run.report(f"the time beyond {level:.4g}")
        paths.advance(step, run)
    doubts += capped_doubts(process, len(paths.x))
    if paths.is_seen_inside:
        message = (
            f"stop holds scores of {level:.4g} and more, whose time is not counted: choose a stop "
            "that lies wholly at low scores"
        )
        doubts += (Doubt(Code.BUSY_STOP, message),)
    if not paths.visits.n_kept:
        return _empty_band(doubts)

    visits = paths.visits.table()
    visits = rows_of(visits, np.argsort(visits["entries"], kind="stable"))
    entries = visits.pop("entries")
    stays = visits.pop("stays") / paths.visits.share
    families = tries.families
    visits["log_weights"] = tries.log_weights[entries] + np.log(stays.clip(1e-300))
    visits["families"] = families.labels[entries]
    visits["excess"] = np.broadcast_to(families.excess, len(families.labels))[entries]
    return _cut(Band(visits, tries.variance.is_tilted, doubts, level), threshold)


def _empty_band(doubts: Doubts) -> Band:
    return Band({}, is_tilted=False, doubts=doubts, top=math.inf)


def _visits_for(process: Process) -> Visits:
    return Visits(int(np.clip(VISIT_BYTES // process.particle_bytes(), *VISIT_RANGE)))


def _cut(band: Band, threshold: float) -> Band:
    """The band without its sparsely visited high scores, which are left to the next.

    The cut lies above ``band.top``, and at the threshold at the latest. If most of the band lies
    beyond the threshold, it stays whole, and is the last.
    """
    scores = band.visits["scores"]
    weights = np.exp(band.visits["log_weights"] - band.visits["log_weights"].max())
    order = np.argsort(-scores)
    shares = np.cumsum(weights[order]) / weights.sum()
    ample = scores[order[shares.searchsorted(Walkers.AMPLE_SHARE)]]
    if ample >= threshold or band.top >= threshold:
        return replace(band, top=math.inf)
    sparse = scores[order[shares.searchsorted(Walkers.BAND_SHARE)]]
    top = min(float(np.nextafter(max(sparse, band.top), np.inf)), threshold)
    return replace(band, visits=rows_of(band.visits, scores < top), top=top)
