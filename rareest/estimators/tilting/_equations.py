"""The chance h of the event from each expanded state of a graph, by Kolmogorov's equations.

Without a horizon, Q h = 0 for the generator Q, with h = 1 in the event. A horizon is taken in equal
stages, by implicit Euler steps. The matrices are diagonally dominant and are factored without
pivoting, so even the tiniest h keeps its leading digits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rareest._kernels.tilts import Kind
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators.tilting._graph import Graph

LOG_UNIT = 640.0  # of the number that stands for a chance of 1, which leaves room down to 1e-580
LOG_HEADROOM = 40.0  # by which that is lowered for numbers of visits, which may be far above 1
LEAK = 1e-13  # of each total rate, so that states with no way out have a solution too
LAST_STAGE = 2.0  # by which log h falls in it; to -inf in truth, which could not be interpolated


class Outside(NamedTuple):
    """h at the nodes that are open."""

    log_chances: Array  # for each node, with the whole horizon left; -inf unless it is open
    profiles: Array  # for each node, its row below
    log_profiles: Array  # how log h falls, with a column for each number of stages left


class Equations:
    """The factored equations of a graph. ``inner`` has the node of each of its rows.

    Without a horizon there are no stages, and results have a single column.
    """

    @one_thread()
    def __init__(self, graph: Graph, horizon: float, n_stages: int) -> None:
        n = graph.n_rows
        expanded = graph.nodes_of(Kind.EXPANDED)
        self.inner = expanded[np.argsort(graph.rows[expanded])]
        self._is_hit = graph.kinds[: graph.n_nodes] == Kind.HIT
        self._n_stages = n_stages if horizon < math.inf else 0
        rates = graph.rates[:n]
        diagonal = rates.sum(axis=1) * (1 + LEAK) + self._n_stages / horizon
        diagonal[diagonal == 0] = 1.0  # an absorbing state
        self._carried = self._n_stages / horizon / diagonal  # from one stage to the next
        places = np.arange(n).repeat(rates.shape[1]), graph.successors[:n].ravel()
        chances = (rates / diagonal[:, None]).ravel()
        self._moves = sparse.csc_array((chances, places), (n, graph.n_nodes))
        self._moves.eliminate_zeros()
        matrix = sparse.eye_array(n, format="csc") - self._moves[:, self.inner]
        options = {"SymmetricMode": True}
        self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        self.n_entries = self._factors.nnz

    @one_thread()
    def log_chances(self, outside: Outside | None = None) -> Array:
        """log h for each row, with a column for each number of stages left.

        Beyond the graph, h is as ``outside`` gives it, or else 0.
        """
        at_once = self._moves @ (self._is_hit * math.exp(LOG_UNIT))  # by a jump into the event
        exits = np.zeros((len(at_once), 0))  # by the profile of the node that they lead to
        profiles = np.zeros((0, self._n_stages + 1))
        if outside is not None:
            profiles = np.exp(outside.log_profiles)
            places = np.arange(len(outside.profiles)), outside.profiles
            chances = np.exp(LOG_UNIT + outside.log_chances)
            exits = self._moves @ sparse.csc_array((chances, places), (len(chances), len(profiles)))
        stages = [np.zeros(len(at_once))]
        for shares in profiles.T[1:] if self._n_stages else profiles.T:
            known = at_once + exits @ shares + self._carried * stages[-1]
            stages.append(self._factors.solve(known))
        logs = _log(np.transpose(stages[1:]))
        logs[stages[-1] <= 0] = -np.inf
        return np.column_stack([logs[:, 0] - LAST_STAGE, logs]) if self._n_stages else logs

    @one_thread()
    def log_flows(self, sources: Array) -> Array:
        """The log mean number of arrivals at each node, of paths that begin with these chances."""
        sources = sources * math.exp(LOG_UNIT - LOG_HEADROOM)
        arrivals = sources[self.inner]
        visits = np.zeros(len(arrivals))
        for _ in range(self._n_stages or 1):
            in_stage = self._factors.solve(arrivals, "T")
            visits += in_stage
            arrivals = self._carried * in_stage
        return _log(sources + visits @ self._moves) + LOG_HEADROOM


def _log(scaled: Array) -> Array:
    return np.log(scaled.clip(1e-300)) - LOG_UNIT
