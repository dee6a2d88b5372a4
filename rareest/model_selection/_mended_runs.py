"""Pool runs of which wide draws have mended some.

A run is mended for its own bad luck, so those left alone are the lucky ones. The bias of that
choice is small beside one run's error, but it does not shrink as runs are added.
"""

import math

import numpy as np

from rareest._calibration import Scouting
from rareest.results._error_bars import answer_of
from rareest.results._pooling import pool
from rareest.results._sample import WeightedSample


def fair_pool(samples: list[WeightedSample]) -> WeightedSample:
    """All runs, with that bias in their error bar; or the mended ones, if they do far better."""
    pooled = pool(samples)
    mended = [sample for sample in samples if sample.report.mended_share is not None]
    if not (0 < len(mended) < len(samples) and pooled.has_event):
        return pooled

    bias = _bias(mended, len(samples), pooled.log_value())
    pooled = pooled.with_report(unseen_error=math.hypot(pooled.report.unseen_error, bias))
    mended_alone = pool(mended)
    of_all = answer_of(pooled)
    of_mended = answer_of(mended_alone)
    is_far_better = Scouting.WORTH_THE_REST * of_mended.relative_variance < of_all.relative_variance
    is_as_sound = bool(of_all.doubts) or not of_mended.doubts
    return mended_alone if is_far_better and is_as_sound else pooled


def _bias(mended: list[WeightedSample], n_runs: int, log_value: float) -> float:
    """Its size, relative to the pool's value.

    The runs had no bias before they were mended, so it is the mean of what was added to them.
    Products of two different runs' additions give its square, free of their own scatter.
    """
    values = np.exp([sample.log_value() - log_value for sample in mended])
    added = values * [sample.report.mended_share for sample in mended]
    square = (added.sum() ** 2 - np.square(added).sum()) / (n_runs * (n_runs - 1))
    return math.sqrt(max(square, 0.0))
