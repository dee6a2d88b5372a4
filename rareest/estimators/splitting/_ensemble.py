"""The paths of a weighted ensemble: those that run, and those that have ended."""

import math
from dataclasses import replace

import numpy as np

from rareest._calibration import Ensembles
from rareest._kernels.ensemble import keep_in_windows
from rareest._kernels.path_splitting import Fate
from rareest._kernels.resampling import take
from rareest._kernels.stride import Stride
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators._columns import Columns, joined, rows_of
from rareest.estimators.splitting._path_population import Plan, capped_doubts, first_paths
from rareest.estimators.splitting._records import Records
from rareest.estimators.splitting._strider import Strider
from rareest.estimators.splitting._sweep import guide_values
from rareest.guides._windows import Windows
from rareest.models._calls import as_plain_array
from rareest.models._process import Process
from rareest.models._tasks import Observe
from rareest.models.compiled._functions import restore_integers
from rareest.results._collector import Collector
from rareest.results._parts import Counting
from rareest.results._sample import WeightedSample

Paths = Columns  # states, scores, weights, families, steps and hits

MOST_PENDING = 100  # batches of ended paths, which are collected together


@stored(
    "ensemble",
    "t x score best weights families ended scale start_dtype pending parked retired records",
)
class Ensemble:
    """A path at a level of the guide aims at the weight ``scale`` times that level's target.

    Paths that end wait in ``pending`` until they are added to ``retired``, which makes the sample.
    """

    def __init__(self, guide: Observe, windows: Windows, run: Run, n: int) -> None:
        process = guide.process
        self.t = 0
        self.x = process.start.draw(n, run.stream)
        self.start_dtype = self.x.dtype.str
        paths = first_paths(process, run, self.x, Plan())
        self.score = paths["best"].copy()
        self.best = self.score
        self.weights = np.full(n, 1 / n)
        self.families = np.arange(n, dtype=np.int32)
        self.pending: list[Paths] = []
        self.parked: list[Paths] = []  # chains whose maximum has hit before the horizon
        self.retired = Collector(n)
        self.records = None  # they stand for the misses, where the highest score counts
        if process.goal.at_any_time:
            self.records = Records(self.best, self.weights, self.families)

        is_hit = paths["top"] == np.inf if process.has_horizon else paths["fate"] == Fate.HIT
        is_hit &= process.goal.at_any_time
        self.ended = is_hit | (paths["fate"] != Fate.RUNNING)
        self._set_aside(process, self.ended, is_hit, np.zeros(n, int))

        # With this scale, the first splitting and roulette leave n paths on average.
        log_targets = windows.log_targets[windows.cells(guide_values(guide, self.x, self.score, 0))]
        self.scale = float(np.exp(windows.log_targets[0] - log_targets).mean()) / n

    @property
    def n_live(self) -> int:
        return len(self.ended) - int(np.count_nonzero(self.ended))

    def advance(self, guide: Observe, windows: Windows, strider: Strider, run: Run) -> None:
        """Bring each weight into its window, and take a stride."""
        process = guide.process
        chosen, weights = self._split_and_roulette(guide, windows, run)
        steps_left = (process.n_steps or process.max_steps) - self.t
        length = min(windows.stride, max(steps_left // Ensembles.STRIDES_LEFT, 1))
        stride = strider(take(self.x, chosen), self.t, length)
        self._take_in(process, stride, chosen, weights)
        self.t += length

    def _split_and_roulette(
        self, guide: Observe, windows: Windows, run: Run
    ) -> tuple[Array, Array]:
        """The ancestors of the next paths, and their weights. A crowd raises all the targets."""
        t = self.t if guide.process.has_horizon else 0
        targets = np.exp(windows.log_targets - windows.log_targets[0])
        crowd = Ensembles.CROWD + Ensembles.CROWD_A_START * self.retired.n_families
        crowding = max(self.n_live / crowd, 1) ** 2
        chosen, weights = keep_in_windows(
            run.stream,
            guide_values(guide, self.x, self.score, t),
            windows.knots,
            targets,
            self.scale * crowding,
            Ensembles.WINDOW,
            self.weights,
            self.ended.view(np.uint8),
        )
        if len(chosen) > 2 * crowd:  # one jump over many levels can do that at once
            survival = 2 * crowd / len(chosen)
            survives = run.stream.uniform(len(chosen)) < survival
            chosen = chosen[survives]
            weights = weights[survives] / survival
            self.scale /= survival
        return chosen, weights

    def sample(self, process: Process) -> WeightedSample:
        """End the run. Paths that are still live count as misses, of unknown fate."""
        live = ~self.ended
        log_unresolved = math.log(self.weights[live].sum()) if live.any() else -math.inf
        self._set_aside(process, live, np.zeros(len(live), bool), np.full(len(live), self.t))
        self.pending += self.parked
        self._collect(process)
        if self.records is not None:
            scores, weights, families = self.records.entries()
            misses = {"scores": scores, "weights": weights, "families": families}
            self._retire(process, {**misses, "steps": np.zeros(len(scores), int)}, is_hit=False)
        sample = self.retired.sample(process.dt).with_report(log_unresolved=log_unresolved)
        values = restore_integers(as_plain_array(sample.states.values), np.dtype(self.start_dtype))
        if not process.has_horizon and self.t >= process.max_steps:
            sample = sample.with_doubts(*capped_doubts(process, int(live.sum())))
        n = self.retired.n_families
        is_unweighted = len(sample.log_weights) == n and not np.ptp(sample.log_weights)
        if is_unweighted and len(np.unique(sample.families.labels)) == n:
            sample = replace(sample, variance=Counting(n))
        sample = replace(sample, states=replace(sample.states, values=values))
        return sample.with_scores(ceiling=process.goal.ceiling)

    def _take_in(self, process: Process, stride: Stride, chosen: Array, weights: Array) -> None:
        """Make the ends of the stride the present paths, and set aside those that have ended."""
        self.x = stride.ends
        self.score = stride.score
        self.best = np.maximum(take(self.best, chosen), stride.best)
        self.weights = weights
        self.families = take(self.families, chosen)
        self.ended = stride.ended
        if self.records is not None:
            self.records.follow(chosen, stride.best, weights, self.families)
        if self.x.dtype.kind == "f" and not process.compiled:  # a whole-number start has widened
            self.start_dtype = self.x.dtype.str
        if self.ended.any():
            self._set_aside(process, self.ended, stride.hit, self.t + stride.steps)

    def _set_aside(self, process: Process, mask: Array, hit: Array, steps: Array) -> None:
        """Move the paths of ``mask`` to ``pending`` or ``parked``. With records, only the hits."""
        rows = np.flatnonzero(mask if self.records is None else mask & hit)
        if self.pending and not len(rows):  # one empty batch is kept, for ``joined`` to have any
            return
        if self.records is not None:
            self.records.withdraw(rows, self.weights[rows])
        scores = self.best[rows]
        if not process.goal.at_any_time:  # an unfinished chain has no final score
            scores = np.where(steps[rows] == process.n_steps, self.score[rows], -np.inf)
        paths = {
            "states": self.x[rows],
            "scores": scores,
            "weights": self.weights[rows],
            "families": self.families[rows],
            "steps": steps[rows],
            "hits": hit[rows],
        }
        is_early = paths["hits"] & (paths["steps"] < process.n_steps)
        if is_early.any():
            self.parked.append(rows_of(paths, is_early))
            paths = rows_of(paths, ~is_early)
        if len(self.pending) > MOST_PENDING:
            self._collect(process)
        self.pending.append(paths)
        if len(self.parked) > MOST_PENDING:
            self.parked = [joined(self.parked)]

    def _collect(self, process: Process) -> None:
        paths = joined(self.pending)
        self.pending = []
        for is_hit in (False, True):
            self._retire(process, rows_of(paths, paths["hits"] == is_hit), is_hit)

    def _retire(self, process: Process, paths: Paths, is_hit: bool) -> None:
        columns = {} if process.has_horizon else {"steps": paths["steps"]}
        if process.goal.has_target:
            columns["hits"] = np.full(len(paths["scores"]), is_hit)
        self.retired.add(
            paths["scores"],
            np.log(paths["weights"]),
            paths["families"],
            0.0,  # the families are independent, so the error bar needs no factor
            paths.get("states"),
            essential=is_hit,
            **columns,
        )


def run_to_horizon(parked: list[Paths], process: Process, run: Run) -> list[Paths]:
    """Finish the chains whose maximum has hit, for their last states and their higher scores.

    One of each family goes on, drawn by weight, and carries the weight of them all. The estimate
    and its error bar stay just as they were.
    """
    paths = _one_of_each_family(joined(parked), run)
    paths = rows_of(paths, np.argsort(paths["steps"], kind="stable"))

    # Each path joins the others when they come to the time of its hit.
    strider = Strider(process, run, paths["states"], ends_at_hit=False)
    times = np.unique(paths["steps"])
    for t, following in zip(times, [*times[1:], process.n_steps], strict=True):
        n = int(np.searchsorted(paths["steps"], t, side="right"))
        stride = strider(paths["states"][:n].copy(), int(t), int(following - t))
        paths["states"] = np.concatenate([stride.ends, paths["states"][n:]])
        paths["scores"][:n] = np.maximum(paths["scores"][:n], stride.best)
    return [paths]


def _one_of_each_family(paths: Paths, run: Run) -> Paths:
    """Of exponential times whose rates are the weights, the first is a draw by weight."""
    lots = run.stream.exponential(len(paths["weights"])) / paths["weights"]
    order = np.lexsort([lots, paths["families"]])
    firsts = np.flatnonzero(np.diff(paths["families"][order], prepend=-1))
    totals = np.add.reduceat(paths["weights"][order], firsts)
    return {**rows_of(paths, order[firsts]), "weights": totals}
