"""Limit states that are made of several, each in units of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rareest._typing import Array, Function
from rareest.models._calls import (
    as_array,
    as_function,
    call,
    particle,
    private,
    refuse_verdicts,
    size_of,
    wrong_shape,
)

Margins = Sequence[Array]  # for each of a system's functions: a row a point, a column a margin


def series_system(*limit_states: Function) -> Function:
    """Combine the limit states of a system that fails when any part does.

    The parts may be in any units: estimators steer by each margin over its own spread.

    Parameters
    ----------
    *limit_states : callable
        Each returns a margin, which is at most 0 in failure. One that gets several margins from one
        solver run returns them as columns, or as a dict. A part may be a system itself.

    Returns
    -------
    callable
        The least of the parts' margins, for ``StaticModel.from_limit_state``.

    Examples
    --------
    >>> import numpy as np
    >>> def solver(x):
    ...     return {"stress": 2e8 - 1e8 * x[:, 0], "deflection": 0.03 - 0.01 * x[:, 1]}
    >>> series_system(solver)(np.zeros((1, 2)))
    array([0.03])
    """
    return System(np.minimum, limit_states)


def parallel_system(*limit_states: Function) -> Function:
    """Combine the limit states of a system that fails when all parts do.

    Parameters
    ----------
    *limit_states : callable
        As for ``series_system``.

    Returns
    -------
    callable
        The greatest of the parts' margins, for ``StaticModel.from_limit_state``.

    Examples
    --------
    Two cables, of which the first has failed and the second holds:

    >>> import numpy as np
    >>> cables = parallel_system(lambda x: 3 - x[:, 0], lambda x: 3 - x[:, 1])
    >>> cables(np.array([[4.0, 1.0]]))
    array([2.])
    """
    return System(np.maximum, limit_states)


class System:
    """A limit state that is the minimum or the maximum of its parts, which may be systems too."""

    def __init__(self, combine: np.ufunc, parts: Any) -> None:
        if len(parts) == 1 and isinstance(parts[0], list | tuple):
            parts = parts[0]
        if not parts:
            raise ValueError("a system needs at least one limit state")
        self.combine = combine
        self.parts = [as_function("limit state", part) for part in parts]

    def __call__(self, x: Any) -> Any:
        """The system's margin at each of the points on axis 0, or at a single point."""
        results = [_as_table(f, f(private(x))) for f in self.functions()]
        if _is_one_point(x, results):
            return self.combined([result.reshape(1, -1) for result in results])[0]
        pairs = zip(self.functions(), results, strict=True)
        return self.combined([_as_rows(f, result, size_of(x)) for f, result in pairs])

    def functions(self) -> list[Function]:
        """The user's limit states in a flat list, with those of inner systems in their places."""
        nested = (part.functions() if isinstance(part, System) else [part] for part in self.parts)
        return [function for functions in nested for function in functions]

    def margins(self, x: Any, vectorized: bool) -> Margins:
        n = size_of(x)
        functions = self.functions()
        if vectorized:
            results = [_as_table(f, call("limit state", f, n, private(x))) for f in functions]
        else:  # point by point, since the parts may share the user's cache of the last solution
            rows = [[_as_table(f, f(particle(x, i))).ravel() for f in functions] for i in range(n)]
            results = list(map(_as_table, functions, zip(*rows, strict=True)))
        return [_as_rows(f, result, n) for f, result in zip(functions, results, strict=True)]

    def combined(self, margins: Margins) -> Array:
        """The system's margin, from a table of margins for each of ``functions()``."""
        return self._combined(iter(margins))

    def _combined(self, margins: Iterator[Array]) -> Array:
        columns = []
        for part in self.parts:
            if isinstance(part, System):
                columns.append(part._combined(margins))
            else:
                columns.append(self.combine.reduce(next(margins), axis=1))
        return self.combine.reduce(columns)

    def __repr__(self) -> str:
        return "series system" if self.combine is np.minimum else "parallel system"


def spreads_of(margins: Margins) -> list[Array]:
    """A unit for each margin: its median absolute deviation.

    A margin that hardly varies gets its own size instead, or 1 if that is 0.
    """
    spreads = []
    for table in margins:
        known = np.ma.masked_invalid(table)
        centre = np.ma.median(known, axis=0)
        spread = np.ma.median(abs(known - centre), axis=0).filled(0.0)
        size = np.abs(centre.filled(0.0))
        varies = spread > 1e-9 * size  # by more than round-off
        fallback = np.where(size > 0, size, 1.0)
        spreads.append(np.where(varies, spread, fallback))
    return spreads


def _as_table(function: Function, result: Any) -> Array:
    if isinstance(result, dict):
        result = np.stack(np.broadcast_arrays(*result.values()), axis=-1)
    values = as_array("limit state", function, result, ())
    refuse_verdicts(function, values)
    return values.astype(float)


def _as_rows(function: Function, table: Array, n: int) -> Array:
    if table.shape[:1] != (n,) or table.ndim > 2 or not table.size:
        wrong_shape("limit state", function, (n,), table.shape)
    return table.reshape(n, -1)


def _is_one_point(x: Any, results: list[Array]) -> bool:
    """A flat array may also be many points of one input, and then has a margin for each."""
    if type(x) is dict:
        return np.ndim(next(iter(x.values()))) == 0
    if not any(result.ndim for result in results):
        return True
    return np.ndim(x) < 2 and any(result.shape[:1] != np.shape(x) for result in results)
