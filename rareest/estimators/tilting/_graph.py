"""A part of a jump process's state space, which grows by following the rates from the start."""

import numpy as np

from rareest._calibration import Tables
from rareest._kernels.tilts import Kind
from rareest._running import Run
from rareest._typing import Array
from rareest.estimators.tilting._neighbours import Neighbours, keys_of, neighbours_of
from rareest.models._jumps import JumpProcess
from rareest.results._tree import enlarged

NOWHERE = 0  # the node of an impossible jump, and of any state that is not in the graph


class Graph:
    """Each state that has been seen is a *node*. One whose rates are known also has a *row*.

    A node is OPEN until it has been EXPANDED, unless it is a HIT or MISSED. Those two end a path,
    and come last in ``Kind``. The arrays have room to spare, beyond ``n_nodes`` and ``n_rows``.
    """

    def __init__(self, process: JumpProcess, run: Run) -> None:
        self._process = process
        self._run = run
        self._nodes: dict[int, int] = {}  # by key

        self.n_nodes = 1
        self.states = np.zeros((1, process.step.changes.shape[1] + 1))
        self.scores = np.full(1, -np.inf)
        self.kinds = np.full(1, Kind.MISSED, np.int32)
        self.rows = np.zeros(1, np.int32)
        self.log_priorities = np.zeros(1)

        self.n_rows = 0
        self.rates = np.zeros((0, process.step.n_jumps))
        self.successors = np.zeros((0, process.step.n_jumps), np.int32)

        # A start is no node, since stop and target are not asked about it.
        first = self._first_jumps()
        self._origin = process.start.draw(1, run.stream)[0]
        self._first_nodes = self._add(first, np.zeros(len(first.rates)))
        self._first_chances = first.chances / len(first.rates)

    def nodes_of(self, kind: Kind) -> Array:
        return np.flatnonzero(self.kinds[: self.n_nodes] == kind)

    def sources(self) -> Array:
        """The chance of each node after the first jump."""
        return np.bincount(self._first_nodes.ravel(), self._first_chances.ravel(), self.n_nodes)

    def knows_the_starts(self) -> bool:
        """Whether fresh ones lead into the graph too, as those of a continuous law do not."""
        if not self._process.start.is_random:
            return True
        fresh = self._first_jumps()
        goes_on = fresh.kinds == Kind.OPEN  # a path that ends at once needs no table
        keys = keys_of(fresh.states[goes_on], self._process).tolist()
        return sum(key not in self._nodes for key in keys) <= Tables.STRANGE_STARTS * len(keys)

    def grow_to(self, n_rows: int) -> None:
        """Expand the open nodes of highest priority, a batch at a time."""
        while self.n_rows < n_rows and len(nodes := self.nodes_of(Kind.OPEN)):
            nodes = nodes[np.argsort(-self.log_priorities[nodes], kind="stable")]
            priorities = self.log_priorities[nodes]
            n = np.count_nonzero(priorities >= priorities[0] - Tables.BATCH_RANGE)
            self.expand(nodes[: min(n, n_rows - self.n_rows)])

    def expand(self, nodes: Array) -> None:
        """Ask for the rates of these open nodes, and add their successors."""
        if not len(nodes):
            return
        found = neighbours_of(self.states[nodes], self._process, self._run)
        rows = self.n_rows + np.arange(len(nodes))
        self.n_rows += len(nodes)
        self._make_room(self.n_rows, "rates", "successors")
        self.successors[rows] = self._add(found, self.log_priorities[nodes])
        self.rates[rows] = found.rates
        self.rows[nodes] = rows
        self.kinds[nodes] = Kind.EXPANDED

    def explore(self, n_rows: int) -> None:
        """Expand what some walkers visit under failure biasing (Shahabuddin, 1994).

        They take possible jumps alike, whatever their rates. But they favour those that raise the
        score, and those that they have made before, so that each way of failing is followed up.
        """
        stream = self._run.stream
        changes = self._process.started(self._process.step.changes[:-1])
        # The product of a displacement with one of these is the net count of that jump in it.
        directions = changes / np.square(changes).sum(axis=1, keepdims=True).clip(1e-300)
        n = max(Tables.WALKERS_A_JUMP * len(changes), Tables.LEAST_WALKERS)
        nodes = np.resize(np.unique(self._first_nodes[self._first_nodes != NOWHERE]), n)
        for _ in range(Tables.LONGEST_WALK):
            nodes = nodes[self.kinds[nodes] < Kind.HIT]
            if not len(nodes) or self.n_rows >= n_rows:
                return
            self.expand(np.unique(nodes[self.kinds[nodes] == Kind.OPEN]))
            ahead = self.successors[self.rows[nodes]]
            repeats = np.einsum("ijk,jk->ij", self.states[ahead] - self._origin, directions)
            is_higher = self.scores[ahead] > self.scores[nodes, None]
            rises = is_higher | (self.kinds[ahead] == Kind.HIT)
            shares = np.square(repeats.clip(1, Tables.MOST_REPEATS))
            shares *= np.where(rises, Tables.FAVOUR, 1.0) * (self.kinds[ahead] != Kind.MISSED)
            # The highest lot is each jump's with a chance in proportion to its share.
            lots = shares / stream.exponential(shares.size).reshape(shares.shape)
            nodes = ahead[np.arange(len(nodes)), lots.argmax(axis=1)]

    def _first_jumps(self) -> Neighbours:
        start = self._process.start
        x = start.draw(Tables.STARTS if start.is_random else 1, self._run.stream)
        return neighbours_of(x, self._process, self._run)

    def _add(self, found: Neighbours, log_priorities: Array) -> Array:
        """Give each successor a node, and return those.

        It inherits its parent's priority, times its rate over the parent's greatest.
        """
        is_possible = found.rates > 0
        states = found.states[is_possible]
        known = self._nodes
        keys = keys_of(states, self._process).tolist()
        nodes = np.array([known.setdefault(key, len(known) + 1) for key in keys], np.int32)
        is_new = nodes >= self.n_nodes
        new = nodes[is_new]
        self.n_nodes = len(known) + 1
        self._make_room(self.n_nodes, "states", "scores", "kinds", "rows", "log_priorities")
        self.states[new] = states[is_new]
        self.scores[new] = found.scores[is_possible][is_new]
        self.kinds[new] = found.kinds[is_possible][is_new]
        self.log_priorities[new] = -np.inf

        with np.errstate(all="ignore"):
            log_shares = np.log(found.rates / found.rates.max(axis=1, keepdims=True))
        inherited = (log_priorities[:, None] + log_shares)[is_possible]
        np.maximum.at(self.log_priorities, nodes, inherited)
        successors = np.full(is_possible.shape, NOWHERE, np.int32)
        successors[is_possible] = nodes
        return successors

    def _make_room(self, size: int, *names: str) -> None:
        for name in names:
            if size > len(array := getattr(self, name)):
                setattr(self, name, enlarged(array, 2 * size))
