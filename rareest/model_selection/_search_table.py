"""From the runs of a search's candidates to verdicts, and to ``cv_results_``."""

import math
from typing import Any

import numpy as np

from rareest._typing import Array
from rareest.estimators._base import Estimator
from rareest.estimators._fitted import Fitted
from rareest.estimators._inner_fit import Outcome
from rareest.model_selection._ranking import TIERS, Evidence, Verdict, judge
from rareest.results._error_bars import estimate_of
from rareest.results.questions._fit import result_of


def summary_of(fit: Estimator) -> Fitted:
    """All that is kept of a candidate's run."""
    estimate = estimate_of(result_of(fit))
    summary = {
        "calls": estimate.n_calls,
        "value": estimate.value,
        "log_value": estimate.log_value,
        "relative_error": estimate.relative_error,
        "reliable": estimate.reliable,
    }
    return Fitted(None, summary)


def first_failed(outcomes: list[Outcome]) -> Outcome | None:
    return next((outcome for outcome in outcomes if outcome.failure), None)


def verdicts_on(runs: list[list[Outcome]], cost: str) -> list[Verdict]:
    """One for each candidate. ``cost`` is the name of the column that a run is charged for."""
    verdicts: dict[int, Verdict] = {}
    evidence: dict[int, Evidence] = {}
    for k, own in enumerate(runs):
        if not own:
            verdicts[k] = Verdict("not run")
        elif (failed := first_failed(own)) is not None:
            verdicts[k] = Verdict(f"failed: {failed.failure}")
        else:
            evidence[k] = Evidence(
                log_values=_column(own, "log_value"),
                relative_errors=_column(own, "relative_error"),
                reliable=_column(own, "reliable"),
                costs=_column(own, cost),
            )
    verdicts.update(zip(evidence, judge(list(evidence.values())), strict=True))
    return [verdicts[k] for k in range(len(runs))]


def table_of(
    params: list[dict[str, Any]],
    runs: list[list[Outcome]],
    verdicts: list[Verdict],
    ranking: list[int],
    n_runs: int,
    cost: str,
) -> dict[str, Any]:
    """``cv_results_``, with scikit-learn's names: a split is one run, and a score an efficiency."""

    def over_runs(reduce: Any, name: str) -> Any:
        return np.array([reduce(_column(own, name)) if own else math.nan for own in runs])

    splits = np.full((len(runs), n_runs), math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, own in zip(splits, runs, strict=True):
            row[: len(own)] = -np.log(_column(own, "relative_error") ** 2 * _column(own, cost))
        spread = splits.std(axis=1)
    is_judged = np.array([verdict.status in TIERS for verdict in verdicts])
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


def _column(outcomes: list[Outcome], name: str) -> Array:
    rows = [{"seconds": outcome.seconds, **outcome.fitted.attributes} for outcome in outcomes]
    return np.array([row.get(name, math.nan) for row in rows], float)
