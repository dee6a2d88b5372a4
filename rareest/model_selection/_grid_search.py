"""A search over an estimator's parameters, in the manner of scikit-learn's GridSearchCV."""

import math
import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid

from rareest._pickling import cloned
from rareest._running import Run
from rareest._storage.tables import write_csv
from rareest._typing import FilePath, Seed
from rareest._validation import check_choice, check_count, check_memory
from rareest.estimators._base import Estimator
from rareest.model_selection._inner import InnerFits, Outcome, _Wrapper
from rareest.model_selection._ranking import Evidence, Verdict, judge, order
from rareest.results._sample import WeightedSample

OUTCOME_BYTES = 1000.0


class GridSearch(_Wrapper):
    """Try every combination of parameters, and answer from a fresh run of the most efficient.

    Efficiency is -log(relative variance * cost). A candidate cannot win if it has no hits, or
    if a reliable one finds significantly more than it does; and one whose runs are mostly
    unreliable wins only if all are.

    Parameters
    ----------
    estimator : estimator
        The parameters that the grid does not set.
    param_grid : dict or list of dicts
        As for ``sklearn.model_selection.ParameterGrid``, with nested names such as
        ``potential__alpha``.
    n_runs : int
        Independent runs of each candidate.
    cost : {"calls", "seconds"}
        What a run is charged for.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``. ``n_jobs`` spreads the runs, and budgets hold for them all.

    Attributes
    ----------
    best_params_, best_index_, best_score_
        The winner and its efficiency. If nothing had a hit: None, None and -inf.
    best_estimator_ : estimator
        The winner, fitted afresh. The search answers questions from it, but its own ``n_calls``
        include the search.
    cv_results_ : dict of arrays
        A row for each candidate, ready for ``pandas.DataFrame``. Its ``status`` is "ok", or says
        why the candidate was set aside. docs/tuning.md lists the columns.
    """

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
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def to_dataframe(self) -> Any:
        """``cv_results_`` as a ``pandas.DataFrame``."""
        import pandas

        self._require_fit()
        return pandas.DataFrame(self.cv_results_)

    def to_csv(self, path: FilePath) -> None:
        """Write ``cv_results_`` as comma-separated text with a header row."""
        self._require_fit()
        write_csv(path, self.cv_results_)

    def _candidates(self) -> list[tuple[dict[str, Any], Estimator]]:
        candidates = []
        for params in ParameterGrid(self.param_grid):
            if fixed := {"random_state", "checkpoint"} & set(params):
                raise ValueError(f"param_grid cannot set {fixed.pop()}: the search does")
            try:
                estimator = clone(self.estimator).set_params(**cloned(params))
            except AttributeError as error:
                raise ValueError(
                    f"param_grid sets {list(params)}, but one of these belongs to something that "
                    'has no parameters, such as potential="auto": start from '
                    "potential=IncrementPotential(), say"
                ) from error
            candidates.append((params, estimator))
        return candidates

    def _wrapped(self) -> list[Estimator]:
        return [estimator for _, estimator in self._candidates()]

    def _check(self, model: Any) -> None:
        self._check_wrapped()
        n_runs = check_count("n_runs", self.n_runs)
        check_choice("cost", self.cost, ("calls", "seconds"))
        n_candidates = len(ParameterGrid(self.param_grid))
        what = f"n_runs={n_runs:,} of each of the {n_candidates:,} candidates in param_grid"
        check_memory(OUTCOME_BYTES * n_runs * n_candidates, what)
        if not self._candidates():
            raise ValueError("param_grid is empty")
        if not self.estimator._can_serve(model):
            self.estimator._validate(model)
        if not model._has_answer:
            raise ValueError("the search ranks by the error of estimate(), so it needs a threshold")

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        fits = InnerFits(model, run, self.verbose)
        candidates, n = self._candidates(), int(self.n_runs)
        outcomes: list[dict[int, Outcome]] = [{} for _ in candidates]
        with run.within_budget():
            # Round by round, so that a budget cuts all candidates short alike.
            finished = fits.each([e for _, e in candidates], n, _summary, tolerant=True)
            for count, (index, outcome) in enumerate(finished):
                split, candidate = divmod(index, len(candidates))
                outcomes[candidate][split] = outcome
                run.report(f"run {count + 1} of {n * len(candidates)}")
        runs = [[found[split] for split in sorted(found)] for found in outcomes]
        verdicts = self._judge(runs)
        ranking, params = order(verdicts), [params for params, _ in candidates]
        self.cv_results_ = _table(params, runs, verdicts, ranking, n, self.cost)
        _report_failures(runs)

        best = ranking[0]
        has_won = verdicts[best].efficiency > -math.inf
        self.best_index_ = best if has_won else None
        self.best_params_ = params[best] if has_won else None
        self.best_score_ = verdicts[best].efficiency
        if run.shortfall is None:
            with run.within_budget():
                run.report("the final run")
                self.best_estimator_ = fits.one(candidates[best][1], key=best)
                return self.best_estimator_._sample
        return WeightedSample.empty(hasattr(model, "score"))

    def _judge(self, runs: list[list[Outcome]]) -> list[Verdict]:
        failures = [next((o.failure for o in own if o.failure), None) for own in runs]
        evidence = {
            k: Evidence(
                *(
                    _column(own, name)
                    for name in ("log_value", "relative_error", "reliable", self.cost)
                )
            )
            for k, own in enumerate(runs)
            if own and not failures[k]
        }
        verdicts = dict(zip(evidence, judge(list(evidence.values())), strict=True))
        return [
            verdicts.get(k) or Verdict(f"failed: {failure}" if failure else "not run")
            for k, failure in enumerate(failures)
        ]


def _summary(fit: Estimator) -> dict[str, Any]:
    estimate = fit._estimate(None)
    names = ("value", "log_value", "relative_error", "reliable")
    return {"calls": estimate.n_calls, **{name: getattr(estimate, name) for name in names}}


def _column(outcomes: list[Outcome], name: str) -> Any:
    return np.array(
        [{"seconds": o.seconds, **o.fitted}.get(name, math.nan) for o in outcomes], float
    )


def _table(
    params: list[dict[str, Any]],
    runs: list[list[Outcome]],
    verdicts: list[Verdict],
    ranking: list[int],
    n_runs: int,
    cost: str,
) -> dict[str, Any]:
    def over_runs(reduce: Any, name: str) -> Any:
        return np.array([reduce(_column(own, name)) if own else math.nan for own in runs])

    splits = np.full((len(runs), n_runs), math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, own in zip(splits, runs, strict=True):
            row[: len(own)] = -np.log(_column(own, "relative_error") ** 2 * _column(own, cost))
        spread = splits.std(axis=1)
    is_judged = np.array([v.status in ("ok", "unreliable", "too low", "no hits") for v in verdicts])
    efficiency = np.where(is_judged, [verdict.efficiency for verdict in verdicts], math.nan)
    # The score must put the winner first, so those of a lower tier than the winner's get none.
    set_aside = is_judged & [v.status != verdicts[ranking[0]].status for v in verdicts]
    names = sorted({name for one in params for name in one})
    return {
        "params": params,
        **{
            f"param_{k}": np.fromiter((p.get(k) for p in params), object, len(params))
            for k in names
        },
        "rank_test_score": np.argsort(ranking) + 1,
        "mean_test_score": np.where(set_aside, -math.inf, efficiency),
        "std_test_score": spread,
        "status": [verdict.status for verdict in verdicts],
        "efficiency": efficiency,
        "relative_variance": np.array([verdict.relative_variance for verdict in verdicts]),
        "mean_value": over_runs(np.mean, "value"),
        "share_reliable": over_runs(np.mean, "reliable"),
        "mean_calls": over_runs(np.mean, "calls"),
        "mean_fit_time": over_runs(np.mean, "seconds"),
        "std_fit_time": over_runs(np.std, "seconds"),
        **{f"split{k}_test_score": column for k, column in enumerate(splits.T)},
    }


def _report_failures(runs: list[list[Outcome]]) -> None:
    failed = [found for own in runs if (found := next((o for o in own if o.failure), None))]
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
