"""``AutoEstimator``: hold the race, and tell what came of it."""

import math

from rareest._calibration import Choice, Racing
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_flag, check_number
from rareest.estimators._base import Estimator
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._entrant import Entrant
from rareest.model_selection._methods import method_for_tail, methods_for
from rareest.model_selection._pilot import check_reach
from rareest.model_selection._race import Race
from rareest.model_selection._version_1 import OldChoice
from rareest.models._views import ANY_MODEL, Views
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._sample import Result
from rareest.results.questions._fit import sample_of

SMALLEST_RTOL = 1e-100  # whose square is still a float
LEAST_TAIL_SIZE = 1000  # of the one run that serves a model with no threshold
OUT_OF_BUDGET = "The budget ran out first, so the answer is the best so far."


class AutoEstimator(Estimator):
    """Estimate to a given accuracy, with nothing to tune.

    The methods that suit the model race each other on equal, growing budgets: particles and
    splitting, on the score and on guides that they learn, and splitting and importance sampling
    on the inputs or the noise. The cheapest runs afresh to the accuracy. Since a missed route makes
    a value too low, a method that finds a clearly higher value overrules a cheaper one.

    Parameters
    ----------
    rtol : float, default=0.05
        The ``relative_error`` to reach: one standard deviation, so the 95% interval reaches
        about twice as far. For a model with no threshold, roughly that of the tail at 1e-10.
    costly : bool, default=False
        Set this if the model is slow, so that seconds may be spent to save one call. A static
        model then gets ``ActiveLearning``, and as needed ``LineSampling``, ``CrossEntropy`` and
        splitting. The same happens if ``max_calls`` is below 12,000 and there is no checkpoint.
        For a dynamic model it changes nothing, since that race counts only calls in any case.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    estimator_ : estimator
        The winner, with its size and any guide that it learned. It is not fitted.
    explanation_ : str
        What each method found and would cost, and the line of Python that runs the winner.
    evaluations_ : (inputs, outputs)
        Only if ``ActiveLearning`` ran: its calls, to give as ``known`` to a finer run of it.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.tandem_queue()
    >>> estimate = rareest.AutoEstimator(rtol=0.1, random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    _needs = ANY_MODEL
    estimator_: Estimator | None
    costly = False  # for a fit that was saved before there was such a parameter

    def __init__(
        self,
        *,
        rtol: float = 0.05,
        costly: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.rtol = rtol
        self.costly = costly
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        check_number("rtol", self.rtol, SMALLEST_RTOL)
        check_flag("costly", self.costly)

    def _simulate(self, views: Views, run: Run) -> Result:
        if not views.goal.is_stated:
            return self._whole_tail(views, run)
        if run.began_in_version == 1:
            return self._go_on_from_version_1(views, run)
        race = Race(views, run, float(self.rtol), bool(self.costly), self.verbose)
        with run.within_budget():
            race.hold()
        best = race.best_so_far()
        self.explanation_ = "\n".join(_account_of(race, best))
        if best is None:
            self.estimator_ = None
            return race.fits.leftover()
        self.estimator_ = best.sized(min(best.pilot.n, best.largest))
        for entrant in race.entrants:
            if entrant.evaluations is not None:
                self.evaluations_ = entrant.evaluations
        sample = best.pilot.sample.with_report(advice=_advice_of(race, best))
        return sample.with_doubts(*_doubts_of(race, best))

    def _method_in_words(self) -> str:
        winner = getattr(self, "estimator_", None)
        if winner is None:
            return "AutoEstimator"
        # A file may hold only the winner's repr.
        name = winner.partition("(")[0] if isinstance(winner, str) else type(winner).__name__
        return f"{name}, chosen by AutoEstimator"

    def _whole_tail(self, views: Views, run: Run) -> Result:
        """With no threshold there is nothing to race on, so one method runs."""
        method = methods_for(views)[0] if run.began_in_version == 1 else method_for_tail(views)
        wanted = Choice.TAIL_VARIANCE / self.rtol**2
        most = method.most(views)
        check_reach(wanted, most, method.size, self.rtol, run.budget)
        n = min(max(math.ceil(wanted), LEAST_TAIL_SIZE), most)
        self.estimator_ = method.sized(n, views)
        self.explanation_ = f"With no threshold, {method.call(n, views)} gives the whole tail."
        fits = InnerFits(views, run, self.verbose)
        with run.within_budget():
            return sample_of(fits.one(self.estimator_)).with_report(advice="lower rtol")
        return fits.leftover()

    def _go_on_from_version_1(self, views: Views, run: Run) -> Result:
        choice = OldChoice(views, run, float(self.rtol), self.verbose)
        with run.within_budget():
            choice.make()
        self.estimator_ = choice.estimator
        if run.shortfall:
            choice.notes.append(OUT_OF_BUDGET)
        self.explanation_ = "\n".join(choice.notes)
        return choice.sample or choice.fits.leftover()


def _call_of(entrant: Entrant, factor: int = 1) -> str:
    """The line of Python that runs the entrant at ``factor`` times its last size."""
    total = factor * entrant.pilot.n
    n_runs = math.ceil(total / entrant.largest)
    return entrant.method.call(math.ceil(total / n_runs), entrant.fits.views, n_runs)


def _advice_of(race: Race, best: Entrant) -> str:
    if race.run.shortfall is not None:
        return "raise the budget"
    return "lower rtol" if race.winner else f"try {_call_of(best, Racing.LARGER)}"


def _account_of(race: Race, best: Entrant | None) -> list[str]:
    """The lines of ``explanation_``."""
    lines = []
    for entrant in race.entrants:
        lines.append(entrant.pilot.summary(race.rtol))
        if entrant.dismissal is not None:
            lines.append(f"{entrant.method.name} was set aside: {entrant.dismissal}.")
        elif best is not None and best.overrules(entrant):
            lines.append(f"{entrant.method.name} was overruled by a higher value.")
    lines += race.withdrawals
    if race.run.shortfall is not None:
        lines.append(OUT_OF_BUDGET)
    elif race.winner is None:
        lines.append("No method reached rtol reliably, so the answer is the best of them.")
    if best is not None and best.method.learner is not None:
        lines.append("estimator_ holds the guide that won. The line below learns a new one.")
    if best is not None:
        lines.append(f"The answer is that of {best.method.name}. To run it: {_call_of(best)}")
    return lines


def _doubts_of(race: Race, best: Entrant) -> Doubts:
    """The doubts that the race raises, and that the answer's own sample cannot show."""
    if race.run.shortfall is not None or not best.pilot.is_trusted:
        return ()
    higher = max(race.entrants, key=lambda entrant: entrant.log_found)
    if higher.is_far_above(best) or higher.overrules(best):
        message = (
            f"{higher.method.name} found {math.exp(higher.lead_over(best)):.2g} times as much, so "
            f"a part of the event may be missing: try {_call_of(higher, Racing.LARGER)}"
        )
        return (Doubt(Code.UNCONFIRMED, message),)
    if best.dismissal is not None:
        message = (
            f"the other methods cannot confirm this value of {best.method.name}, since "
            f"{best.dismissal}: compare it with {_call_of(best, Racing.LARGER)}"
        )
        return (Doubt(Code.UNCONFIRMED, message),)
    if best.pilot.error > race.rtol:
        factor = math.ceil(2 * (best.pilot.error / race.rtol) ** 2)
        message = f"no method reached rtol={race.rtol:g}: try {_call_of(best, factor)}"
        return (Doubt(Code.RTOL_MISSED, message),)
    return ()
