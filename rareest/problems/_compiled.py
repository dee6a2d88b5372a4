"""Handles on the functions in _functions.pyx."""

from collections.abc import Sequence

from rareest.models.compiled._functions import CythonFunction


def compiled(name: str, data: Sequence[float] = (), condition: bool = False) -> CythonFunction:
    return CythonFunction("rareest.problems._functions", name, data, condition)
