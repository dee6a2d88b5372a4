"""Figures of a process at equilibrium."""
