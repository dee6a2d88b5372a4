"""The states or paths behind a weighted sample's entries."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rareest._kernels import genealogy
from rareest._names import by_name
from rareest._storage.schemas import Fields, changing, stored
from rareest._typing import Array, Function
from rareest._validation import check_memory
from rareest.results._tree import Tree


def _in_physical_units(states: "States") -> Fields:
    fields = {**vars(states), "values": states.physical(states.values)}
    del fields["decode"]
    return fields


def _upgrade(fields: Fields, version: int) -> Fields:
    fields.pop("decode", None)
    return changing({"are_paths": False, "n_usable": None, "times": None})(fields, version)


@stored(
    "states",
    "values rows parents ragged names are_paths n_usable times",
    version=3,
    upgrade=_upgrade,
    formerly="States",
    take=_in_physical_units,
    build=lambda fields: States(**fields),
)
@dataclass(frozen=True)
class States:
    """Entry i of the sample ended in ``values[rows[i]]``; a row of -1 was not kept.

    With ``parents``, ``values`` are the nodes of a tree, and an entry's path is the line that
    ends in its row. ``decode`` turns values into physical units, when they are first needed.
    """

    values: Array
    rows: Array | None = None  # None: entry i is row i
    parents: Array | None = None
    ragged: bool = False
    names: tuple[Any, ...] | None = None
    are_paths: bool = False  # each value is a whole path, though there is no tree
    n_usable: int | None = None  # in a large pool, only this many first entries have states
    times: Array | None = None  # of a tree's nodes, where steps differ in length
    decode: Function | None = field(default=None, repr=False)

    @classmethod
    def from_tree(cls, tree: Tree, rows: Array, ragged: bool = False) -> "States":
        """The paths that end in the nodes ``rows``. The tree is pruned to them."""
        kept = rows >= 0
        rows = np.where(kept, tree.prune(rows[kept])[rows], -1)
        nodes = slice(tree.size)
        return cls(tree.states[nodes].copy(), rows, tree.parents[nodes].copy(), ragged)

    @classmethod
    def join(cls, parts: list["States"]) -> "States":
        """The states of pooled runs, end to end."""
        starts = np.cumsum([0] + [len(part.values) for part in parts])

        def shifted(arrays: list[Any]) -> Array:
            """Join each part's indices into its own values, as indices into all the values."""
            pairs = zip(arrays, starts[:-1], strict=True)
            return np.concatenate([np.where(a < 0, -1, a + start) for a, start in pairs])

        filled = [part for part in parts if len(part.values)] or parts[:1]
        trees = [np.empty(0, int) if part.parents is None else part.parents for part in parts]
        rows = [np.arange(len(p.values)) if p.rows is None else p.rows for p in parts]
        are_dropped = [part.n_usable == 0 for part in parts]
        n_usable = sum(map(len, rows[: are_dropped.index(True)])) if any(are_dropped) else None
        # Decoding may call the model, so it waits for a question if it can.
        if not all(part.decode == filled[0].decode for part in filled):
            filled = [replace(p, values=p.physical(p.values), decode=None) for p in filled]
        times = [part.times for part in filled if part.times is not None]
        return replace(
            filled[0],
            times=np.concatenate(times) if times else None,
            n_usable=n_usable,
            values=np.concatenate([part.values for part in filled]),
            rows=shifted(rows),
            parents=None if filled[0].parents is None else shifted(trees),
        )

    def only(self, entries: Array, n_entries: int) -> "States":
        """Drop the states of all other entries. A tree is left whole."""
        if self.parents is not None:
            return self
        rows = np.full(n_entries, -1)
        rows[entries] = np.arange(len(entries))
        return replace(self, values=self.values[self.rows_of(entries)], rows=rows)

    def dropped(self, n_entries: int) -> "States":
        """Drop all states, and keep their shape and type."""
        parents = None if self.parents is None else self.parents[:0].copy()
        rows = np.full(n_entries, -1, np.int32)
        values = self.values[:0].copy()
        return replace(self, values=values, rows=rows, parents=parents, n_usable=0, times=None)

    def physical(self, values: Array) -> Array:
        return values if self.decode is None else self.decode(values)

    def rows_of(self, entries: Array) -> Array:
        rows = entries if self.rows is None else self.rows[entries]
        if (rows < 0).any():
            raise ValueError(
                "to save memory, states were kept only for the highest scores, and this question "
                "reaches below them: refit with the lower end of that range as the threshold. For "
                "a static model, splitting with store_paths=True keeps all states"
            )
        return rows

    def final(self, entries: Array) -> Any:
        """The last state of each entry: an array, or a dict of columns for named inputs."""
        return by_name(self.physical(self.values[self.rows_of(entries)]), self.names)

    def get(self, entries: Array) -> Any:
        """Paths if they were stored (a list where lengths differ), or else final states."""
        if self.parents is None:
            return self.final(entries)
        nodes, ends = self.lines(entries)
        states = self.values[nodes]
        if self.ragged:
            return np.split(states, ends[:-1])
        return states.reshape(len(ends), -1, *states.shape[1:])

    def lines(self, entries: Array) -> tuple[Array, Array]:
        """The nodes of the entries' paths, end to end, and where each path stops."""
        assert self.parents is not None
        tips = self.rows_of(entries).astype(np.int64)
        ends = np.cumsum(self.depths()[tips])
        node_bytes = self.values[:1].nbytes + 8.0  # its state and its number
        check_memory(ends[-1] * node_bytes, "writing out these paths")
        return genealogy.lines(self.parents, tips, ends), ends

    def need_paths(self) -> None:
        if self.parents is None:
            raise ValueError(
                "whole paths were not kept: fit AdaptiveSplitting(store_paths=True), or another "
                "estimator that has that parameter"
            )

    def depths(self) -> Array:
        """For each node, the number of states on the path that ends in it."""
        assert self.parents is not None
        return genealogy.depths(self.parents)

    def traffic(self, entries: Array, weights: Array) -> Array:
        """For each node, the summed weight of the entries whose paths pass through it."""
        assert self.parents is not None
        through = np.bincount(self.rows_of(entries), weights, len(self.parents))
        genealogy.pass_up(self.parents, through)
        return through

    def __getstate__(self) -> Fields:
        """A fit can then be pickled without the model's code."""
        return {**_in_physical_units(self), "decode": None}
