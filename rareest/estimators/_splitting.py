"""What the splitting estimators share: their checks, and the choice between inputs and paths."""

from typing import Any

from rareest._running import Run
from rareest._typing import Function
from rareest._validation import check_count, check_flag, check_memory
from rareest.estimators._base import Estimator
from rareest.estimators._cloud import Cloud
from rareest.estimators._levels import Goal
from rareest.estimators._moves import check_movable
from rareest.estimators._paths import PathModel, Paths, Plan
from rareest.estimators._population import check_path_store
from rareest.estimators._probes import Guide
from rareest.models import ChainModel, HittingModel, StaticModel
from rareest.models._calls import accepts, as_function
from rareest.models._tasks import Observe, Step
from rareest.results._sample import WeightedSample


def is_function_of_noise(model: Any) -> bool:
    return isinstance(model, ChainModel) and model.noise_shape is not None


def as_static(model: Any, store_paths: bool = False) -> Any:
    """A chain as a function of its noise, for an estimator with no way of its own to run one."""
    return model.to_static(store_paths) if isinstance(model, ChainModel) else model


class _Splitting(Estimator):
    n_particles: int
    n_moves: int | None
    store_paths: bool

    def _check(self, model: Any) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        check_flag("store_paths", self.store_paths)
        if isinstance(model, StaticModel):
            check_movable(model, type(self).__name__)
            check_memory(n * (5.0 * model._inputs._point_bytes() + 64), f"n_particles={n:,}")
            if self.n_moves is not None:
                self._check_calls(float(n) * check_count("n_moves", self.n_moves), "n_moves")
            return
        if self.n_moves is not None:
            raise ValueError(
                f"n_moves is for the Metropolis moves of a static model. A {type(model).__name__} "
                "is split by copying its paths, so leave n_moves at None"
            )
        check_memory(n * (6.0 * model._state_bytes() + 250), f"n_particles={n:,}")
        if isinstance(model, ChainModel):
            check_count("n_steps", model.n_steps, most=2**31 - 2)  # a path's clock has 32 bits
        if self.store_paths and isinstance(model, ChainModel):
            check_path_store(model, n)


class _Adaptive(_Splitting):
    """Splitting whose levels are the scores of the particles that it kills."""

    _serves = (StaticModel, ChainModel, HittingModel)
    importance: Function | None
    min_probability: float | None

    def _check(self, model: Any) -> None:
        super()._check(model)
        self._goal(model)
        if self.importance is None:
            return
        if isinstance(model, StaticModel):
            raise ValueError(
                "importance guides the paths of a chain or a hitting model. A static model is "
                "guided by its score, so leave importance at None"
            )
        guide = as_function("importance", self.importance)
        if not (accepts(guide, 1) or (isinstance(model, ChainModel) and accepts(guide, 2))):
            raise TypeError("importance must take (x), or for a chain (x, t)")

    def _guides(self, model: Any) -> dict[str, Guide]:
        if self.importance is None:
            return {}
        task = Observe(model, as_function("importance", self.importance))
        return {"importance": lambda x_prev, x, t: (task.guide(x, t),)}

    def _goal(self, model: Any) -> Goal:
        return Goal.of(model.threshold, self.min_probability, model._has_answer)

    def _n_killed(self, model: Any) -> int:
        raise NotImplementedError

    def _split_static(self, model: StaticModel, run: Run, cloud: Cloud) -> WeightedSample:
        raise NotImplementedError

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        n = int(self.n_particles)
        with run.within_budget():
            if isinstance(model, StaticModel):
                cloud = run.keep(Cloud, model, run, n, self.store_paths)
                sample, levels = self._split_static(model, run, cloud), cloud.levels
            else:
                guide = (
                    None if self.importance is None else as_function("importance", self.importance)
                )
                goal, n_killed = self._goal(model), self._n_killed(model)
                sample, paths = split_paths(model, run, n, n_killed, goal, guide, self.store_paths)
                levels = paths.levels
            self.diagnostics_ = levels.table()
            return sample
        return WeightedSample.empty()


def split_paths(
    model: PathModel,
    run: Run,
    n: int,
    n_killed: int,
    goal: Goal,
    importance: Function | None = None,
    store_paths: bool = False,
) -> tuple[WeightedSample, Paths]:
    """Adaptive splitting of trajectories. The loop itself is the ledger's ``split``."""
    # The threshold is a score, so it is no level of another guide.
    has_ceiling = importance is None and model.threshold is not None
    ceiling = model.threshold if has_ceiling else float("inf")
    plan = Plan(n_killed, ceiling, False, goal.log_probability, importance)  # type: ignore[arg-type]
    paths = run.keep(Paths, model, run, n, plan, store_paths)
    run.report("the first paths")
    with run.within_budget():
        paths.run(Step(model, importance), run)
    cause = None
    if not paths.get("n_killed"):
        cause = goal.why_short(paths.get("level"), extinct=paths.get("is_extinct"))
    advice = "raise n_particles, or give an importance that is closer to the chance of the event"
    return paths.sample(model, extinction=cause, advice=advice), paths
