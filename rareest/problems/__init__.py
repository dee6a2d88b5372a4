"""A catalogue of problems. Each model's ``reference`` is the known answer, where there is one."""

from rareest.problems._chains import gaussian_walk, optical_fibre, running_maximum

__all__ = ["gaussian_walk", "optical_fibre", "running_maximum"]
from rareest.problems._static import *
from rareest.problems._hitting import *
del __all__
from rareest.problems._constants import *
