"""A short report on a fit."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np

from rareest._names import label_of
from rareest.results._error_bars import estimate_of, mean_of
from rareest.results._estimate import Estimate, number_from_log
from rareest.results._input_laws import InputFacts
from rareest.results._sample import Result, WeightedSample
from rareest.results.questions._sensitivity import DensitySlopes, NoSensitivity, spread_of_input

N_INPUTS = 10  # that are listed
WIDTH = 100  # of the text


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
        indent = max(len(name) for name, _ in self.facts) + 2
        lines = [
            textwrap.fill(
                text, WIDTH, initial_indent=name.ljust(indent), subsequent_indent=" " * indent
            )
            for name, text in self.facts
        ]
        if self.inputs:
            first, *widths = (max(map(len, column)) for column in zip(*self.inputs, strict=True))
            lines.append("")
            for name, *cells in self.inputs:
                lines.append(
                    "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
                )
            lines += ["", textwrap.fill(self.note, WIDTH)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            name, *rest = map(html.escape, cells)
            others = "".join(f'<{tag} style="text-align:left">{cell}</{tag}>' for cell in rest)
            return f'<tr><th style="text-align:left">{name}</th>{others}</tr>'

        parts = ["<table>", *(row(list(fact), "td") for fact in self.facts), "</table>"]
        if self.inputs:
            header, *rows = self.inputs
            parts += [
                "<table>",
                row(header, "th"),
                *(row(cells, "td") for cells in rows),
                "</table>",
            ]
            parts.append(f"<p>{html.escape(self.note)}</p>")
        # The classes keep a notebook from reading a dollar sign as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def summary_of(result: Result, method: str) -> Summary:
    report = result.report
    event = "failure" if report.is_margin else "the event"
    facts = []
    doubts = [doubt.message for doubt in report.doubts]
    if not isinstance(result, WeightedSample) or result.scores is None or result.has_event:
        estimate = estimate_of(result)
        doubts = list(estimate.warnings)
        facts += _answer(estimate, result)
    else:
        facts.append(("Answer", "the model has no threshold: ask for tail() or tail_quantile(p)"))
    facts.append(("Method", f"{method}, in {report.n_calls:,} model calls"))
    if report.failed_share:
        facts.append(("Failed calls", f"{report.failed_share:.2%} of the answer rests on them"))
    facts.append(("Reliable", "NO" if doubts else "yes"))
    facts += [("Doubt", doubt) for doubt in doubts]

    geometry = None if report.inputs is None else report.inputs.geometry
    if report.inputs is None or geometry is None:
        return Summary(facts, [], "")
    if len(geometry.shares) > 1:
        shares = ", ".join(f"{share:.0%}" for share in geometry.shares)
        facts.append(("Regions", f"{len(geometry.shares)}, with {shares} of {event}"))
    note = (
        f"The design point is the likeliest point of {event}. An importance is positive if a "
        "higher value leads there, and their squares sum to 1."
    )
    if isinstance(result, WeightedSample):
        note += (
            " The last columns give the change in log P if that moment rises by a tenth of the "
            "input's std."
        )
    return Summary(facts, _input_table(result, report.inputs), note)


def _answer(estimate: Estimate, result: Result) -> list[tuple[str, str]]:
    name = "Probability of failure, g ≤ 0" if result.report.is_margin else "Probability"
    is_constant = isinstance(result, WeightedSample) and result.scores is None
    facts = [("Constant" if is_constant else name, number_from_log(estimate.log_value))]
    has_interval = isinstance(result, WeightedSample) or np.isfinite(estimate.relative_error)
    if has_interval:
        error, _, interval = str(estimate).partition(", 95% interval ")
        facts[0] = facts[0][0], error
        facts.append(("95% interval", interval[: interval.index("]") + 1]))
    if result.report.inputs is not None and not is_constant:
        low, high = estimate.reliability_interval()
        within = f", in [{low:.3f}, {high:.3f}]" * bool(has_interval)
        facts.append(("Reliability index", f"{estimate.reliability_index:.3f}{within}"))
    return facts


def _input_table(result: Result, inputs: InputFacts) -> list[list[str]]:
    geometry = inputs.geometry
    assert geometry is not None
    sizes = np.abs(geometry.factors)
    header = ["input", "design point", "importance"]
    if isinstance(result, WeightedSample):
        header += ["mean", "std"]
        event = result.usable(result.event())
        slopes = DensitySlopes(inputs.laws, result.states.final(event.entries))
        if (
            result.influence is not None
            and result.influence.stretch is not None
            and not geometry.is_one_sided
        ):
            sizes = np.abs(result.influence.stretch)

    def change(column: int, moment: str) -> str:
        assert isinstance(result, WeightedSample)
        try:
            values = slopes(column, moment) * spread_of_input(inputs.laws, column) / 10
        except NoSensitivity:
            return ""
        mean = mean_of(result, event, values).interval
        return f"{mean.value:+.3f} ± {mean.standard_error:.3f}"

    table = [header]
    for j in np.argsort(-sizes, kind="stable")[:N_INPUTS]:
        factor = f"{geometry.factors[j]:+.2f}" if geometry.is_one_sided else "varies"
        cells = [label_of(inputs.laws.keys[j]), f"{geometry.points[0, j]:.4g}", factor]
        table.append(cells + [change(j, moment) for moment in header[3:]])
    return table
