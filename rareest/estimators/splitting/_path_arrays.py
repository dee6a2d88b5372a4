"""The memory that the path kernel works on. path_types.pxi says what the entries mean."""

from typing import Any

import numpy as np

from rareest._kernels.path_splitting import DEATH, RECORD, STATUS, PathSplitter
from rareest._kernels.random import Stream
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest._validation import check_memory
from rareest.results._tree import Tree, enlarged

FIELDS = (
    "status tree paths ends x live heap order slots queues deaths death_states records "
    "record_states record_nodes"
)
STEPS_A_PRUNING = 8  # after it is pruned, the tree has room for this many steps of every path
RECORD_BYTES = 36  # beside its state: the record itself, its node, and its place in ``free``


@stored("path arrays", f"{FIELDS} free")
class PathArrays:
    """The arrays that outlive a ``PathSplitter``. ``arrays[name]`` reads an entry of the status."""

    def __init__(self, tree: Tree | None, **status: Any) -> None:
        self.status = np.zeros((), STATUS)
        self.tree = tree
        self.set(**status)

    @classmethod
    def of_version_1(cls, old: dict[str, Any]) -> "PathArrays":
        """From the fields of format version 1, in which the free records were a linked list."""
        status = {name: old["status"][name] for name in STATUS.names or ()}
        arrays = cls(old["tree"], **status)
        vars(arrays).update({name: old[name] for name in FIELDS.split() if name != "status"})
        arrays.free = np.zeros(len(arrays.records), np.int32)
        following = arrays.records["next"]
        record = old["status"]["free"]
        for k in range(arrays["n_free"]):
            arrays.free[k] = record
            record = following[record]
        return arrays

    def __getitem__(self, name: str) -> Any:
        return self.status[name].item()

    def set(self, **status: Any) -> None:
        for name, value in status.items():
            self.status[name] = value

    def launch(self, paths: Array, ends: Array, stream: Stream) -> None:
        """Replace the population by these paths, which go on from these states."""
        n = len(paths)
        n_deaths = n if self["n_killed"] else 0
        self.paths = paths
        self.ends = ends
        self.x = ends.copy()
        self.live = np.zeros((2, n))
        self.heap = np.zeros((n, 2), np.int64)
        self.order = np.zeros(n, np.int32)
        self.slots = np.zeros(n, np.int64)
        self.queues = np.full(self["horizon"] + 1, -1, np.int32)
        self.deaths = np.zeros(n_deaths, DEATH)
        self.death_states = ends[:n_deaths].copy()
        self.records = np.zeros(0, RECORD)
        self.free = np.zeros(0, np.int32)
        self.record_states = ends[:0]
        self.record_nodes = np.zeros(0, np.int64)
        self.set(n_live=0, n_free=0, n_capped=0, is_due=True)
        if self["n_killed"]:
            self._add_records(2 * n)
        self.splitter(stream).start()

    def splitter(self, stream: Stream) -> PathSplitter:
        return PathSplitter(
            stream,
            status=self.status,
            paths=self.paths,
            ends=self.ends,
            heap=self.heap,
            order=self.order,
            queues=self.queues,
            x=self.x,
            live=self.live,
            slots=self.slots,
            deaths=self.deaths,
            death_states=self.death_states,
            records=self.records,
            free=self.free,
            record_states=self.record_states,
            record_nodes=self.record_nodes,
            node_parents=None if self.tree is None else self.tree.parents,
            node_states=None if self.tree is None else self.tree.states,
        )

    def update_tree(self) -> None:
        """Tell the tree of the nodes that the kernel has added."""
        if self.tree is not None:
            self.tree.size = self["n_nodes"]

    def make_room(self) -> None:
        """Make sure that every path can add one record, and one node to the tree."""
        n = len(self.paths)
        if self["n_killed"] and self["n_free"] < n:
            self._add_records(max(len(self.records), n))
        if self.tree is not None and not self.tree.has_room(n):
            number = self.tree.prune(self.paths["node"].copy())
            self.paths["node"] = number[self.paths["node"]]
            # Free records point anywhere, so keep them in range.
            self.record_nodes = number[self.record_nodes.clip(0, len(number) - 1)]
            self.tree.reserve(STEPS_A_PRUNING * n)
            self.set(n_nodes=self.tree.size)

    def widen(self, dtype: np.dtype) -> None:
        """Convert all states, as when a whole-number start turns out to take fractional steps."""
        self.x = self.x.astype(dtype)
        self.ends = self.ends.astype(dtype)
        self.record_states = self.record_states.astype(dtype)
        self.death_states = self.death_states.astype(dtype)
        if self.tree is not None:
            self.tree.states = self.tree.states.astype(dtype)

    def _add_records(self, count: int) -> None:
        old = len(self.records)
        new = old + count
        # While they are copied, the old arrays take half as much again.
        check_memory(1.5 * new * (RECORD_BYTES + self.x[:1].nbytes), "the records of these paths")
        self.records = enlarged(self.records, new)
        self.record_states = enlarged(self.record_states, new)
        if self.tree is not None:
            self.record_nodes = enlarged(self.record_nodes, new)
        n_free = self["n_free"]
        self.free = enlarged(self.free[:n_free], new)
        self.free[n_free : n_free + count] = np.arange(new - 1, old - 1, -1, dtype=np.int32)
        self.set(n_free=n_free + count)
