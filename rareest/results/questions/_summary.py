"""A short report on a fit."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np

from rareest._names import label_of
from rareest.results._error_bars import estimate_of, mean_of
from rareest.results._estimate import Estimate, as_text, number_from_log
from rareest.results._input_laws import Geometry, InputLaws
from rareest.results._sample import Event, Result, WeightedSample
from rareest.results.questions._sensitivity import MOMENTS, LogDensityDerivatives, NoSensitivity

N_INPUTS = 10  # that are listed
N_REGIONS = 8  # whose shares are listed, which fills a line
WIDTH = 100  # of the text

Facts = list[tuple[str, str]]


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints as text, and shows as tables in a notebook.

    Attributes
    ----------
    facts : list of (str, str)
        The answer, how it was got, and what to doubt.
    inputs : list of list of str
        A header, and a row for each input that matters. It is empty unless the model is static.
    note : str
        What the columns of that table mean.
    """

    facts: list[tuple[str, str]]
    inputs: list[list[str]]
    note: str

    def __repr__(self) -> str:
        width = max(len(name) for name, _ in self.facts) + 2
        indent = " " * width
        lines = [
            textwrap.fill(text, WIDTH, initial_indent=name.ljust(width), subsequent_indent=indent)
            for name, text in self.facts
        ]
        if self.inputs:
            lines += ["", *_aligned(self.inputs), "", textwrap.fill(self.note, WIDTH)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = "".join(_html_row(list(fact), "td") for fact in self.facts)
        body = f"<table>{facts}</table>"
        if self.inputs:
            header, *rows = self.inputs
            table = _html_row(header, "th") + "".join(_html_row(cells, "td") for cells in rows)
            body += f"<table>{table}</table><p>{html.escape(self.note)}</p>"
        # The classes keep a notebook from reading a dollar sign as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _aligned(table: list[list[str]]) -> list[str]:
    """Lines of text, with the first column flush left and the others flush right."""
    name_width, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return [
        "  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in table
    ]


def _html_row(cells: list[str], tag: str) -> str:
    name, *rest = map(html.escape, cells)
    others = "".join(f'<{tag} style="text-align:left">{cell}</{tag}>' for cell in rest)
    return f'<tr><th style="text-align:left">{name}</th>{others}</tr>'


def summary_of(result: Result, method: str, derived: Facts) -> Summary:
    """``derived`` are answers that the estimator makes from the result, and that come first."""
    facts = _facts_of_run(result, method, derived)
    inputs = result.report.inputs
    if inputs is None or (geometry := inputs.geometry) is None:
        return Summary(facts, [], "")

    event = result.report.event_in_words()
    if len(geometry.shares) > 1:
        facts.append(("Regions", f"{len(geometry.shares)}, {_shares(geometry)} of {event}"))
    note = (
        f"The design point is the likeliest point of {event}. An importance is positive if a "
        "higher value leads there, and their squares sum to 1."
    )
    if isinstance(result, WeightedSample):
        note += (
            " The last columns give the sensitivity: the change in ln P if that moment rises by a "
            "tenth of the input's std."
        )
    return Summary(facts, _input_table(result, inputs.laws, geometry), note)


def _shares(geometry: Geometry) -> str:
    shares = geometry.shares
    if len(shares) > N_REGIONS:
        return f"each with {shares.min():.0%} to {shares.max():.0%}"
    return "with " + ", ".join(f"{share:.0%}" for share in shares)


def _facts_of_run(result: Result, method: str, derived: Facts) -> Facts:
    report = result.report
    if isinstance(result, WeightedSample) and result.scores is not None and not result.has_event:
        facts = [("Answer", "the model has no threshold: ask for tail() or tail_quantile(p)")]
        doubts = [doubt.message for doubt in report.doubts]
    else:
        estimate = estimate_of(result)
        facts = derived + _facts_of_answer(estimate, result)
        doubts = list(estimate.warnings)
    if report.event is not None:
        facts.append(("Event", report.event))
    facts.append(("Method", f"{method}, in {report.n_calls:,} model calls"))
    if report.failed_share:
        facts.append(("Failed calls", f"{report.failed_share:.2%} of the answer rests on them"))
    facts.append(("Reliable", "NO" if doubts else "yes"))
    return facts + [("Doubt", doubt) for doubt in doubts]


def _facts_of_answer(estimate: Estimate, result: Result) -> Facts:
    is_constant = isinstance(result, WeightedSample) and result.scores is None
    if is_constant:
        name = "Constant"
    elif result.report.is_margin:
        name = "Probability of failure, g ≤ 0"
    else:
        name = result.report.quantity.capitalize()

    has_interval = isinstance(result, WeightedSample) or np.isfinite(estimate.relative_error)
    if has_interval:
        value, interval = as_text(estimate)
        facts = [(name, value), ("95% interval", interval)]
    else:
        facts = [(name, number_from_log(estimate.log_value))]

    if result.report.inputs is not None and not is_constant:
        index = f"{estimate.reliability_index:.3f}"
        if has_interval:
            low, high = estimate.reliability_interval()
            index += f", in [{low:.3f}, {high:.3f}]"
        facts.append(("Reliability index", index))
    if estimate.value == 1 and not is_constant and not result.report.is_margin:
        hint = "every case is in the event: for a low value, negate the score and the threshold"
        facts.append(("Note", hint))
    return facts


def _input_table(result: Result, laws: InputLaws, geometry: Geometry) -> list[list[str]]:
    """A header, and a row for each of the inputs that matter most."""
    sizes = geometry.factors
    stretch = result.stretch() if isinstance(result, WeightedSample) else None
    if stretch is not None and not geometry.is_one_sided:  # then the factors cancel
        sizes = stretch
    columns = np.argsort(-np.abs(sizes), kind="stable")[:N_INPUTS]

    header = ["input", "design point", "importance"]
    rows = []
    for j in columns:
        factor = f"{geometry.factors[j]:+.2f}" if geometry.is_one_sided else "varies"
        rows.append([label_of(laws.keys[j]), f"{geometry.points[0, j]:.4g}", factor])
    if isinstance(result, WeightedSample):
        header += [f"to its {moment}" for moment in MOMENTS]
        event = result.usable(result.event())
        derivatives = LogDensityDerivatives(laws, result.states.final(event.entries))
        for j, row in zip(columns, rows, strict=True):
            row += [_change(result, event, derivatives, j, moment) for moment in MOMENTS]
    return [header, *rows]


def _change(
    sample: WeightedSample,
    event: Event,
    derivatives: LogDensityDerivatives,
    column: int,
    moment: str,
) -> str:
    """The change in log P if the moment rises by a tenth of the input's std; "" if unknown."""
    try:
        values = derivatives.per_std(column, moment) / 10
    except NoSensitivity:
        return ""
    mean = mean_of(sample, event, values).interval
    return f"{mean.value:+.3f} ± {mean.standard_error:.3f}"
