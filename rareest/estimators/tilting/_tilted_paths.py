"""A batch of paths under a tilt. tilts.pyx has the jump itself."""

import numpy as np

from rareest._calibration import Tables
from rareest._kernels.path_splitting import Fate
from rareest._kernels.tilts import WALKER, Kind, jump_once, look_aheads, look_up, walk_in_table
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators.sampling._stores import Batch
from rareest.estimators.splitting._path_population import Plan, first_paths
from rareest.estimators.tilting._graph import NOWHERE
from rareest.estimators.tilting._neighbours import Neighbours, keys_of, neighbours_of
from rareest.estimators.tilting._table import Table
from rareest.models._jumps import JumpProcess

JUMPS_AT_ONCE = 500_000  # within a table, between two looks at the clock and at Ctrl-C


class Tilt:
    """A table, as paths use it."""

    def __init__(self, table: Table, process: JumpProcess) -> None:
        self.table = table
        self.process = process
        at_once, on_the_way = Tables.GIVEN_UP
        self.policy = {
            "horizon": process.time_limit,
            "given_up_at_once": at_once,
            "given_up_on_the_way": on_the_way,
        }
        keys = keys_of(table.states[1:], process).tolist()
        self._nodes = dict(zip(keys, range(1, len(table.states)), strict=True))

    def nodes_of(self, x: Array) -> Array:
        keys = keys_of(x, self.process)
        nodes = [self._nodes.get(key, NOWHERE) for key in keys.ravel().tolist()]
        return np.array(nodes, np.int64).reshape(keys.shape)

    def log_chances(self, found: Neighbours, clocks: Array) -> tuple[Array, Array]:
        """log h of the successors at these clocks, and a little later, as tilts.pyx takes them."""
        table = self.table
        nodes = self.nodes_of(found.states)
        is_hit = found.kinds == Kind.HIT
        rows = table.rows[nodes]
        offsets = np.where(found.kinds == Kind.MISSED, -np.inf, table.offsets[nodes])
        offsets[is_hit] = 0.0  # one that is no node has the row of zeros already
        if table.extension is not None:
            is_new = (found.kinds == Kind.OPEN) & (nodes == NOWHERE)
            offsets[is_new], profiles = table.extension(found.states[is_new], found.scores[is_new])
            rows[is_new] = len(table.rates) + profiles

        def at(times: Array) -> Array:
            shares = (1 - times / self.process.time_limit).repeat(nodes.shape[1])
            return offsets + look_up(table.log_h, rows.ravel(), shares).reshape(nodes.shape)

        now = at(clocks)
        if self.process.has_idle_clock:
            return now, now
        ahead = look_aheads(found.rates.sum(axis=1), self.process.time_limit - clocks)
        return now, at(clocks + ahead)


@stored("tilted paths", "x walkers")
class TiltedPaths:
    """A walker is OPEN where its next jump takes a call, and EXPANDED within a table."""

    def __init__(self, process: JumpProcess, run: Run, n: int) -> None:
        self.x = process.start.draw(n, run.stream)
        paths = first_paths(process, run, self.x, Plan())
        self.walkers = walkers = np.zeros(n, WALKER)
        walkers["best"] = paths["best"]
        walkers["belief"] = walkers["persistence"] = 1.0
        walkers["log_first"] = np.nan
        walkers["kind"][paths["fate"] == Fate.HIT] = Kind.HIT
        walkers["kind"][paths["fate"] == Fate.MISSED] = Kind.MISSED

    def live(self, max_steps: int) -> Array:
        walkers = self.walkers
        return np.flatnonzero((walkers["kind"] < Kind.HIT) & (walkers["steps"] < max_steps))

    def advance(self, rows: Array, tilt: Tilt, run: Run) -> None:
        """Those within the table go first, so that the others can share their calls."""
        is_open = self.walkers["kind"][rows] == Kind.OPEN
        if is_open.all():
            self._jump(rows, tilt, run)
        else:
            self._walk(rows[~is_open], tilt, run)

    def batch(self, process: JumpProcess) -> Batch:
        walkers = self.walkers
        return Batch(
            walkers["best"].copy(),
            walkers["log_ratio"].copy(),
            self.x,
            steps=walkers["steps"].copy(),
            hits=walkers["kind"] == Kind.HIT if process.goal.has_target else None,
            n_capped=int(np.count_nonzero(walkers["kind"] < Kind.HIT)),
        )

    def _jump(self, rows: Array, tilt: Tilt, run: Run) -> None:
        """One jump of each walker, by rates that the model is asked for."""
        found = neighbours_of(self.x[rows], tilt.process, run)
        walkers = self.walkers[rows]
        log_chances = tilt.log_chances(found, walkers["clock"])
        jumps = jump_once(run.stream, walkers, tilt.policy, found.rates, *log_chances)

        moved = np.flatnonzero(jumps < found.rates.shape[1])
        chosen = moved, jumps[moved]
        self.x[rows[moved]] = found.states[chosen]
        walkers["kind"][moved] = found.kinds[chosen]
        walkers["best"][moved] = np.maximum(walkers["best"][moved], found.scores[chosen])
        walkers["node"] = tilt.nodes_of(self.x[rows])
        is_inside = tilt.table.kinds[walkers["node"]] == Kind.EXPANDED
        walkers["kind"][is_inside & (walkers["kind"] == Kind.OPEN)] = Kind.EXPANDED
        self._take_in(rows, walkers)

    def _walk(self, rows: Array, tilt: Tilt, run: Run) -> None:
        """Many jumps of each walker, within the table and so without calls."""
        run.begin_work_without_calls()
        table = tilt.table
        walkers = self.walkers[rows]
        walk_in_table(
            run.stream,
            walkers,
            tilt.policy,
            tilt.process.max_steps,
            JUMPS_AT_ONCE,
            kinds=table.kinds,
            scores=table.scores,
            rows=table.rows,
            offsets=table.offsets,
            rates=table.rates,
            successors=table.successors,
            log_h=table.log_h,
        )
        self.x[rows] = table.states[walkers["node"]]
        self._take_in(rows, walkers)

    def _take_in(self, rows: Array, walkers: Array) -> None:
        self.walkers[rows] = walkers
        self.x[rows, -1] = walkers["clock"]


def tilted_batch(tilt: Tilt, run: Run, n: int) -> Batch:
    process = tilt.process
    paths = run.keep(TiltedPaths, process, run, n)
    while len(rows := paths.live(process.max_steps)):
        run.save_point()
        paths.advance(rows, tilt, run)
    return paths.batch(process)
