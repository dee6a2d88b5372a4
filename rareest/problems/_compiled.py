"""Handles on the functions in _functions.pyx."""

from collections.abc import Sequence

from rareest.models.compiled._functions import CythonFunction


def compiled(name: str, data: Sequence[float] = (), condition: bool = False) -> CythonFunction:
    """The function of that name, with ``data`` for its parameters. A condition gives booleans."""
    return CythonFunction("rareest.problems._functions", name, data, condition)
