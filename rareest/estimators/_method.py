"""An algorithm that runs on the model itself. This is where it is handed the view that it needs."""

from rareest._running import Run
from rareest.estimators._base import Estimator
from rareest.estimators._late_jumps import late_jump_doubts
from rareest.estimators._physical import verdict_doubts
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._views import Views
from rareest.results._sample import Result, WeightedSample


class Method(Estimator):
    """A subclass states its ``_needs``, and has a check and a run for each view among them.

    A run may let ``BudgetSpent`` pass. Its result is then an empty sample.
    """

    _is_base = True

    def _check_latent(self, latent: Latent) -> None:
        pass

    def _check_process(self, process: Process) -> None:
        pass

    def _run_latent(self, latent: Latent, run: Run) -> Result:
        raise NotImplementedError

    def _run_process(self, process: Process, run: Run) -> Result:
        raise NotImplementedError

    def _process_in(self, views: Views) -> Process | None:
        """The process view, if that is the one that it takes."""
        need = next(filter(views.meets, self._needs))
        return views.process if need.view is Process else None

    def _latent_in(self, views: Views) -> Latent:
        return views.latent(shows_paths=bool(getattr(self, "store_paths", False)))

    def _check(self, views: Views) -> None:
        if (process := self._process_in(views)) is None:
            self._check_latent(self._latent_in(views))
        else:
            self._check_process(process)

    def _simulate(self, views: Views, run: Run) -> Result:
        with run.within_budget():
            if (process := self._process_in(views)) is None:
                latent = self._latent_in(views)
                result = self._run_latent(latent, run)
                return result.with_doubts(*verdict_doubts(latent, result))
            result = self._run_process(process, run)
            return result.with_doubts(*late_jump_doubts(process, result))
        return WeightedSample.empty(views.goal.has_score)
