"""The rows of docs/validation.csv: one estimator's replicates on one problem each."""

import csv

import _report
import numpy as np
from _study import describe, study

PATH = _report.DOCS / "validation.csv"
PROBABILITY = "probability"
LABELS = ["section", "estimator", "settings", "problem", "question"]


def row_of(found, estimator, settings, problem, question=PROBABILITY):
    """Errors are relative to the truth. Counts stand in the place of rates, so that rows pool."""
    n_runs = len(found.ratio)
    real_error = found.ratio.std(ddof=1) if n_runs > 1 else np.nan
    claimed = found.error[np.isfinite(found.error)]
    return {
        "estimator": estimator,
        "settings": settings,
        "problem": problem,
        "question": question,
        "runs": n_runs,
        "covered": int(found.covered.sum()),
        "flagged": int(np.sum(~found.reliable)),
        "unflagged_misses": int(np.sum(found.reliable & ~found.covered)),
        "bias": f"{found.ratio.mean() - 1:.3g}",
        "bias_error": f"{real_error / np.sqrt(n_runs):.2g}",
        "real_error": f"{real_error:.3g}",
        "claimed_error": f"{np.sqrt(np.mean(claimed**2)) if len(claimed) else np.nan:.3g}",
        "mean_calls": round(found.calls.mean()),
        "median_calls": round(np.median(found.calls)),
        "median_seconds": f"{np.median(found.seconds):.2g}",
    }


def measure(estimator, problem, model, runs, question=PROBABILITY, ask=None, truth=None):
    """``ask`` puts the ``question`` to a fitted estimator."""
    name, _, settings = describe(estimator).removesuffix(")").partition("(")
    return row_of(study(estimator, model, runs, truth, ask), name, settings, problem, question)


def measure_each(estimator, models, runs):
    for problem, model in models.items():
        yield measure(estimator, problem, model, runs)


def _number(text):
    return int(text) if text.isdigit() else float(text)


def read():
    if not PATH.exists():
        return []
    with PATH.open(encoding="utf-8", newline="") as file:
        return [
            {key: text if key in LABELS else _number(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def replace(section, rows):
    """The rows of the other sections stay."""
    rows = [{"section": section, "seed": _report.settings.seed} | row for row in rows]
    rows += [row for row in read() if row["section"] != section]
    with PATH.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: row["section"]))
