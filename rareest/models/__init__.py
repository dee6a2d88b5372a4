"""What the user describes, and how it is evaluated."""

from rareest.models._chain import ChainModel
from rareest.models._committor import Committor
from rareest.models._engineering import gumbel, lognormal, parallel_system, series_system, weibull
from rareest.models._feynman_kac import FeynmanKacModel
from rareest.models._hitting import HittingModel
from rareest.models._inputs import CustomInputs, GaussianCopula
from rareest.models._jit import jit
from rareest.models._static import GibbsModel, StaticModel

__all__ = [
    "ChainModel",
    "Committor",
    "CustomInputs",
    "FeynmanKacModel",
    "GaussianCopula",
    "GibbsModel",
    "HittingModel",
    "StaticModel",
    "gumbel",
    "jit",
    "lognormal",
    "parallel_system",
    "series_system",
    "weibull",
]
