"""What the splitting estimators share."""

import math
from functools import partial
from typing import Any

from rareest._calibration import Levels
from rareest._running import Run
from rareest._typing import Function
from rareest._validation import check_count, check_flag, check_memory
from rareest.estimators._method import Method
from rareest.estimators._moves import check_movable
from rareest.estimators._resuming.identity import Steering
from rareest.estimators._sizes import SCOUTS, Sizes, decades_reached, largest_within
from rareest.estimators.particles._population import check_path_store
from rareest.estimators.splitting import _learning
from rareest.estimators.splitting._levels import Depth, LevelLog
from rareest.estimators.splitting._path_population import PathPopulation, Plan
from rareest.estimators.splitting._static_population import check_population_memory
from rareest.models._goals import Exceedance, Hit
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._tasks import ScoredGuide, Step
from rareest.models._views import Need, Views
from rareest.results._sample import Result, WeightedSample

LONGEST_CHAIN = 2**31 - 2  # a path's clock has 32 bits
STATES_A_PATH = 6.0  # copies of a state that are held at once, roughly
PATH_BYTES = 250  # for a path's entries in the kernel's other arrays


class Splitting(Method):
    """The checks of the parameters, and the size that would fit a budget."""

    _is_base = True
    _sends_scouts = True
    n_particles: int
    n_moves: int | None
    store_paths: bool

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        if isinstance(view, Latent):
            calls_of = partial(self._points_scored, decades=decades)
            return {"n_particles": largest_within(max_calls / view.cost / SCOUTS, calls_of)}
        # At each halving, half of the paths are regrown, each for about half of its length.
        n_paths = 1 + decades * math.log2(10) / 3
        if view.has_horizon:
            return {"n_particles": int(max_calls / view.n_steps / n_paths)}
        # Paths that stop grow longer with every level, so their calls go with its square.
        reached = decades_reached(result)
        return {"n_particles": int(self.n_particles * (reached / decades) ** 2)} if reached else {}

    def _points_scored(self, n: int, decades: float) -> float:
        """The most points that a static run of n particles scores on its way to 10 ** -decades."""
        raise NotImplementedError

    def _given_moves(self) -> int | None:
        return None if self.n_moves is None else int(self.n_moves)

    def _check_latent(self, latent: Latent) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        check_flag("store_paths", self.store_paths)
        check_movable(latent, type(self).__name__)
        check_population_memory(latent, n)
        if self.n_moves is not None:
            self._check_calls(float(n) * check_count("n_moves", self.n_moves), "n_moves")

    def _check_process(self, process: Process) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        if self.n_moves is not None:
            raise ValueError(
                "n_moves is for the Metropolis moves of a static model. This model is split by "
                "copying its paths, so leave n_moves at None"
            )
        path_bytes = STATES_A_PATH * process.particle_bytes() + PATH_BYTES
        check_memory(n * path_bytes, f"n_particles={n:,}")
        check_count("n_steps", process.n_steps, 0, LONGEST_CHAIN)
        if check_flag("store_paths", self.store_paths) and process.has_horizon:
            check_path_store(process, n)


class Adaptive(Splitting):
    """Splitting whose levels are the scores of the particles that it kills."""

    _needs = (Need(Process, (Exceedance, Hit)), Need(Latent, (Exceedance,)))
    _is_base = True
    _balances_units = True
    importance: Any
    min_probability: float | None

    def _n_killed(self, default_survival: float) -> int:
        """The particles to kill at each level, not counting those that tie with it."""
        raise NotImplementedError

    def _check_latent(self, latent: Latent) -> None:
        super()._check_latent(latent)
        Depth.of(latent.goal, self.min_probability)  # which checks min_probability
        if self.importance is not None:
            raise ValueError(
                "importance guides the paths of a chain or a hitting model. A static model is "
                "guided by its score, so leave importance at None"
            )

    def _check_process(self, process: Process) -> None:
        super()._check_process(process)
        Depth.of(process.goal, self.min_probability)
        _learning.check_importance(self.importance, process)

    def _steering(self, views: Views) -> Steering:
        return _learning.steering_by(self.importance, views.process)

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        self.importance_ = _learning.learned(self.importance, process, run)
        sample, levels = split_paths(
            process,
            run,
            int(self.n_particles),
            self._n_killed(Levels.PATH_SURVIVAL),
            Depth.of(process.goal, self.min_probability),
            _learning.as_guide(self.importance_),
            self.store_paths,
        )
        self.diagnostics_ = levels.table()
        return sample


def split_paths(
    process: Process,
    run: Run,
    n: int,
    n_killed: int,
    depth: Depth,
    importance: Function | None = None,
    store_paths: bool = False,
) -> tuple[WeightedSample, LevelLog]:
    """Adaptive splitting of paths. The loop is ``split_while_possible`` in path_splitting.pyx."""
    # The threshold is a score, so it is no level of another guide.
    ceiling = process.goal.last_level if importance is None else math.inf
    plan = Plan(n_killed, ceiling, log_floor=depth.log_probability, importance=importance)
    paths = run.keep(PathPopulation, process, run, n, plan, store_paths)
    run.report("the first paths")
    with run.within_budget():
        paths.run(Step(process, importance), run)
    cause = None
    if not paths.arrays["n_killed"]:  # the kernel has stopped splitting
        cause = depth.why_short(paths.arrays["level"], extinct=paths.arrays["is_extinct"])
    advice = "raise n_particles and pass importance=LearnedImportance(), or use AutoEstimator"
    if isinstance(importance, ScoredGuide):
        advice = "raise n_particles, or use AutoEstimator"
    return paths.sample(process).with_report(extinction=cause, advice=advice), paths.levels
