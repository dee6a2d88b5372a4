"""An algorithm that runs on the model itself. This is where it is handed the view that it needs."""

from rareest._running import Run
from rareest._typing import Array
from rareest.estimators._base import Estimator
from rareest.estimators._late_jumps import late_jump_doubts
from rareest.estimators._physical import verdict_doubts, with_failures
from rareest.estimators._real_time import in_real_time
from rareest.estimators._sizes import Sizes, advice_on, guessed_decades
from rareest.estimators.scouting._look_beyond import looked_beyond
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._scoring import WithMargins
from rareest.models._systems import spreads_of
from rareest.models._views import Views
from rareest.results._sample import Result, WeightedSample

N_MEASURED = 100  # draws, which give the spread of each margin to about 12%


class Method(Estimator):
    """The base of the algorithms, as against the estimators that wrap another.

    A subclass states its ``_needs``, and has a check and a run for each view among them. A run may
    let ``BudgetSpent`` pass, and its result is then an empty sample.
    """

    _is_base = True
    _balances_units = False  # it steers by a system's margins, each divided by its spread
    _sends_scouts = False  # it follows the score, so a static run then looks for other regions
    _grows_with_depth = True  # a run of a given size takes more calls for a rarer event
    _may_lose_regions = False  # it can drop a region without any trace in its error bar

    def _check_latent(self, latent: Latent) -> None:
        pass

    def _check_process(self, process: Process) -> None:
        pass

    def _run_latent(self, latent: Latent, run: Run) -> Result:
        raise NotImplementedError

    def _run_process(self, process: Process, run: Run) -> Result:
        raise NotImplementedError

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        """Parameters with which a run would fit, as far as the ``result`` of this one tells."""
        return {}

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
        process = self._process_in(views)
        view = self._latent_in(views) if process is None else process
        result: Result = WeightedSample.empty(views.goal.has_score)
        with run.within_budget():
            if isinstance(view, Latent):
                result = self._simulate_latent(view, run, views.must_mend)
            else:
                result = in_real_time(self._run_process(view, run), view)
                result = result.with_doubts(*late_jump_doubts(view, result))
        self._advise_on_size(view, result, run)
        return result

    def _advise_on_size(self, view: Latent | Process, result: Result, run: Run) -> None:
        """If ``max_calls`` ended a run that cannot be resumed, say what size would have fitted."""
        if run.shortfall is None or "max_calls" not in run.shortfall or run.checkpoint is not None:
            return
        decades = guessed_decades(result)
        if sizes := self._sizes_within(run.budget.max_calls, view, decades, result):
            advice = advice_on(sizes, decades if self._grows_with_depth else None)
            run.shortfall += f". {advice}"

    def _simulate_latent(self, latent: Latent, run: Run, must_mend: bool) -> Result:
        if self._balances_units and latent.is_system and run.began_in_version > 1:
            latent = latent.changed(units=run.keep(_units_of_margins, latent, run))
        result = self._run_latent(latent, run)
        late_failures = run.late_failures()  # before the scouts' calls dilute it
        if self._sends_scouts and isinstance(result, WeightedSample) and run.shortfall is None:
            with run.within_budget():
                result = looked_beyond(result, latent, run, self._may_lose_regions, must_mend)
        result = with_failures(result, latent, late_failures)
        return result.with_doubts(*verdict_doubts(latent, result))


def _units_of_margins(latent: Latent, run: Run) -> list[Array]:
    _, *margins = run.evaluate(WithMargins(latent), latent.inputs.draw(N_MEASURED, run.stream))
    return spreads_of(margins)
