"""Probabilities too small for plain Monte Carlo, with error bars that hold."""
from rareest import problems
from rareest._errors import ModelError, ReliabilityWarning, StorageError
from rareest.models import ChainModel
from rareest.potentials import *
from rareest.estimators._interacting_particles import InteractingParticles
