"""Go on when a call of the user's function raises."""

from collections.abc import Callable

import numpy as np

from rareest._typing import Array, Outputs


def surviving(
    evaluate: Callable[[Array], Outputs],
    x: Array,
    vectorized: bool,
    stand_in: Outputs,
    fatal: tuple[type[Exception], ...] = (MemoryError,),
) -> Outputs:
    """``evaluate(x)``, with the one row of ``stand_in`` for each point at which it raises.

    A batch that raises is repeated point by point, to find those that are to blame.
    """

    def attempt(points: Array) -> Outputs | None:
        try:
            return tuple(output.copy() for output in evaluate(points))
        except fatal:
            raise
        except Exception:
            return None

    if vectorized and len(x) > 1 and (whole := attempt(x)) is not None:
        return whole
    rows = [attempt(x[i : i + 1]) or stand_in for i in range(len(x))]
    return tuple(np.concatenate(np.broadcast_arrays(*column)) for column in zip(*rows, strict=True))
