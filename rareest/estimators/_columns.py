"""Tables that are kept as named arrays of equal length."""

import numpy as np

from rareest._typing import Array

Columns = dict[str, Array]


def rows_of(columns: Columns, rows: Array) -> Columns:
    return {name: array[rows] for name, array in columns.items()}


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
