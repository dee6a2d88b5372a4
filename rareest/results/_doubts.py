"""A reason not to trust an answer."""

import math
from dataclasses import dataclass
from enum import StrEnum

from rareest._storage.schemas import Fields, changing, stored


class Code(StrEnum):
    """What kind of doubt it is. The values are stored in files."""

    BUDGET = "budget"
    NO_HIT = "no hit"
    FEW_HITS = "few hits"
    FEW_FAMILIES = "few families"
    HEAVY_TAIL = "heavy tail"
    DEGENERATE_SELECTION = "degenerate selection"
    SKIPPED_SCORES = "skipped scores"
    CUT_OFF_PROPOSAL = "cut-off proposal"
    STUCK_KERNEL = "stuck kernel"
    LAGGING = "lagging"
    PATH_SAMPLING = "path sampling"
    TIES = "ties"
    CAPPED_PATHS = "capped paths"
    EXPLOSION = "explosion"
    LATE_JUMP = "late jump"
    VERDICTS = "verdicts"
    BEYOND_TABLE = "beyond table"
    BEYOND_SAMPLE = "beyond sample"
    RTOL_MISSED = "rtol missed"
    UNCONFIRMED = "unconfirmed"
    MISLEADING_SCORE = "misleading score"
    APPROXIMATION = "approximation"
    NO_DESIGN_POINT = "no design point"
    POOR_SURROGATE = "poor surrogate"
    FAILED_CALLS = "failed calls"
    PARTIAL_TABLE = "partial table"
    BUSY_STOP = "busy stop"
    BEYOND_DATA = "beyond data"
    SEVERAL_REGIONS = "several regions"
    OTHER = "other"


def _take(doubt: "Doubt") -> Fields:
    return {**vars(doubt), "code": doubt.code.value}


def _build(fields: Fields) -> "Doubt":
    return Doubt(**{**fields, "code": Code(fields["code"])})


@stored(
    "doubt",
    "code message from_score below_score",
    version=2,
    upgrade=changing({"below_score": None}),
    take=_take,
    build=_build,
)
@dataclass(frozen=True)
class Doubt:
    """Programs go by the ``code``. The ``message`` names the cause and what to change."""

    code: Code
    message: str
    from_score: float = -math.inf  # it concerns the events at or above this ...
    below_score: float | None = None  # ... and below this

    def concerns(self, level: float) -> bool:
        return self.from_score <= level and (self.below_score is None or level < self.below_score)


Doubts = tuple[Doubt, ...]
