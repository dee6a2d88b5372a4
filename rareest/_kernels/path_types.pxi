# The entries of a path population's arrays, for C and for NumPy. Checkpoints store them whole.

import numpy as np

from libc.stdint cimport int32_t, int64_t

cpdef enum Fate:
    RUNNING, MISSED, HIT, PAUSED, CAPPED

cdef struct Path:
    double top  # the highest value of the guide along it
    double best  # the highest score so far, or for a final event the last one
    int64_t birth  # the clock's reading at the path's time 0
    int64_t node  # its end in the ancestry tree
    int32_t time, fate, family
    int32_t first, last, n_records  # its linked list of records
    int32_t waiting  # the next path that waits for the same time
    int32_t place  # in ``order``

cdef struct Record:  # a moment at which a path's top rose
    double top, best
    int32_t time, next

cdef struct Death:  # a path that was killed at a level
    double best, log_weight, log_factors, level
    int32_t time, fate, family, generation

cdef struct Status:
    double threshold  # of the event; NaN if there is none
    double ceiling  # of the guide: a path that reaches it is safe, or else pauses
    double nan_score
    double log_floor  # the probability at which splitting ends
    double log_weight, log_factors  # of every present path; the second is for the error bar
    double level
    double waiting_floor  # the lowest top among the paths that wait
    int64_t n_killed  # at each level; 0 for paths that only run
    int64_t horizon, max_steps, is_final, has_target, has_guide, pauses
    int64_t clock
    int64_t earliest  # no live path was born before this
    int64_t n_live, n_waiting, n_heap, n_doomed, n_dead, n_capped, generation
    int64_t n_free  # records, on the stack ``free``
    int64_t n_nodes
    int64_t is_due  # for a look at whether a level can be fixed
    int64_t is_extinct


def _dtype(doubles, longs="", ints=""):
    groups = ((doubles, np.float64), (longs, np.int64), (ints, np.int32))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()])


PATH = _dtype("top best", "birth node", "time fate family first last n_records waiting place")
RECORD = _dtype("top best", "", "time next")
DEATH = _dtype("best log_weight log_factors level", "", "time fate family generation")
STATUS = _dtype(
    "threshold ceiling nan_score log_floor log_weight log_factors level waiting_floor",
    "n_killed horizon max_steps is_final has_target has_guide pauses "
    "clock earliest n_live n_waiting n_heap n_doomed n_dead n_capped generation "
    "n_free n_nodes is_due is_extinct",
)
