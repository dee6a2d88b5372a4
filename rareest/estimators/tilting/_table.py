"""The chance h of the event, on the states of a jump process that matter most.

A graph grows from the start, the likeliest states first, and h is solved for on it. It is complete
once paths are far less likely to leave it than to reach the event. If that takes many states,
walkers look for ways to the event, and the graph also grows around those. A regression then
extends h beyond it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rareest._calibration import Tables
from rareest._kernels.tilts import Kind
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators.tilting._equations import Equations
from rareest.estimators.tilting._extension import Extension
from rareest.estimators.tilting._graph import Graph
from rareest.models._jumps import JumpProcess


@stored("table", "states kinds scores rows offsets rates successors log_h extension exits")
@dataclass(frozen=True, eq=False)
class Table:
    """log h of a node is its offset plus its row of ``log_h``, which has a column for each stage.

    After the rows of the expanded nodes come those of the extension, and a last one of zeros.
    """

    # For each node.
    states: Array
    kinds: Array
    scores: Array
    rows: Array
    offsets: Array

    # For each row.
    rates: Array
    successors: Array
    log_h: Array

    extension: Extension | None  # None if the table is complete
    # The mean number of times that a path to the event leaves the table. Without an extension, it
    # is an upper bound.
    exits: float


def tabulate(process: JumpProcess, run: Run) -> Table:
    """Solve for h and grow the graph in turn, until it is complete or can grow no more."""
    graph = Graph(process, run)
    n_changes, width = process.step.changes.shape
    numbers_a_row = n_changes * (width + 4)  # a new node for each jump, with its bookkeeping
    most = min(Tables.MOST_STATES, Tables.MOST_NUMBERS // numbers_a_row)
    graph.grow_to(Tables.FIRST_STATES)
    has_explored = False
    while True:
        run.report(f"a table of {graph.n_rows:,} states")
        equations = Equations(graph, process.time_limit, Tables.FIRST_STAGES)
        log_flows = equations.log_flows(graph.sources())
        log_found = _log_sum(log_flows[graph.nodes_of(Kind.HIT)])
        frontier = graph.nodes_of(Kind.OPEN)
        graph.log_priorities[: graph.n_nodes] = log_flows
        exits = _share(log_flows[frontier], log_found)
        if exits <= Tables.NEGLIGIBLE:
            return _table_of(graph, _in_finer_stages(equations, graph, process), None, exits)

        size = _next_size(graph, equations, most)
        is_last = size < Tables.LEAST_GROWTH * graph.n_rows
        if not has_explored and (is_last or graph.n_rows >= Tables.FEW_STATES):
            graph.explore(graph.n_rows + most // 3)
            has_explored = True
            continue
        if not has_explored or log_found == -math.inf:
            if is_last:
                return _table_of(graph, equations, None, exits)
            graph.grow_to(size)
            continue

        extension = _extension(graph, equations, log_flows, None, run)
        log_parts = (log_flows + extension.outside(graph).log_chances)[frontier]
        if is_last:
            for _ in range(Tables.REFITS):
                extension = _extension(graph, equations, log_flows, extension, run)
            return _table_of(graph, equations, extension, _share(log_parts, log_found))
        _grow_towards_the_event(graph, frontier, log_parts, size)


def _in_finer_stages(equations: Equations, graph: Graph, process: JumpProcess) -> Equations:
    """The same equations in as many stages as can be afforded, if the time matters."""
    if process.has_idle_clock:
        return equations
    n_stages = min(Tables.MOST_ENTRIES // (equations.n_entries + 1), Tables.MOST_STAGES)
    return Equations(graph, process.time_limit, max(n_stages, Tables.FIRST_STAGES))


def _next_size(graph: Graph, equations: Equations, most: int) -> int:
    """Up to twice the rows, as far as the factors allow. Their entries grow at most as n²."""
    growth = min(math.sqrt(Tables.MOST_ENTRIES / equations.n_entries), 2)
    return int(min(growth * graph.n_rows, most))


def _grow_towards_the_event(graph: Graph, frontier: Array, log_parts: Array, size: int) -> None:
    """Expand the nodes with the largest parts in the event, and then some of the likeliest."""
    n = int(Tables.AIMED_SHARE * (size - graph.n_rows))
    aimed = frontier[np.argsort(-log_parts, kind="stable")[:n]]
    graph.expand(aimed)
    graph.grow_to(graph.n_rows + math.ceil(len(aimed) * (1 / Tables.AIMED_SHARE - 1)))


def _extension(
    graph: Graph, equations: Equations, log_flows: Array, last: Extension | None, run: Run
) -> Extension:
    """Without a ``last`` one, it is fitted to chances that leave out all ways beyond the graph."""
    log_h = equations.log_chances(None if last is None else last.outside(graph))
    return Extension.fitted(graph, equations.inner, log_h, log_flows, run.stream.generator())


def _table_of(
    graph: Graph, equations: Equations, extension: Extension | None, exits: float
) -> Table:
    nodes = slice(graph.n_nodes)
    kinds = graph.kinds[nodes].copy()
    rows = np.full(graph.n_nodes, -1, np.int32)  # which stands for the last row, of zeros
    offsets = np.full(graph.n_nodes, -np.inf)
    if extension is None:
        log_h = equations.log_chances()
    else:
        outside = extension.outside(graph)
        log_h = np.vstack([equations.log_chances(outside), outside.log_profiles])
        offsets = outside.log_chances
        rows[kinds == Kind.OPEN] = graph.n_rows + outside.profiles[kinds == Kind.OPEN]
    rows[equations.inner] = np.arange(graph.n_rows)
    offsets[equations.inner] = 0.0
    offsets[kinds == Kind.HIT] = 0.0
    return Table(
        states=graph.states[nodes].copy(),
        kinds=kinds,
        scores=graph.scores[nodes].copy(),
        rows=rows % (len(log_h) + 1),
        offsets=offsets,
        rates=graph.rates[: graph.n_rows].copy(),
        successors=graph.successors[: graph.n_rows].copy(),
        log_h=np.ascontiguousarray(np.pad(log_h, [(0, 1), (0, 0)])),
        extension=extension,
        exits=exits if graph.knows_the_starts() else math.inf,
    )


def _log_sum(logs: Array) -> float:
    return float(special.logsumexp(logs)) if len(logs) else -math.inf


def _share(log_parts: Array, log_whole: float) -> float:
    """The sum of the parts over the whole, capped short of overflow."""
    return math.exp(min(_log_sum(log_parts) - log_whole, 700)) if len(log_parts) else 0.0
