"""A chain as a function of normals, also where it draws from ``rng``."""
