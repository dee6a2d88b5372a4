"""Multilevel splitting, of a population of inputs or of paths."""
