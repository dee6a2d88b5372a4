"""Cut an axis into pieces until an approximation is good on each."""

from collections.abc import Callable

import numpy as np

from rareest._typing import Array

TARGET = 1e-11  # of a piece's error, which is in the logarithm of a probability or close to it
TOLERABLE_NOISE = 1e-5  # far below any Monte Carlo error
MAX_DEPTH = 200  # enough to close in on a pole of the density like |x| ** -0.8
MAX_STRIKES = 9  # a first piece may hold 2**9 jumps, as of a histogram; more than that is noise

# From the pieces' ends: a row of coefficients for each, its error, and how much that matters.
Fit = Callable[[Array, Array], tuple[Array, Array, Array]]


def refine(edges: Array, fit: Fit) -> tuple[Array, Array]:
    """The edges of the pieces and their rows, up to the first piece that cannot be fitted.

    A kink or a jump spoils one half of a piece, and is closed in on. Noise spoils both alike,
    which is a *strike*. It is accepted if it is small and no longer falls.
    """
    left, right = edges[:-1], edges[1:]
    strikes = np.zeros(len(left), int)
    parent_error = np.full(len(left), np.inf)
    end = edges[-1]
    finished = []
    for depth in range(MAX_DEPTH + 1):
        rows, error, weight = fit(left, right)
        error = np.where(np.isnan(error), np.inf, error)
        is_good = error <= TARGET / weight
        # Halves stand in two runs, so rolling by half the length brings up each one's sibling.
        is_sibling_good = np.roll(is_good, len(left) // 2)
        is_like_sibling = error < 1000 * np.roll(error, len(left) // 2)
        is_strike = ~is_good & ~is_sibling_good & is_like_sibling & (depth > 0)
        strikes = strikes + is_strike
        middle = (left + right) / 2
        is_smallest = (middle <= left) | (middle >= right) | (depth == MAX_DEPTH)
        is_good |= is_strike & (error <= TOLERABLE_NOISE) & (error > parent_error / 4)
        is_good |= is_smallest & (error <= TOLERABLE_NOISE / weight)
        finished.append((left[is_good], right[is_good], rows[is_good]))

        is_hopeless = ~is_good & (is_smallest | (strikes > MAX_STRIKES))
        end = left[is_hopeless].min(initial=end)
        halved = ~is_good & (left < end)
        if not halved.any():
            break
        left = np.concatenate([left[halved], middle[halved]])
        right = np.concatenate([middle[halved], right[halved]])
        strikes = np.tile(strikes[halved], 2)
        parent_error = np.tile(error[halved], 2)

    left, right, rows = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    order = np.argsort(left)
    order = order[right[order] <= end]
    return np.append(edges[0], right[order]), rows[order]
