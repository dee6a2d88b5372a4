"""Splitting with Russian roulette, in weight windows."""

from typing import Any

from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count, check_memory
from rareest.estimators._method import Method
from rareest.estimators._resuming.identity import Steering
from rareest.estimators.splitting import _learning
from rareest.estimators.splitting._base import STATES_A_PATH
from rareest.estimators.splitting._ensemble import Ensemble, run_to_horizon
from rareest.estimators.splitting._strider import Strider
from rareest.guides._learned_importance import FittedImportance, dim_of, windows_of
from rareest.guides._windows import Windows
from rareest.models._goals import Exceedance, Hit
from rareest.models._process import Process
from rareest.models._tasks import Observe
from rareest.models._views import Need, Views
from rareest.results._sample import WeightedSample

SHORT_PATH_BYTES = 300.0  # beside its state, for each start and the entries that it leaves
STEP_BYTES = 24.0  # for the windows, at each step of a chain


class WeightedEnsemble(Method):
    """Split the paths that rise, and give up at random those that fall, keeping the weights fair.

    A pilot run sets the weight that a path should have at each level of the guide. In the final
    run, a path that is too heavy for its level is split, and one that is too light survives a
    roulette or ends. So no call is spent on following a hopeless path to its end, and a deep event
    takes several times fewer calls than with ``AdaptiveSplitting``. The families are independent,
    and the estimate is unbiased.

    The run gives the whole tail below the threshold. If the event is about the highest score along
    a path, only the paths that reach it keep their states.

    Parameters
    ----------
    n_particles : int, default=10_000
        The paths at the start. The number that run varies.
    importance : LearnedImportance or callable, optional
        As for ``AdaptiveSplitting``. By default the score is the guide.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    importance_ : object
        The guide that the run used. Unless it is a function of your own, it holds the pilot's
        results too, so passing it as ``importance`` saves a later fit the pilot run.
    diagnostics_ : dict of ndarray
        For each ``level`` of the guide, the share of the pilot's paths from the level below that
        reached it, as ``survival``.

    References
    ----------
    .. [1] T. E. Booth and J. S. Hendricks, "Importance estimation in forward Monte Carlo
       calculations", Nuclear Technology - Fusion 5 (1984).
    .. [2] G. A. Huber and S. Kim, "Weighted-ensemble Brownian dynamics simulations for protein
       association reactions", Biophysical Journal 70 (1996).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gamblers_ruin()
    >>> estimate = rareest.WeightedEnsemble(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    _needs = (Need(Process, (Exceedance, Hit)),)

    def __init__(
        self,
        *,
        n_particles: int = 10_000,
        importance: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_particles = n_particles
        self.importance = importance
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_process(self, process: Process) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        path_bytes = STATES_A_PATH * process.particle_bytes() + SHORT_PATH_BYTES
        check_memory(n * path_bytes, f"n_particles={n:,}")
        check_memory(STEP_BYTES * process.n_steps, f"the windows of n_steps={process.n_steps:,}")
        if not process.goal.is_stated:
            raise ValueError(
                "WeightedEnsemble needs a threshold or a target; AdaptiveSplitting does not"
            )
        _learning.check_importance(self.importance, process)

    def _steering(self, views: Views) -> Steering:
        return _learning.steering_by(self.importance, views.process)

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        guide, windows = self._settle_guide(process, run)
        ensemble = run.keep(Ensemble, guide, windows, run, int(self.n_particles))
        strider = Strider(process, run, ensemble.x)
        with run.within_budget():
            while ensemble.n_live and ensemble.t < (process.n_steps or process.max_steps):
                run.save_point()
                run.report(f"step {ensemble.t + 1:,}")
                ensemble.advance(guide, windows, strider, run)
            if ensemble.parked:
                ensemble.parked = run.keep(run_to_horizon, ensemble.parked, process, run)

        advice = "raise n_particles"
        if self.importance is None:
            advice += ", or pass importance=LearnedImportance()"
        return ensemble.sample(process).with_report(advice=advice)

    def _settle_guide(self, process: Process, run: Run) -> tuple[Observe, Windows]:
        """The guide and its weight windows, from pilot runs unless ``importance`` holds them."""
        importance = _learning.learned(self.importance, process, run)
        guide = Observe(process, _learning.as_guide(importance))
        windows = None
        if isinstance(importance, FittedImportance):
            windows = windows_of(importance, process)
        if windows is None:
            windows = run.keep(_learning.calibrate, guide, run)
        if importance is None:
            importance = FittedImportance(None, windows, dim_of(process), process.goal.threshold)
        self.importance_ = importance
        self.diagnostics_ = windows.table()
        return guide, windows
