"""The starts of the tries, in groups that are independent of each other.

The starts of one walker are alike where the process is slow to forget its past, so their tries
are not independent. But try number i starts in group i mod ``Walkers.GROUPS``, and the groups are
of different walkers. So the groups serve as the families of the error bar.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rareest._calibration import Walkers
from rareest._typing import Array
from rareest.results._error_bars import answer_of
from rareest.results._parts import Families, FamilySums, Poisson, excess_of
from rareest.results._sample import WeightedSample


@dataclass(frozen=True, eq=False)
class Starts:
    """Draws from the groups in turn, and each point at most once while they last."""

    points: Array
    groups: Array  # of each point, numbered from 0

    @classmethod
    def of(cls, points: Array, walkers: Array) -> "Starts":
        """Groups of one size, so that every point counts alike."""
        n = len(points)
        groups = np.empty(n, np.uint8)
        groups[np.argsort(walkers, kind="stable")] = np.arange(n) * Walkers.GROUPS // n
        return cls(points, groups)

    def __call__(self, n: int, rng: np.random.Generator) -> Array:
        shuffled = rng.permutation(len(self.points))
        by_group = shuffled[np.argsort(self.groups[shuffled], kind="stable")]
        sizes = np.bincount(self.groups)
        firsts = np.cumsum(sizes) - sizes
        turn, group = np.divmod(np.arange(n), len(sizes))
        return self.points[by_group[firsts[group] + turn % sizes[group]]]


def by_groups(tries: WeightedSample) -> WeightedSample:
    """The sample with the groups as its families, and with the doubts that its own ones raised."""
    if not len(tries.log_weights):
        return tries
    variance = FamilySums() if isinstance(tries.variance, Poisson) else tries.variance
    grouped = replace(tries, families=_groups_of(tries.families), variance=variance)
    if not (own_doubts := answer_of(tries).doubts):  # so any new doubt is about the starts
        return grouped.with_report(advice=f"raise n_crossings, or {tries.report.advice}")
    codes = {doubt.code for doubt in answer_of(grouped).doubts}
    lost = [doubt for doubt in own_doubts if doubt.code not in codes]
    return grouped.with_doubts(*(replace(d, from_score=tries.event().level) for d in lost))


def _groups_of(families: Families) -> Families:
    """Pooled runs have drawn from the same groups, so these reach across the runs."""
    labels = families.labels.copy()
    excess = np.broadcast_to(families.excess, len(labels)).copy()
    ends = [len(labels)] if families.run_ends is None else families.run_ends
    shares = families.run_shares
    shares = np.full(len(ends), 1 / len(ends)) if shares is None else shares
    n_groups = int(np.clip(round(families.count * shares.min()), 2, Walkers.GROUPS))
    for (start, stop), share in zip(pairwise([0, *ends]), shares, strict=True):
        run = slice(start, stop)
        if len(ends) > 1 and stop > start:
            labels[run] -= labels[run].min()
        # A run's selections bear only on the pairs that lie within it.
        of_selections = (1 + excess[run]) / (1 + excess_of(round(families.count * share))) - 1
        excess[run] = (1 + share * of_selections) * (1 + excess_of(n_groups)) - 1
    return Families(labels % n_groups, n_groups, excess)
