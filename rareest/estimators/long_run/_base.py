"""What the estimators of the long run share: cycles, and an estimator that splits them."""

import math
from dataclasses import replace

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._validation import check_count, check_memory
from rareest.estimators._base import Estimator, can_serve, validate
from rareest.estimators._inner_fits import InnerFits
from rareest.estimators._wrapper import Wrapper
from rareest.estimators.long_run._crossings import Crossings
from rareest.estimators.long_run._starts import Starts
from rareest.estimators.sampling._cross_entropy import CrossEntropy
from rareest.estimators.splitting._adaptive_splitting import AdaptiveSplitting
from rareest.estimators.splitting._weighted_ensemble import WeightedEnsemble
from rareest.models._calls import as_plain_array
from rareest.models._goals import Hit
from rareest.models._process import Process
from rareest.models._start import Start
from rareest.models._views import Need, Views

DEFAULT_CROSSINGS = 10_000  # for an estimator that has no size of its own
DEFAULT_PARTICLES = 50_000  # with fewer, a series that rises in a few large steps is often flagged


class LongRun(Wrapper):
    """Free walkers count the cycles, and the wrapped estimator is fitted to their starts."""

    _needs = (Need(Process, (Hit,)),)
    _is_base = True
    _is_branching = True
    n_crossings: int | None

    def _inner(self, views: Views, run: Run | None = None) -> Estimator:
        """The user's estimator, or the default for this model."""
        if self.estimator is not None:
            return self.estimator
        if run is not None and run.began_in_version == 1:
            return AdaptiveSplitting()
        is_tiltable = can_serve(CrossEntropy, views)
        return CrossEntropy() if is_tiltable else WeightedEnsemble(n_particles=DEFAULT_PARTICLES)

    def _check(self, views: Views) -> None:
        assert views.process is not None
        if self.estimator is not None:
            self._check_wrapped()
        if not views.goal.is_stated:
            raise ValueError(f"{type(self).__name__} needs a threshold or a target")
        validate(self._inner(views), views)
        if views.process.time_limit < math.inf or not views.process.has_stop:
            raise ValueError(
                f"{type(self).__name__} is about the long run, so the model must have no horizon, "
                "and its stop must be a set that the process often returns to"
            )
        if self.n_crossings is not None:
            n = check_count("n_crossings", self.n_crossings, Walkers.COUNT)
            check_memory(3.0 * n * views.own.particle_bytes(), f"n_crossings={n:,}")

    def _n_wanted(self, views: Views, run: Run) -> int:
        """The number of crossings to count."""
        parameters = self._inner(views, run).get_params()
        sizes = [v for name, v in parameters.items() if name.endswith(("n_particles", "n_samples"))]
        return int(self.n_crossings or max(max(sizes, default=DEFAULT_CROSSINGS), Walkers.COUNT))

    def _note_flux(self, crossings: Crossings, process: Process, run: Run) -> Starts:
        """Set ``flux_`` and ``starts_``. Returns the starts as the process holds them."""
        self.flux_, self.flux_error_ = crossings.flux(process.dt)
        table = crossings.starts.table()
        points = table["states"]
        self.starts_ = as_plain_array(process.shown(points))
        if run.began_in_version == 1:
            return Starts(points, np.zeros(len(points), np.uint8))
        return Starts.of(points, table["walkers"])

    def _fit_from(self, starts: Starts, process: Process, views: Views, run: Run) -> Estimator:
        """The inner estimator, on tries that begin in these states."""
        start = Start(starts, process.vectorized, may_begin_in_target=True)
        tries = views.seen_as(replace(process, start=start))
        settings = {**views.settings, "initial": starts, "threshold": process.goal.threshold}
        fits = InnerFits(replace(tries, settings=settings), run, self.verbose)
        return fits.one(self._inner(views, run))
