"""What all the splitting algorithms share: offspring numbers, depth, and a log of the levels."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import special

from rareest._calibration import Levels
from rareest._kernels.random import Stream
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest._validation import check_number
from rareest.models._goals import Goal

MOST_LEVELS = 10**6  # or stages; each has a row of diagnostics
LEAST_WIDENING = 1e-3  # of the gaps between levels: as good as none, but safe to divide by


@dataclass(frozen=True)
class Offspring:
    """How one population descends from the one before."""

    parents: Array
    counts: Array  # of each parent's children, itself included, in falling order
    survival: float  # the share of the old population that passed the level
    log_mean: float  # of the offspring number: each child's weight is divided by the mean
    # For the error bar: the log of the chance that two children have different parents, over that
    # chance in multinomial resampling. It is 0 where the parents split independently.
    log_factor: float


def share_out(survivors: Array, n_before: int, n_after: int, stream: Stream) -> Offspring:
    """Give ``n_after`` places to the survivors as evenly as possible, the odd ones by lot."""
    k = len(survivors)
    each, n_lucky = divmod(n_after, k)
    counts = np.full(k, each)
    counts[:n_lucky] += 1
    if n_lucky:
        survivors = survivors[np.argpartition(stream.uniform(k), n_lucky)]
    squares = n_lucky * (each + 1) ** 2 + (k - n_lucky) * each**2
    log_factor = math.log1p(-squares / n_after**2) - math.log1p(-1 / k) if k > 1 else 0.0
    parents = survivors.astype(np.int32)
    return Offspring(parents, counts, k / n_before, math.log(n_after / k), log_factor)


def multiply(survivors: Array, n_before: int, mean: float, stream: Stream) -> Offspring:
    """Give each survivor, on its own, one of the two whole numbers around ``mean``."""
    counts = np.floor(mean + stream.uniform(len(survivors))).astype(np.int64)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    parents = survivors[order].astype(np.int32)
    return Offspring(parents, counts[order], len(survivors) / n_before, math.log(mean), 0.0)


@dataclass(frozen=True)
class Depth:
    """Where an adaptive run ends: at a level, or at a probability, whichever comes first."""

    level: float
    log_probability: float = Levels.LOG_FLOOR

    @classmethod
    def of(cls, goal: Goal, min_probability: float | None) -> "Depth":
        if min_probability is not None:
            return cls(math.inf, math.log(check_number("min_probability", min_probability, 0, 1)))
        if not goal.is_stated:
            return cls(math.inf, math.log(Levels.DEPTH_WITHOUT_THRESHOLD))
        return cls(goal.last_level)

    def is_deep(self, log: "LevelLog") -> bool:
        """Whether the run will end beyond the reliability index ``Levels.DEEP``.

        The last three levels are extrapolated. The rise of the level for each unit of the index is
        taken to go on growing exponentially, as in a heavy tail.
        """
        log_masses = list(accumulate(math.log(survival) for _, survival, *_ in log.rows))
        indices = -special.ndtri_exp(log_masses[-3:])
        if len(log) and indices[-1] > Levels.DEEP:
            return True
        if len(log) < 3:
            return False
        if self.level == math.inf:
            return -special.ndtri_exp(self.log_probability) > Levels.DEEP
        low, middle, high = (level for level, *_ in log.rows[-3:])
        with np.errstate(all="ignore"):
            earlier_slope = (middle - low) / (indices[1] - indices[0])
            slope = (high - middle) / (indices[2] - indices[1])
            distance = (indices[2] - indices[0]) / 2  # between the places of the two slopes
            widening = max(np.log(slope / earlier_slope) / distance, LEAST_WIDENING)
            to_go = np.log1p(widening * (self.level - high) / slope) / widening
        return bool(indices[-1] + to_go > Levels.DEEP)

    def why_short(self, level: float, extinct: bool) -> str:
        """What to say if the run turns out to have ended below the event."""
        if extinct:
            return (
                f"every particle was stuck at or below the level {level:.6g} (a plateau or the "
                "top of the score)"
            )
        return (
            f"the run stopped at the level {level:.6g}, where the probability fell to "
            f"min_probability=1e{self.log_probability / math.log(10):.4g}"
        )


def count_families(families: Array) -> int:
    is_present = np.zeros(families.max(initial=0) + 1, bool)
    is_present[families] = True
    return int(np.count_nonzero(is_present))


@stored("level log", "rows", formerly="LevelLog")
class LevelLog:
    """A row for each level: what ``diagnostics_`` shows."""

    def __init__(self) -> None:
        self.rows: list[tuple[float, float, float, int]] = []

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, level: float, survival: float, acceptance: float, families: Array) -> None:
        n_families = count_families(families)
        self.rows.append((float(level), float(survival), float(acceptance), n_families))

    def table(self) -> dict[str, Array]:
        level, survival, acceptance, families = np.array(self.rows).reshape(-1, 4).T
        return {
            "level": level,
            "survival": survival,
            "acceptance": acceptance,
            "families": families.astype(int),
        }
