"""An ancestry tree. Lines that share a past store it once, and dead lines are pruned."""

import numpy as np

from rareest._kernels import genealogy
from rareest._kernels.arrays import copy_into
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array
from rareest._validation import check_memory


def _without_spare_room(tree: "Tree") -> Fields:
    used = slice(tree.size)
    return {"states": tree.states[used], "parents": tree.parents[used], "size": tree.size}


@stored("tree", "states parents size", formerly="Tree", take=_without_spare_room)
class Tree:
    """Nodes 0..size-1, each with a state and a parent. The arrays may have room to spare."""

    def __init__(self, roots: Array) -> None:
        self.states = roots.copy()
        self.parents = np.full(len(roots), -1, np.int64)
        self.size = len(roots)

    def has_room(self, n: int) -> bool:
        return self.size + n <= len(self.parents)

    def reserve(self, n: int) -> None:
        """Make room for n nodes and half as many again as there are, so that pruning is rare."""
        capacity = self.size + self.size // 2 + 2 * n
        if capacity > len(self.parents):
            node_bytes = self.states[:1].nbytes + 16  # with its parent, and its number in pruning
            check_memory(2 * capacity * node_bytes, "the paths kept by store_paths=True")
            self.states = enlarged(self.states[: self.size], capacity)
            self.parents = enlarged(self.parents[: self.size], capacity)

    def grow(self, tips: Array, states: Array) -> Array:
        """Give each tip one child, and return the children. All other lines may be dropped."""
        n = len(tips)
        if not self.has_room(n):
            tips = self.prune(tips)[tips]
            self.reserve(n)
        self.states = self.states.astype(np.result_type(self.states, states), copy=False)
        self.states[self.size : self.size + n] = states
        self.parents[self.size : self.size + n] = tips
        self.size += n
        return np.arange(self.size - n, self.size)

    def prune(self, tips: Array) -> Array:
        """Keep only the lines that end in ``tips``. Returns each old node's new number."""
        number = genealogy.prune(self.parents[: self.size], tips)
        kept = self.states[: self.size][number >= 0]
        self.size = len(kept)
        self.states[: self.size] = kept
        return number


def enlarged(array: Array, capacity: int) -> Array:
    """A copy with room for ``capacity`` rows. The new ones are not initialised."""
    larger = np.empty((capacity, *array.shape[1:]), array.dtype)
    copy_into(larger[: len(array)], array)
    return larger
