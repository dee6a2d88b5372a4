"""A catalogue of problems. Each model's ``reference`` is the known answer, where there is one."""

from rareest.problems._chains import gaussian_walk, optical_fibre, running_maximum
from rareest.problems._constants import self_avoiding_walk, tube
from rareest.problems._hitting import (
    autoregression,
    double_well,
    drifted_walk,
    gamblers_ruin,
    tandem_queue,
    three_hole,
    three_hole_potential,
)
from rareest.problems._jumps import repairable, schlogl, single_queue
from rareest.problems._static import (
    ball_volume,
    binomial,
    double_cone,
    exponential_sum,
    four_branch,
    gaussian_box,
    harmonic_gibbs,
    linear,
)

__all__ = [
    "autoregression",
    "ball_volume",
    "binomial",
    "double_cone",
    "double_well",
    "drifted_walk",
    "exponential_sum",
    "four_branch",
    "gamblers_ruin",
    "gaussian_box",
    "gaussian_walk",
    "harmonic_gibbs",
    "linear",
    "optical_fibre",
    "repairable",
    "running_maximum",
    "schlogl",
    "self_avoiding_walk",
    "single_queue",
    "tandem_queue",
    "three_hole",
    "three_hole_potential",
    "tube",
]
