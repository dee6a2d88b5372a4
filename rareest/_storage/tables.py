"""Tables as comma-separated text."""

import csv
import io
from numbers import Number
from typing import Any

import numpy as np

from rareest._storage.atomic import replacing
from rareest._typing import FilePath

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: FilePath, columns: dict[str, Any]) -> None:
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    cells = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    writer.writerows(map(_cell, row) for row in zip(*cells, strict=True))
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that looks like a formula. An apostrophe keeps it text."""
    if value is None or isinstance(value, Number):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
