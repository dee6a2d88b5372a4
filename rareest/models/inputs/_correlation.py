"""A correlation matrix: reading it, and its square root."""

from typing import Any

import numpy as np

from rareest._threads import one_thread
from rareest._typing import Array

LEAST_EIGENVALUE = -1e-9  # round-off may put an eigenvalue of a singular matrix just below 0


def in_order(correlation: Any, names: list[Any]) -> Array:
    """The matrix with rows and columns in the order of ``names``, by its labels if it has any."""
    if hasattr(correlation, "to_pandas") and hasattr(correlation, "coords"):  # from xarray
        correlation = correlation.to_pandas()
    matrix = np.array(correlation, float)
    if not hasattr(correlation, "columns"):
        return matrix
    positions = list(range(len(names)))
    columns = list(correlation.columns)
    rows = list(getattr(correlation, "index", positions))
    if rows == positions and columns == positions and set(names) != set(positions):
        return matrix  # a table's default numbering is no label
    if rows == positions and set(columns) != set(positions):
        rows = columns  # as read from a file with a header row alone
    for labels in (rows, columns):
        if len(labels) != len(names) or set(labels) != set(names):
            raise ValueError(
                f"correlation has the labels {labels}, and the marginals have {names}. Give the "
                "marginals as a dict with those names, or pass the numbers alone in their order"
            )
    return matrix[np.ix_([rows.index(k) for k in names], [columns.index(k) for k in names])]


def check_matrix(correlation: Array, dim: int) -> Array:
    if correlation.shape != (dim, dim):
        raise ValueError(f"correlation must have shape {(dim, dim)}, got {correlation.shape}")
    if not (np.allclose(correlation, correlation.T) and np.allclose(np.diag(correlation), 1)):
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    return correlation


def square_root(correlation: Array, dim: int) -> Array | None:
    """The symmetric M with M @ M = correlation; None for independent inputs.

    Unlike a basis of eigenvectors it is unique, so a seed means the same on every processor.
    """
    if np.array_equal(correlation, np.eye(dim)):
        return None
    with one_thread():
        variances, axes = np.linalg.eigh(correlation)
        if variances[0] < LEAST_EIGENVALUE:
            raise ValueError(
                "correlation must be positive semi-definite; it has the eigenvalue "
                f"{variances[0]:.3g}"
            )
        variances[variances < 1e-14 * dim] = 0.0  # round-off, which the root would magnify
        return np.ascontiguousarray((axes * np.sqrt(variances)) @ axes.T)
