"""The states that paths visit, thinned evenly to fit in memory."""

from rareest._kernels.random import Stream
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators._columns import Columns, joined, rows_of

MOST_PARTS = 256  # beyond which they are joined


@stored("visits", "most parts n_kept share")
class Visits:
    """Columns with an item for each visit. Whenever there are over ``most``, half are dropped."""

    def __init__(self, most: float) -> None:
        self.most = most
        self.parts: list[Columns] = []
        self.n_kept = 0
        self.share = 1.0  # of the visits that are kept

    def add(self, stream: Stream, **columns: Array) -> None:
        self._keep(columns, self.share, stream)
        if self.n_kept > self.most:
            everything = self.table()
            self.parts = []
            self.n_kept = 0
            self.share /= 2
            self._keep(everything, 0.5, stream)
        elif len(self.parts) > MOST_PARTS:
            self.parts = [self.table()]

    def table(self) -> Columns:
        return joined(self.parts)

    def _keep(self, columns: Columns, share: float, stream: Stream) -> None:
        if share < 1:
            columns = rows_of(columns, stream.uniform(len(columns["states"])) < share)
        self.parts.append(columns)
        self.n_kept += len(columns["states"])
