"""Probabilities too small for plain Monte Carlo, with error bars that hold."""
from rareest import problems
from rareest._errors import ModelError, ReliabilityWarning, StorageError
from rareest.models import ChainModel
from rareest.potentials import *
from rareest.estimators._interacting_particles import InteractingParticles
from rareest.models import *
from rareest.estimators._adaptive_splitting import AdaptiveSplitting
from rareest.estimators._last_particle import LastParticle
from rareest.estimators._monte_carlo import MonteCarlo
from rareest.estimators._fixed_levels import *
from rareest.estimators._importance_sampling import ImportanceSampling
from rareest.estimators._cross_entropy import CrossEntropy
from rareest.estimators._tempered_smc import TemperedSMC
