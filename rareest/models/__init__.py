"""What the user describes."""

from rareest.models._chain import ChainModel
from rareest.models._engineering import gumbel, lognormal, parallel_system, series_system, weibull
from rareest.models._hitting import HittingModel
from rareest.models._inputs import CustomInputs, GaussianCopula
from rareest.models._static import GibbsModel, StaticModel
from rareest.models._feynman_kac import FeynmanKacModel
