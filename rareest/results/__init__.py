"""The weighted sample, and the answers that are drawn from it."""

from rareest.results._curve import Curve
from rareest.results._estimate import Estimate
from rareest.results.questions._reactive import Field, ReactivePaths
from rareest.results.questions._stitch import stitch_density, stitch_tail
from rareest.results.questions._summary import Summary

__all__ = [
    "Curve",
    "Estimate",
    "Field",
    "ReactivePaths",
    "Summary",
    "stitch_density",
    "stitch_tail",
]
