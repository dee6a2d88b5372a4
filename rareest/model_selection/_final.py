"""The fresh runs that take a leader to the accuracy."""

import math

from rareest._calibration import Choice, Racing
from rareest.model_selection._pilot import Pilot
from rareest.results._doubts import Code, Doubts
from rareest.results._error_bars import answer_of
from rareest.results._pooling import pool, without_spare_states
from rareest.results._sample import WeightedSample


class Final:
    """One large run, and a few more that are planned from it. Each counts by its size.

    Few and large, since a small population spends its time in Python and not in the model.
    """

    def __init__(self, first: Pilot, planned: int) -> None:
        self.first = first
        self.planned = planned  # the total size, by the heats
        self.samples: dict[int, WeightedSample] = {0: without_spare_states(first.sample)}
        self.sizes = [first.n]

    def pooled(self) -> Pilot:
        numbers = sorted(self.samples)
        sizes = [self.sizes[number] for number in numbers]
        samples = [self.samples[number] for number in numbers]
        sample = pool(samples, sizes)
        if len(samples) > 1 and not answer_of(sample).doubts:
            sample = sample.with_doubts(*_lasting_doubts(samples, sizes))
        return Pilot(self.first.method, sum(sizes), sample, self.first.fit)

    def next_size(self, so_far: Pilot, aim: float) -> int:
        """The size of the next batch, on the way to the relative error ``aim``."""
        least_growth, most_growth = Racing.FINAL_GROWTH
        most = max(most_growth * so_far.n, self.planned)
        wanted = so_far.size_for(aim, Choice.MARGIN) if so_far.is_trusted else most
        total = min(max(wanted, least_growth * so_far.n), most)
        return math.ceil(total) - so_far.n

    def is_hopeless(self, so_far: Pilot) -> bool:
        overrun = Racing.OVERRUN if so_far.is_trusted else Racing.UNTRUSTED_OVERRUN
        return so_far.n > overrun * self.planned


def _lasting_doubts(samples: list[WeightedSample], sizes: list[int]) -> Doubts:
    """The doubt of a heavy tail, if most runs have it.

    The pool's own test is noisy and is made after every batch, so it would soon pass by luck.
    """
    found = [[d for d in answer_of(s).doubts if d.code is Code.HEAVY_TAIL] for s in samples]
    n_doubted = sum(size for size, doubts in zip(sizes, found, strict=True) if doubts)
    return (max(found, key=len)[0],) if n_doubted > Racing.LASTING * sum(sizes) else ()
