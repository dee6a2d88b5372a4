"""The algorithms, one to a file."""

from rareest.estimators._adaptive_splitting import AdaptiveSplitting
from rareest.estimators._base import Estimator, load
from rareest.estimators._cross_entropy import CrossEntropy
from rareest.estimators._fixed_effort import FixedEffortSplitting
from rareest.estimators._fixed_splitting import FixedSplitting
from rareest.estimators._importance_sampling import ImportanceSampling
from rareest.estimators._interacting_particles import InteractingParticles
from rareest.estimators._last_particle import LastParticle
from rareest.estimators._monte_carlo import MonteCarlo
from rareest.estimators._tempered_smc import TemperedSMC

__all__ = [
    "AdaptiveSplitting",
    "CrossEntropy",
    "Estimator",
    "FixedEffortSplitting",
    "FixedSplitting",
    "ImportanceSampling",
    "InteractingParticles",
    "LastParticle",
    "MonteCarlo",
    "TemperedSMC",
    "load",
]
