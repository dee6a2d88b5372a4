"""A search over an estimator's parameters, in the manner of scikit-learn's GridSearchCV."""

import math
import warnings
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid

from rareest._pickling import cloned
from rareest._running import Run
from rareest._storage.tables import write_csv
from rareest._typing import FilePath, Seed
from rareest._validation import check_choice, check_count, check_memory
from rareest.estimators._base import Estimator, can_serve, validate
from rareest.estimators._inner_fit import Outcome
from rareest.estimators._inner_fits import InnerFits
from rareest.estimators._wrapper import Wrapper
from rareest.model_selection._ranking import order
from rareest.model_selection._search_table import first_failed, summary_of, table_of, verdicts_on
from rareest.models._views import Views
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._fit import result_of

OUTCOME_BYTES = 1000.0  # for what is kept of one run


class GridSearch(Wrapper):
    """Try every combination of parameters, and answer from a fresh run of the most efficient.

    Efficiency is ``-log(relative variance * cost)``. A candidate cannot win if it has no hits, or
    if a reliable one finds significantly more than it does. One whose runs are mostly unreliable
    wins only if all are.

    Parameters
    ----------
    estimator : estimator
        It is cloned for each candidate, and gives the parameters that the grid does not set.
    param_grid : dict or list of dicts
        As for ``sklearn.model_selection.ParameterGrid``, with nested names such as
        ``potential__alpha``.
    n_runs : int, default=10
        Independent runs of each candidate.
    cost : {"calls", "seconds"}, default="calls"
        What a run is charged for.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``. ``n_jobs`` spreads the runs, and budgets hold for them all.

    Attributes
    ----------
    best_params_ : dict or None
        The winner's parameters, or None if no candidate had a hit.
    best_index_ : int or None
        The winner's row in ``cv_results_``.
    best_score_ : float
        The winner's efficiency, or -inf if there is no winner.
    best_estimator_ : estimator
        The winner, fitted afresh. The search answers questions from it, but its own ``n_calls``
        include the search.
    cv_results_ : dict of arrays
        A row for each candidate, ready for ``pandas.DataFrame``. Its ``status`` is "ok", or says
        why the candidate was set aside. docs/tuning.md lists the columns.

    Examples
    --------
    >>> import rareest
    >>> particles = rareest.InteractingParticles(potential=rareest.IncrementPotential())
    >>> grid = {"potential__alpha": [0.5, 1.4, 3.0]}
    >>> search = rareest.GridSearch(particles, grid, random_state=0)
    >>> search.fit(rareest.problems.gaussian_walk()).best_params_
    {'potential__alpha': 1.4}
    """

    estimator: Estimator

    def __init__(
        self,
        estimator: Estimator,
        param_grid: Any,
        *,
        n_runs: int = 10,
        cost: str = "calls",
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.n_runs = n_runs
        self.cost = cost
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def to_dataframe(self) -> Any:
        """Give ``cv_results_`` as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each candidate.
        """
        import pandas

        result_of(self)  # which refuses a search that is not fitted
        return pandas.DataFrame(self.cv_results_)

    def to_csv(self, path: FilePath) -> None:
        """Write ``cv_results_`` as comma-separated text with a header row.

        Parameters
        ----------
        path : str or path-like
            The file is replaced in one step, or not at all.
        """
        result_of(self)  # which refuses a search that is not fitted
        write_csv(path, self.cv_results_)

    def _candidate(self, params: dict[str, Any]) -> Estimator:
        try:
            return clone(self.estimator).set_params(**cloned(params))
        except AttributeError as error:
            raise ValueError(
                f"param_grid sets {list(params)}, but one of these belongs to something that "
                'has no parameters, such as potential="auto": start from '
                "potential=IncrementPotential(), say"
            ) from error

    def _wrapped(self) -> list[Estimator]:
        return self._candidates

    def _check(self, views: Views) -> None:
        self._check_wrapped()
        n_runs = check_count("n_runs", self.n_runs)
        check_choice("cost", self.cost, ("calls", "seconds"))
        grid = ParameterGrid(self.param_grid)
        what = f"n_runs={n_runs:,} of each of the {len(grid):,} candidates in param_grid"
        check_memory(OUTCOME_BYTES * n_runs * len(grid), what)
        if not len(grid):
            raise ValueError("param_grid is empty")
        if fixed := {"random_state", "checkpoint"} & {name for params in grid for name in params}:
            raise ValueError(f"param_grid cannot set {fixed.pop()}: the search does")
        self._candidates = list(map(self._candidate, grid))
        if not can_serve(type(self.estimator), views):
            validate(self.estimator, views)  # for its message on why not
        if not views.goal.is_stated:
            raise ValueError("the search ranks by the error of estimate(), so it needs a threshold")

    def _simulate(self, views: Views, run: Run) -> Result:
        fits = InnerFits(views, run, self.verbose)
        runs = self._try_candidates(fits)
        verdicts = verdicts_on(runs, self.cost)
        ranking = order(verdicts)
        params = list(ParameterGrid(self.param_grid))
        self.cv_results_ = table_of(params, runs, verdicts, ranking, int(self.n_runs), self.cost)
        _report_failures(runs)

        best = ranking[0]
        has_won = verdicts[best].efficiency > -math.inf
        self.best_index_ = best if has_won else None
        self.best_params_ = params[best] if has_won else None
        self.best_score_ = verdicts[best].efficiency
        if run.shortfall is None:
            with run.within_budget():
                run.report("the final run")
                self.best_estimator_ = fits.one(self._candidates[best], key=best)
                return result_of(self.best_estimator_)
        return WeightedSample.empty(views.goal.has_score)

    def _try_candidates(self, fits: InnerFits) -> list[list[Outcome]]:
        """The runs of each candidate, made in rounds so that a budget cuts all short alike."""
        candidates = self._candidates
        n_runs = int(self.n_runs)
        outcomes: list[dict[int, Outcome]] = [{} for _ in candidates]
        with fits.run.within_budget():
            finished = fits.each(candidates, n_runs, summary_of, tolerant=True)
            for count, (number, outcome) in enumerate(finished, 1):
                split, candidate = divmod(number, len(candidates))
                outcomes[candidate][split] = outcome
                fits.run.report(f"run {count} of {n_runs * len(candidates)}")
        return [[found[split] for split in sorted(found)] for found in outcomes]


def _report_failures(runs: list[list[Outcome]]) -> None:
    """Warn if some candidates failed, and raise if all did."""
    failed = [outcome for outcome in map(first_failed, runs) if outcome is not None]
    if len(failed) == len(runs):
        error = failed[0].error or ValueError(failed[0].failure)
        error.add_note("every candidate of the search failed")
        raise error
    if failed:
        warnings.warn(
            f"{len(failed)} of {len(runs)} candidates failed; cv_results_['status'] has each "
            f"reason. The first: {failed[0].failure}",
            FitFailedWarning,
            stacklevel=5,
        )
