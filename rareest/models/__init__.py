"""What the user describes, and how it is evaluated."""

import importlib
from typing import Any

from rareest.models._chain import ChainModel
from rareest.models._engineering import gumbel, lognormal, weibull
from rareest.models._feynman_kac import FeynmanKacModel
from rareest.models._hitting import HittingModel
from rareest.models._jump_model import JumpModel
from rareest.models._static import GibbsModel, StaticModel
from rareest.models._systems import parallel_system, series_system
from rareest.models.compiled._jit import jit
from rareest.models.inputs._copulas import GaussianCopula, StudentCopula
from rareest.models.inputs._custom import CustomInputs
from rareest.models.inputs._data import from_data

__all__ = [
    "ChainModel",
    "Committor",
    "CustomInputs",
    "FeynmanKacModel",
    "GaussianCopula",
    "GibbsModel",
    "HittingModel",
    "JumpModel",
    "StaticModel",
    "StudentCopula",
    "from_data",
    "gumbel",
    "jit",
    "lognormal",
    "parallel_system",
    "series_system",
    "weibull",
]


def __getattr__(name: str) -> Any:
    """``Committor`` is a guide, and guides build on models. Its released import path works too."""
    if name == "Committor":
        return importlib.import_module("rareest").Committor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
