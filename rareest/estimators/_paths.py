"""A population of whole paths of a chain or a hitting model, run to their ends and split."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rareest._kernels import trajectories
from rareest._kernels.trajectories import Fate, Ledger, Need
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array, Function
from rareest._validation import check_memory
from rareest.estimators._levels import LevelLog, Offspring
from rareest.estimators._population import initial_observations
from rareest.estimators._stepper import Stepper
from rareest.models import ChainModel, HittingModel
from rareest.models._calls import NAN_SCORES, tidy
from rareest.models._compiled import restore_integers
from rareest.models._tasks import Observe, Step
from rareest.results._collector import Collector
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results._tree import Tree, enlarged

PathModel = ChainModel | HittingModel


@dataclass(frozen=True)
class Plan:
    """How the paths are split."""

    n_killed: int = 0  # at each level; none for paths that just run
    ceiling: float = math.inf  # of the guide: a path that reaches it is safe, or else pauses
    pauses: bool = False
    log_floor: float = -math.inf
    importance: Function | None = None


@storable
class Paths:
    """The arrays that the compiled ledger works on. Its docstring explains them."""

    def __init__(self, model: PathModel, run: Run, n: int, plan: Plan, store_paths: bool) -> None:
        x = model._start(n, run.stream)
        is_final = isinstance(model, ChainModel) and model.event == "final"
        has_target = isinstance(model, HittingModel) and model.target is not None
        threshold = math.nan if model.threshold is None or has_target else model.threshold
        horizon = model.n_steps if isinstance(model, ChainModel) else 0
        self.status = np.zeros((), trajectories.STATUS)
        self.set(
            threshold=threshold, ceiling=plan.ceiling, nan_score=NAN_SCORES[model.on_nan],
            log_floor=plan.log_floor, log_weight=-math.log(n), n_killed=plan.n_killed,
            horizon=horizon, max_steps=getattr(model, "max_steps", 0), is_final=is_final,
            has_target=has_target, has_guide=plan.importance is not None, pauses=plan.pauses,
            n_nodes=n, level=-math.inf,
        )  # fmt: skip

        paths = _first_paths(model, run, x, plan)
        self.start_dtype = x.dtype.str
        if Step(model, plan.importance).compiled:
            x = x.astype(np.float64)
        self.tree = Tree(x) if store_paths else None
        self.dead, self.levels = Collector(n), LevelLog()
        self.logged_weight = -math.log(n)
        self.log_ratios = np.zeros(n if not plan.n_killed and not plan.pauses else 1)
        self.launch(paths, x, run)

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            self.status[name] = value

    def get(self, name: str) -> Any:
        return self.status[name].item()

    @property
    def log_mass(self) -> float:
        """The estimated probability of the last level."""
        return self.get("log_weight") + math.log(len(self.paths)) if len(self.paths) else -math.inf

    def launch(self, paths: Array, ends: Array, run: Run) -> None:
        """Replace the population by these paths, which go on from these states."""
        n = len(paths)
        room = 2 * n if self.get("n_killed") else 0
        if self.get("pauses"):
            unfinished = np.isin(paths["fate"], [Fate.RUNNING, Fate.PAUSED])
            arrived = (paths["top"][unfinished] >= self.get("ceiling")) & (
                self.get("ceiling") < np.inf
            )
            paths["fate"][unfinished] = np.where(arrived, Fate.PAUSED, Fate.RUNNING)
        self.paths, self.ends, self.x = paths, ends, ends.copy()
        self.live, self.heap = np.zeros((2, n)), np.zeros((n, 2), np.int64)
        self.order, self.slots = np.zeros(n, np.int32), np.zeros(n, np.int64)
        self.queues = np.full(self.get("horizon") + 1, -1, np.int32)
        self.deaths, self.death_states = np.zeros(room // 2, trajectories.DEATH), ends[:room].copy()
        self.records, self.record_states = np.zeros(0, trajectories.RECORD), ends[:0]
        self.record_nodes = np.zeros(0, np.int64)
        self.set(n_live=0, n_free=0, n_capped=0, is_due=True)
        self._add_records(room)
        Ledger(self, run.stream).start()

    def run(self, step: Step, run: Run) -> None:
        """Run until every path has ended or paused."""
        self.set(nan_score=NAN_SCORES[step.model.on_nan])  # a resumed run may have set on_nan
        ledger, stepper = Ledger(self, run.stream), Stepper(step, self.x, run)
        while (need := ledger.prepare()) != Need.NOTHING:
            if self.tree is not None:
                self.tree.size = self.get("n_nodes")
            if need == Need.ROOM:
                self._make_room(run)
                ledger = Ledger(self, run.stream)
                continue
            run.save_point()
            outputs = stepper.advance(ledger, self.x)
            if outputs is None:
                continue
            if step.is_twisted:
                self.log_ratios[self.slots[: ledger.n_live]] += outputs[-1]
                outputs = outputs[:-1]
            if (dtype := np.result_type(self.x, outputs[0])) != self.x.dtype:
                self._widen(dtype)
                ledger, stepper = Ledger(self, run.stream), Stepper(step, self.x, run)
            ledger.observe((outputs[0].astype(dtype, copy=False), *outputs[1:]))

    def __len__(self) -> int:
        return len(self.paths)

    def arrivals(self) -> Array:
        """The paths that have reached the level at which they pause, or the event."""
        return np.flatnonzero(np.isin(self.paths["fate"], [Fate.PAUSED, Fate.HIT]))

    def split(self, offspring: Offspring, next_level: float, run: Run) -> None:
        """Replace the population by copies of the survivors, bound for the next level."""
        dead = np.ones(len(self.paths), bool)
        dead[offspring.parents] = False
        log_weight, log_factors = self.get("log_weight"), self.get("log_factors")
        self.bury(self.paths[dead], self.ends[dead], log_weight, log_factors, final=False)
        families = self.paths["family"][offspring.parents]
        self.levels.add(self.get("ceiling"), offspring.survival, np.nan, families)
        self.set(
            ceiling=next_level,
            log_weight=log_weight - offspring.log_mean,
            log_factors=log_factors + offspring.log_factor,
        )
        copies = np.repeat(offspring.parents, offspring.counts)
        self.launch(self.paths[copies], self.ends[copies], run)

    def bury(
        self, paths: Array, ends: Array, log_weights: Any, log_factors: Any, final: bool
    ) -> None:
        """Move paths into the sample. Only the last population keeps its place in the tree."""
        columns = {"steps": paths["time"].copy(), "fate": paths["fate"].astype(np.int8)}
        if self.get("has_target"):
            columns["hits"] = paths["fate"] == Fate.HIT
        scores = paths["best"].copy()
        if self.get("is_final"):  # an unfinished chain has no final score
            scores[paths["fate"] == Fate.RUNNING] = -np.inf
        states = ends if self.tree is None else paths["node"].copy() if final else None
        families = paths["family"].copy()
        self.dead.add(scores, log_weights, families, log_factors, states, None, final, **columns)

    def sample(self, model: PathModel, **details: Any) -> WeightedSample:
        """End the run: the living join the dead."""
        self._clear_deaths(at_least=0.0)
        is_plain = not len(self.levels) and not self.log_ratios.any()
        log_weights = self.get("log_weight") + self.log_ratios
        self.bury(self.paths, self.ends, log_weights, self.get("log_factors"), final=True)
        sample = self.dead.sample(**details)
        fate = sample.columns.pop("fate")
        unresolved = np.flatnonzero(np.isin(fate, [Fate.RUNNING, Fate.PAUSED, Fate.CAPPED]))
        sample = replace(
            sample,
            states=self._states(sample.states, ragged=isinstance(model, HittingModel)),
            log_unresolved=sample.shares(unresolved)[1],
            n_trials=len(fate) if is_plain else None,
        )
        if isinstance(model, ChainModel):
            return replace(sample, columns={})
        notes: dict[str, Any] = {
            "dt": model.dt,
            "n_capped": int(np.count_nonzero(fate == Fate.CAPPED)),
        }
        if model.target is not None:  # the target is no likelier than the last level reached
            notes["log_bound"] = min(self.log_mass + _doubt_margin(sample), 0.0)
        return replace(
            sample,
            ceiling=math.inf if math.isnan(self.get("threshold")) else self.get("threshold"),
            doubts=sample.doubts + capped_doubts(model, notes["n_capped"]),
            notes=notes,
        )

    def _states(self, states: States, ragged: bool) -> States:
        if self.tree is not None:
            assert states.rows is not None
            self.tree.size = self.get("n_nodes")
            nodes = np.where(states.rows < 0, -1, np.append(states.values, -1)[states.rows])
            states = States.from_tree(self.tree, nodes.astype(np.int64), ragged)
        values = tidy(states.values)
        if values.dtype == np.float64:
            values = restore_integers(values, np.dtype(self.start_dtype))
        return replace(states, values=values)

    def _make_room(self, run: Run) -> None:
        n = len(self.paths)
        self._clear_deaths(at_least=math.log(1.5))
        if self.get("n_killed"):
            run.report(f"level {self.get('level'):.4g}", self.log_mass)
            if self.get("n_free") < n:
                self._add_records(max(len(self.records) // 2, n))
        if self.tree is not None and not self.tree.has_room(n):
            number = self.tree.prune(self.paths["node"].copy())
            self.paths["node"] = number[self.paths["node"]]
            # Free records point anywhere, so keep them in range.
            self.record_nodes = number[self.record_nodes.clip(0, len(number) - 1)]
            self.tree.reserve(8 * n)
            self.set(n_nodes=self.tree.size)

    def _add_records(self, count: int) -> None:
        if count:
            old, new = len(self.records), len(self.records) + count
            check_memory(2 * new * (32 + self.x[:1].nbytes), "the records of these paths")
            self.records = enlarged(self.records, new)
            self.record_states = enlarged(self.record_states, new)
            if self.tree is not None:
                self.record_nodes = enlarged(self.record_nodes, new)
            self.records["next"][old:] = np.arange(old + 1, new + 1, dtype=np.int32)
            self.records["next"][-1] = self.get("free")
            self.set(free=old, n_free=self.get("n_free") + count)

    def _clear_deaths(self, at_least: float) -> None:
        """Empty the ledger's list of deaths into the sample, and log the levels passed."""
        deaths = self.deaths[: self.get("n_dead")]
        if not len(deaths):
            return
        ends = self.death_states[: len(deaths)].copy()
        self.bury(deaths, ends, deaths["log_weight"].copy(), deaths["log_factors"], final=False)
        # The families that outlive a level are those of later deaths, and of the living.
        stops = np.append(np.flatnonzero(np.diff(deaths["generation"])) + 1, len(deaths))
        after = np.append(deaths["log_weight"], self.get("log_weight"))
        for stop in stops:
            drop = self.logged_weight - after[stop]
            if drop > (at_least if stop == len(deaths) else math.log(1.5)):
                families = np.append(deaths["family"][stop:], self.paths["family"])
                self.levels.add(deaths["level"][stop - 1], math.exp(-drop), np.nan, families)
                self.logged_weight = float(after[stop])
        self.set(n_dead=0)

    def _widen(self, dtype: np.dtype) -> None:
        """A whole-number start has turned out to take fractional steps."""
        for name in ("x", "ends", "record_states", "death_states"):
            setattr(self, name, getattr(self, name).astype(dtype))
        if self.tree is not None:
            self.tree.states = self.tree.states.astype(dtype)
        self.start_dtype = dtype.str


def _first_paths(model: PathModel, run: Run, x: Array, plan: Plan) -> Array:
    """The paths at time 0. ``stop`` is not asked about a start, and ``target`` only about a try."""
    target = getattr(model, "target", None)
    asks_target = target is not None and getattr(model, "_starts_are_tries", False)
    observers = ("score", "target") if asks_target else ("score",)
    seen = initial_observations(
        model, run, x, Observe(model._with(_observers=observers), plan.importance)
    )
    is_nan = np.isnan(seen[0])
    score = np.where(is_nan, NAN_SCORES[model.on_nan], seen[0])
    guide = score if plan.importance is None else np.where(np.isnan(seen[-1]), -np.inf, seen[-1])

    hits = is_nan & (model.on_nan == "hit")
    if asks_target:
        hits |= seen[1] != 0
    elif target is None and model.threshold is not None and getattr(model, "event", "") != "final":
        hits |= score >= model.threshold
    paths = np.zeros(len(x), trajectories.PATH)
    paths["best"], paths["family"], paths["node"] = score, np.arange(len(x)), np.arange(len(x))
    paths["top"] = np.where(hits | ((guide >= plan.ceiling) & (not plan.pauses)), np.inf, guide)
    if isinstance(model, HittingModel):
        paths["fate"] = np.select([hits, is_nan], [Fate.HIT, Fate.MISSED], Fate.RUNNING)
    return paths


def _doubt_margin(sample: WeightedSample) -> float:
    """The log of how far the probability of the last level may exceed its estimate."""
    return 3 * math.sqrt(-sample.log_weights[-1] * 4 / sample.n_families)


def capped_doubts(model: HittingModel, n_capped: int) -> tuple[tuple[float, str], ...]:
    message = (
        f"{n_capped:,} paths reached max_steps={model.max_steps:,} and count as misses, so the "
        "value may be too low: raise the model's max_steps, or check that stop is ever met"
    )
    return ((-math.inf, message),) if n_capped else ()
