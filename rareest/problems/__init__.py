"""A catalogue of problems. Each model's ``reference`` is the known answer, where there is one."""

from rareest.problems._chains import gaussian_walk, optical_fibre, running_maximum

__all__ = ["gaussian_walk", "optical_fibre", "running_maximum"]
