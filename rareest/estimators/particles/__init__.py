"""Interacting particles on a chain: mutation, selection and backward smoothing."""
