"""The algorithms, in a folder for each family."""

from rareest.estimators._base import Estimator
from rareest.estimators._saving import load
from rareest.estimators.design_point._form import FORM, SORM
from rareest.estimators.design_point._line_sampling import LineSampling
from rareest.estimators.particles._interacting_particles import InteractingParticles
from rareest.estimators.sampling._active_learning import ActiveLearning
from rareest.estimators.sampling._cross_entropy import CrossEntropy
from rareest.estimators.sampling._importance_sampling import ImportanceSampling
from rareest.estimators.sampling._monte_carlo import MonteCarlo
from rareest.estimators.splitting._adaptive_splitting import AdaptiveSplitting
from rareest.estimators.splitting._fixed_effort import FixedEffortSplitting
from rareest.estimators.splitting._fixed_splitting import FixedSplitting
from rareest.estimators.splitting._last_particle import LastParticle
from rareest.estimators.splitting._weighted_ensemble import WeightedEnsemble
from rareest.estimators.tempering._tempered_smc import TemperedSMC

__all__ = [
    "FORM",
    "SORM",
    "ActiveLearning",
    "AdaptiveSplitting",
    "CrossEntropy",
    "Estimator",
    "FixedEffortSplitting",
    "FixedSplitting",
    "ImportanceSampling",
    "InteractingParticles",
    "LastParticle",
    "LineSampling",
    "MonteCarlo",
    "TemperedSMC",
    "WeightedEnsemble",
    "load",
]
