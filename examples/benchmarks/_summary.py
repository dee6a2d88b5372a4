"""The tables and the picture of docs/validation.md, from the rows of docs/validation.csv."""

from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from _evidence import PROBABILITY, read
from _reliability import RELIABILITY
from _report import DOCS, header, row
from scipy import stats

LEAST_RUNS = 100  # behind any rate that is shown
IDEAL = 0.05  # the share of runs that a 95% interval misses
SURPRISING = 0.005  # so that about one sound row in 200 is listed among the losses
OFTEN_FLAGGED = 0.25
PEER = "OpenTURNS"
COSTLY = "AutoEstimator(costly=True)"


def _total(rows, column):
    return sum(each[column] for each in rows)


def _rate(rows, column):
    runs = _total(rows, "runs")
    return f"{_total(rows, column) / runs:.1%}" if runs >= LEAST_RUNS else ""


def _misses(each):
    return each["unflagged_misses"] / each["runs"]


def _grouped(rows, key):
    groups = defaultdict(list)
    for each in rows:
        groups[key(each)].append(each)
    return dict(sorted(groups.items()))


def _ours():
    """Without the runs that were spoiled on purpose."""
    return [each for each in read() if each["estimator"] != PEER and each["section"] != "mistuned"]


def _name(each):
    return COSTLY if "costly=True" in each["settings"] else each["estimator"]


def _by_estimator():
    """Each with the question that it is for."""
    own = {"SteadyState", "TransitionRate"}
    rows = [each for each in _ours() if each["question"] == PROBABILITY or _name(each) in own]
    return _grouped(rows, _name)


RATES = "problems | runs | coverage | flagged | unflagged misses | worst case"


def _rates(rows):
    worst = max((each for each in rows if each["runs"] >= LEAST_RUNS), key=_misses)
    return (
        len({each["problem"] for each in rows}),
        f"{_total(rows, 'runs'):,}",
        *(_rate(rows, column) for column in ("covered", "flagged", "unflagged_misses")),
        f"{_misses(worst):.1%}: {worst['problem']}",
    )


def estimators():
    header("estimator", RATES)
    groups = _by_estimator()
    for name, rows in groups.items():
        row(f"`{name}`", *_rates(rows))
    row("**all**", *_rates([each for rows in groups.values() for each in rows]))
    mistuned = [each for each in read() if each["section"] == "mistuned"]
    row("tilted too strongly on purpose", *_rates(mistuned))


def questions():
    header("question", RATES)
    rows = [each for each in _ours() if each["question"] != PROBABILITY]
    rows = [each for each in rows if _name(each) not in ("SteadyState", "TransitionRate")]
    for question, group in _grouped(rows, lambda each: each["question"]).items():
        row(question, *_rates(group))


def _by_problem(section, settings=""):
    rows = [each for each in read() if each["section"] == section]
    return {each["problem"]: each for each in rows if each["settings"].startswith(settings)}


def _calls_and_error(each):
    """The error is the root mean square, so it includes any bias."""
    if each is None:
        return "no answer", ""
    return f"{each['median_calls']:,}", f"{np.hypot(each['bias'], each['real_error']):.0%}"


def peers():
    tools = [_by_problem("costly", "costly"), *map(_by_problem, ("peer_sampling", "peer_learning"))]
    header(
        "problem",
        "rareest: calls | error | coverage",
        "FORM and sampling: calls | error | coverage",
        "active learning: calls | error | coverage",
    )
    for name in RELIABILITY:
        cells = []
        for each in (tool.get(name) for tool in tools):
            cells += [*_calls_and_error(each), _rate([each] if each else [], "covered")]
        row(name, *cells)
    pools = [[tool[name] for name in RELIABILITY if name in tool] for tool in tools]
    row("**all**", *(cell for pool in pools for cell in ("", "", _rate(pool, "covered"))))


def limit_states():
    costly, default = _by_problem("costly", "costly"), _by_problem("costly", "rtol")
    header("limit state | `costly=True`: calls | error | by default: calls | error")
    for name in default:
        row(name, *_calls_and_error(costly[name]), *_calls_and_error(default[name]))


def processes():
    header("process | calls | error")
    for name, each in (_by_problem("simulators") | _by_problem("jumps")).items():
        row(name, *_calls_and_error(each))


def _case(each):
    return each["problem"] + ("" if each["question"] == PROBABILITY else f", {each['question']}")


def losses():
    header("estimator | problem | runs | unflagged misses | bias")
    for each in sorted(_ours(), key=_misses, reverse=True):
        if stats.binom.sf(each["unflagged_misses"] - 1, each["runs"], IDEAL) < SURPRISING:
            misses = _rate([each], "unflagged_misses")
            bias = f"{each['bias']:+.1%} ± {each['bias_error']:.1%}"
            row(f"`{_name(each)}`", _case(each), each["runs"], misses, bias)


def flags():
    header("estimator | problems, with the share of runs that were flagged")
    often = [each for each in _ours() if each["flagged"] > OFTEN_FLAGGED * each["runs"]]
    for name, rows in _grouped(often, _name).items():
        listed = (f"{_case(each)} ({each['flagged'] / each['runs']:.0%})" for each in rows)
        row(f"`{name}`", "; ".join(listed))


TABLES = [estimators, questions, peers, limit_states, processes, losses, flags]


def draw():
    groups = _by_estimator()
    figure, axes = plt.subplots(
        1, 2, figsize=(9, 5.5), sharey=True, width_ratios=[3, 2], layout="constrained"
    )
    rng = np.random.default_rng(0)
    for place, rows in enumerate(groups.values()):
        heights = place + rng.uniform(-0.3, 0.3, len(rows))  # so that equal dots stay apart
        for ax, column in zip(axes, ("unflagged_misses", "flagged"), strict=True):
            shares = [100 * each[column] / each["runs"] for each in rows]
            ax.plot(shares, heights, "o", markersize=3.5, alpha=0.6, color="C0")
    by_chance = stats.binom.isf(SURPRISING, LEAST_RUNS, IDEAL) * 100 / LEAST_RUNS
    axes[0].axvspan(0, by_chance, color="0.92", label=f"within chance for {LEAST_RUNS} runs")
    axes[0].axvline(100 * IDEAL, color="C1", label="ideal")
    axes[0].set(xlabel="runs that missed without a flag (%)", ylim=(len(groups) - 0.5, -0.5))
    axes[0].set_yticks(range(len(groups)), list(groups))
    axes[1].set(xlabel="runs that were flagged (%)")
    for ax in axes:
        ax.grid(axis="y", color="0.8", linewidth=0.5)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(DOCS / "figures" / "validation.png", dpi=100)
