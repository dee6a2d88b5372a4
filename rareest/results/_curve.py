"""The answer to a question that is asked at many points: a tail, a density or return times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._storage.tables import write_csv
from rareest._typing import Array, FilePath


@dataclass(frozen=True, eq=False)
class Curve:
    """A tail, a density or return times, with a pointwise confidence band.

    All arrays have one entry for each point.

    Attributes
    ----------
    x : ndarray
        Thresholds, or the centres of a density's bins.
    value, low, high : ndarray
        The estimate and the ends of its interval.
    log_value, relative_error : ndarray
        As in ``Estimate``.
    reliable : ndarray of bool
        Where the band can be trusted.
    edges : ndarray or None
        A density's bin edges, one more than there are points.
    source : ndarray of int or None
        In a stitched curve, the index of the fit that each point comes from.
    is_margin : bool
        Whether the model was made from a limit state g. Then ``x`` is -g, and displays show g.

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> curve = fitted.tail([2, 3, 4])
    >>> curve.x
    array([2., 3., 4.])
    >>> bool((curve.low < curve.value).all() and curve.reliable.all())
    True
    """

    x: Array
    value: Array
    low: Array
    high: Array
    log_value: Array
    relative_error: Array
    reliable: Array
    edges: Array | None = None
    source: Array | None = None
    is_margin: bool = False

    def to_dataframe(self) -> Any:
        """Give the curve as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each point.
        """
        import pandas

        return pandas.DataFrame(self._columns())

    def to_csv(self, path: FilePath) -> None:
        """Write the curve as comma-separated text with a header row.

        Parameters
        ----------
        path : str or path-like
            The file is replaced in one step, or not at all.
        """
        write_csv(path, self._columns())

    def _columns(self) -> dict[str, Array]:
        columns = {name: value for name, value in vars(self).items() if np.ndim(value)}
        if self.edges is not None:
            del columns["edges"]
            columns |= {"bin_low": self.edges[:-1], "bin_high": self.edges[1:]}
        return columns
