"""Potentials: which particles ``InteractingParticles`` favours on the way to the event."""

from rareest.guides._learned_potential import LearnedPotential
from rareest.guides._potentials import IncrementPotential, ValuePotential

__all__ = ["IncrementPotential", "LearnedPotential", "ValuePotential"]
