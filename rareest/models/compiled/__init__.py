"""Functions of a model that run without Python."""
