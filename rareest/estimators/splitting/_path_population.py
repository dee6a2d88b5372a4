"""A population of whole paths of a chain or a hitting model, run to their ends and split."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rareest._kernels.path_splitting import PATH, Fate, Need
from rareest._running import Run
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array, Function
from rareest.estimators.particles._population import observe_starts
from rareest.estimators.splitting._levels import LevelLog, Offspring
from rareest.estimators.splitting._path_arrays import FIELDS, PathArrays
from rareest.estimators.splitting._stepper import Stepper
from rareest.models._calls import NAN_SCORES, as_plain_array
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step
from rareest.models.compiled._functions import restore_integers
from rareest.results._collector import Collector
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._parts import Counting
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results._tree import Tree

LOGGED_DROP = math.log(1.5)  # of the probability, between two rows of the diagnostics
# A level's probability P is bounded at this many standard errors, with a variance of this many
# times that of ideal splitting, -log(P) / n.
BOUND_ERRORS = 3
BOUND_INFLATION = 4


@dataclass(frozen=True)
class Plan:
    """How the paths are split."""

    n_killed: int = 0  # at each level; none for paths that just run
    ceiling: float = math.inf  # of the guide: a path that reaches it is safe, or else pauses
    pauses: bool = False  # at the ceiling, as between fixed levels
    log_floor: float = -math.inf  # the probability at which splitting ends
    importance: Function | None = None


def _upgrade(old: Fields, version: int) -> Fields:
    arrays = PathArrays.of_version_1({name: old.pop(name) for name in FIELDS.split()})
    return {"arrays": arrays, "retired": old.pop("dead"), **old}


@stored(
    "path population",
    "arrays start_dtype retired levels logged_weight log_ratios",
    version=2,
    upgrade=_upgrade,
    formerly="Paths",
)
class PathPopulation:
    """path_splitting.pyx states the algorithm. This feeds it steps, and collects what it kills."""

    def __init__(self, process: Process, run: Run, n: int, plan: Plan, store_paths: bool) -> None:
        goal = process.goal
        x = process.start.draw(n, run.stream)
        paths = first_paths(process, run, x, plan)
        self.start_dtype = x.dtype.str
        if (step := Step(process, plan.importance)).compiled:
            x = x.astype(step.dynamics(x).dtype, copy=False)
        self.arrays = PathArrays(
            Tree(x) if store_paths else None,
            threshold=math.nan if goal.threshold is None or goal.has_target else goal.threshold,
            is_final=not goal.at_any_time,
            has_target=goal.has_target,
            horizon=process.n_steps,
            max_steps=process.max_steps,
            n_killed=plan.n_killed,
            ceiling=plan.ceiling,
            pauses=plan.pauses,
            log_floor=plan.log_floor,
            has_guide=plan.importance is not None,
            log_weight=-math.log(n),
            level=-math.inf,
            n_nodes=n,
        )
        self.retired = Collector(n)
        self.levels = LevelLog()
        self.logged_weight = -math.log(n)
        # The log likelihood ratios of a twisted step. Paths that are split have none.
        is_split = plan.n_killed or plan.pauses
        self.log_ratios = np.zeros(1 if is_split else n)
        self._launch(paths, x, run)

    def __len__(self) -> int:
        return len(self.arrays.paths)

    @property
    def log_mass(self) -> float:
        """The estimated probability of the last level."""
        return self.arrays["log_weight"] + math.log(len(self)) if len(self) else -math.inf

    @property
    def n_given_up(self) -> int:
        """After ``run``: paths that reached max_steps, and those left when most had."""
        return self.arrays["n_capped"] + self.arrays["n_live"]

    def run(self, step: Step, run: Run) -> None:
        """Run until every path has ended or paused."""
        arrays = self.arrays
        arrays.set(nan_score=NAN_SCORES[step.process.on_nan])  # a resumed run may have set on_nan
        splitter = arrays.splitter(run.stream)
        stepper = Stepper(step, arrays.x, run)
        while (need := splitter.prepare()) != Need.NOTHING:
            arrays.update_tree()
            if need == Need.ROOM:
                self._make_room(run)
                splitter = arrays.splitter(run.stream)
                continue
            run.save_point()
            if (outputs := stepper.advance(splitter, arrays.x)) is None:
                continue
            moved, *seen = outputs
            if step.is_twisted:
                self.log_ratios[arrays.slots[: splitter.n_live]] += seen.pop()
            if (dtype := np.result_type(arrays.x, moved)) != arrays.x.dtype:
                arrays.widen(dtype)
                self.start_dtype = dtype.str
                splitter = arrays.splitter(run.stream)
                stepper = Stepper(step, arrays.x, run)
            splitter.observe((moved.astype(dtype, copy=False), *seen))

    def arrivals(self) -> Array:
        """The paths that have reached the level at which they pause, or the event."""
        return np.flatnonzero(np.isin(self.arrays.paths["fate"], [Fate.PAUSED, Fate.HIT]))

    def split(self, offspring: Offspring, next_level: float, run: Run) -> None:
        """Replace the population by copies of the survivors, bound for the next level."""
        arrays = self.arrays
        is_killed = np.ones(len(self), bool)
        is_killed[offspring.parents] = False
        log_weight = arrays["log_weight"]
        log_factors = arrays["log_factors"]
        self._retire(arrays.paths[is_killed], arrays.ends[is_killed], log_weight, log_factors)
        families = arrays.paths["family"][offspring.parents]
        self.levels.add(arrays["ceiling"], offspring.survival, np.nan, families)
        arrays.set(
            ceiling=next_level,
            log_weight=log_weight - offspring.log_mean,
            log_factors=log_factors + offspring.log_factor,
        )
        copies = np.repeat(offspring.parents, offspring.counts)
        self._launch(arrays.paths[copies], arrays.ends[copies], run)

    def sample(self, process: Process) -> WeightedSample:
        """End the run: the living join the retired."""
        arrays = self.arrays
        self._retire_killed(least_drop=0.0)
        is_plain = not len(self.levels) and not self.log_ratios.any()
        log_weights = arrays["log_weight"] + self.log_ratios
        self._retire(arrays.paths, arrays.ends, log_weights, arrays["log_factors"], is_last=True)

        sample = self.retired.sample(process.dt)
        fate = self.retired.column("fate")
        unresolved = np.flatnonzero(np.isin(fate, [Fate.RUNNING, Fate.PAUSED, Fate.CAPPED]))
        _, log_unresolved = sample.shares(unresolved)
        sample = replace(
            sample.with_report(log_unresolved=log_unresolved),
            states=self._states(sample.states, ragged=not process.has_horizon),
            variance=Counting(len(fate)) if is_plain else sample.variance,
            durations=None if process.has_horizon else sample.durations,
        )
        if process.goal.has_target:  # the target is no likelier than the last level reached
            variance = -sample.log_weights[-1] * BOUND_INFLATION / sample.families.count
            log_bound = self.log_mass + BOUND_ERRORS * math.sqrt(variance)
            sample = sample.with_report(log_bound=min(log_bound, 0.0))
        sample = sample.with_doubts(*capped_doubts(process, int((fate == Fate.CAPPED).sum())))
        return sample.with_scores(ceiling=process.goal.ceiling)

    def _launch(self, paths: Array, ends: Array, run: Run) -> None:
        """Start these paths. One that has already jumped past the next level pauses at once."""
        if self.arrays["pauses"]:
            level = self.arrays["ceiling"]
            is_unfinished = np.isin(paths["fate"], [Fate.RUNNING, Fate.PAUSED])
            has_arrived = (paths["top"][is_unfinished] >= level) & (level < np.inf)
            paths["fate"][is_unfinished] = np.where(has_arrived, Fate.PAUSED, Fate.RUNNING)
        self.arrays.launch(paths, ends, run.stream)

    def _make_room(self, run: Run) -> None:
        self._retire_killed(least_drop=LOGGED_DROP)
        if self.arrays["n_killed"]:
            run.report(f"level {self.arrays['level']:.4g}", self.log_mass)
        self.arrays.make_room()

    def _retire_killed(self, least_drop: float) -> None:
        """Empty the kernel's list of deaths into the sample, and log the levels passed."""
        arrays = self.arrays
        deaths = arrays.deaths[: arrays["n_dead"]]
        if not len(deaths):
            return
        ends = arrays.death_states[: len(deaths)].copy()
        self._retire(deaths, ends, deaths["log_weight"].copy(), deaths["log_factors"])
        self._log_levels(deaths, least_drop)
        arrays.set(n_dead=0)

    def _log_levels(self, deaths: Array, least_drop: float) -> None:
        """Add rows to the diagnostics. The last level needs only ``least_drop`` to get one."""
        arrays = self.arrays
        stops = np.append(np.flatnonzero(np.diff(deaths["generation"])) + 1, len(deaths))
        log_weights = np.append(deaths["log_weight"], arrays["log_weight"])
        for stop in stops:
            drop = self.logged_weight - log_weights[stop]
            if drop > (least_drop if stop == len(deaths) else LOGGED_DROP):
                # The families that outlive a level are those of later deaths, and of the living.
                families = np.append(deaths["family"][stop:], arrays.paths["family"])
                self.levels.add(deaths["level"][stop - 1], math.exp(-drop), np.nan, families)
                self.logged_weight = float(log_weights[stop])

    def _retire(
        self,
        paths: Array,
        ends: Array,
        log_weights: Array | float,
        log_factors: Array | float,
        is_last: bool = False,
    ) -> None:
        """Move paths into the sample. Only the last population keeps its place in the tree."""
        columns = {"steps": paths["time"].copy(), "fate": paths["fate"].astype(np.int8)}
        if self.arrays["has_target"]:
            columns["hits"] = paths["fate"] == Fate.HIT
        scores = paths["best"].copy()
        if self.arrays["is_final"]:  # an unfinished chain has no final score
            scores[paths["fate"] == Fate.RUNNING] = -np.inf
        states: Array | None = ends
        if self.arrays.tree is not None:
            states = paths["node"].copy() if is_last else None
        families = paths["family"].copy()
        self.retired.add(
            scores, log_weights, families, log_factors, states, essential=is_last, **columns
        )

    def _states(self, states: States, ragged: bool) -> States:
        """The sample's states: whole paths if there is a tree, in the model's own type."""
        if (tree := self.arrays.tree) is not None:
            assert states.rows is not None
            self.arrays.update_tree()
            nodes = np.where(states.rows < 0, -1, np.append(states.values, -1)[states.rows])
            states = States.from_tree(tree, nodes.astype(np.int64), ragged)
        values = restore_integers(as_plain_array(states.values), np.dtype(self.start_dtype))
        return replace(states, values=values)


def first_paths(process: Process, run: Run, x: Array, plan: Plan) -> Array:
    """The kernel's entries for paths that start at ``x``.

    ``stop`` is not asked about a start, and ``target`` only if a start may be a hit already.
    """
    goal = process.goal
    asks_target = goal.has_target and process.start.may_begin_in_target
    roles = ("score", "target") if asks_target else ("score",)
    at_start = replace(process, observers={role: process.observers[role] for role in roles})
    seen = observe_starts(Observe(at_start, plan.importance), run, x)
    is_nan = np.isnan(seen[0])
    score = np.where(is_nan, NAN_SCORES[process.on_nan], seen[0])
    guide = score
    if plan.importance is not None:
        guide = np.where(np.isnan(seen[-1]), -np.inf, seen[-1])

    is_hit = is_nan & (process.on_nan == "hit")
    if asks_target:
        is_hit |= seen[1] != 0
    elif goal.at_any_time and goal.threshold is not None and not goal.has_target:
        is_hit |= score >= goal.threshold
    is_safe = is_hit | ((guide >= plan.ceiling) & (not plan.pauses))

    paths = np.zeros(len(x), PATH)
    paths["best"] = score
    paths["top"] = np.where(is_safe, np.inf, guide)
    paths["family"] = paths["node"] = np.arange(len(x))
    if not process.has_horizon:
        paths["fate"] = np.select([is_hit, is_nan], [Fate.HIT, Fate.MISSED], Fate.RUNNING)
    return paths


def capped_doubts(process: Process, n_capped: int) -> Doubts:
    message = (
        f"{n_capped:,} paths reached max_steps={process.max_steps:,} and count as misses, so the "
        "value may be too low: raise the model's max_steps, or check that stop is ever met"
    )
    return (Doubt(Code.CAPPED_PATHS, message),) if n_capped else ()
