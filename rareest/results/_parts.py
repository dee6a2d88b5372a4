"""The parts of a weighted sample. Arrays have an item for each entry, unless they say otherwise."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rareest._storage.schemas import Fields, changing, stored
from rareest._typing import Array
from rareest.results._doubts import Code, Doubts
from rareest.results._input_laws import InputFacts

LOG_MOST_EXCESS = 100.0  # keeps it finite after very many selections among few particles


def _without_cache(scores: "Scores") -> Fields:
    return {name: value for name, value in vars(scores).items() if name != "at_threshold"}


@stored("scores", "values threshold hits floor ceiling", take=_without_cache)
@dataclass(frozen=True)
class Scores:
    """The entries' scores, and which of them make the model's own event."""

    values: Array
    threshold: float | None = None
    hits: Array | None = None  # the event, where it is a target set and not a threshold
    floor: float = -math.inf  # what lies below this score was left out of the sample
    ceiling: float = math.inf  # paths were stopped at this score, so nothing is known beyond it

    @cached_property
    def at_threshold(self) -> Array:
        """The entries at or above the threshold. Every fit asks for them several times."""
        assert self.threshold is not None
        return np.flatnonzero(self.values >= self.threshold)


@stored(
    "families",
    "labels count excess run_ends log_factors run_shares",
    version=2,
    upgrade=changing({"run_shares": None}),
)
@dataclass(frozen=True)
class Families:
    """A family is all that descends from one initial particle: Lee and Whiteley's Eve index.

    _spread.py has the variance formula in which the factors f_t stand.
    """

    labels: Array
    count: int  # at the start
    excess: Array  # n / (n - 1) / prod(f_t) - 1 over the selections so far; may be one for all
    run_ends: Array | None = None  # the entry at which each of several pooled runs stops
    log_factors: Array | None = None  # for each step of a chain, sum log f_t up to it
    run_shares: Array | None = None  # by which pooled runs count, unless all count alike

    @classmethod
    def of_one_each(cls, n_entries: int, n_draws: int) -> "Families":
        """For independent draws, of which ``n_entries`` were kept."""
        return cls(np.arange(n_entries, dtype=np.int32), n_entries, excess_of(n_draws))


def excess_of(n_families: int, log_factors: Any = 0.0) -> Array:
    """``Families.excess``, from the sum of log f_t over the selections so far."""
    log_pairs = np.log1p(-1 / max(n_families, 2)) + np.atleast_1d(log_factors)
    return np.expm1(np.minimum(-log_pairs, LOG_MOST_EXCESS))


@stored(
    "report",
    "n_calls doubts advice extinction log_unresolved log_bound failed_share unseen_error "
    "is_scouted is_margin inputs quantity event is_mended",
    version=5,
    upgrade=changing(
        {
            "failed_share": None,
            "unseen_error": 0.0,
            "is_scouted": False,
            "is_margin": False,
            "inputs": None,
            "quantity": "probability",
            "event": None,
            "is_mended": False,
        }
    ),
)
@dataclass(frozen=True)
class Report:
    """How the run went."""

    n_calls: int = 0
    doubts: Doubts = ()
    advice: str = "raise n_particles"  # for the doubts that only a question brings up
    extinction: str | None = None  # why the population died out, if it did
    log_unresolved: float = -math.inf  # the weight of paths whose outcome is unknown
    log_bound: float | None = None  # on the chance of a target that no path may have reached
    failed_share: float | None = None  # of the event's estimate, under on_error
    unseen_error: float = 0.0  # relative; what the scatter of the weights cannot show
    is_scouted: bool = False  # wide draws would have found another part of the event
    is_margin: bool = False  # the score is minus a limit state
    inputs: InputFacts | None = None  # of a static model
    quantity: str = "probability"  # what the weights add up to, in words
    event: str | None = None  # in words, where a model's arguments leave room for a mistake
    is_mended: bool = False  # wide draws answer for a part of the event

    def has(self, code: Code) -> bool:
        return any(doubt.code is code for doubt in self.doubts)

    def doubts_at(self, level: float) -> Doubts:
        return tuple(doubt for doubt in self.doubts if doubt.concerns(level))

    def event_in_words(self) -> str:
        return "failure" if self.is_margin else "the event"


@stored("durations", "steps dt")
@dataclass(frozen=True)
class Durations:
    """How long each path ran until it stopped."""

    steps: Array  # or, for a jump process, times
    dt: float


@stored("influence", "stretch witnesses")
@dataclass(frozen=True)
class Influence:
    """What the event does to the normals behind the inputs."""

    stretch: Array | None  # for each input, E[z² given the event] - 1
    witnesses: Array | None = None  # some latent points of the event, by which to try a proposal


@stored("additive sums", "backward genealogy standard_error dof")
@dataclass(frozen=True)
class AdditiveSums:
    """Each particle's sum of an additive functional, by both estimators."""

    backward: Array
    genealogy: Array
    standard_error: float | None = None  # of the backward mean over the event, from one run
    dof: float = math.inf


class VarianceModel:
    """How a sum of weights gets its error bar. _error_bars.py has the formula for each."""

    is_tilted = False


@stored("family sums", "is_tilted")
@dataclass(frozen=True)
class FamilySums(VarianceModel):
    """From the spread of the families' shares. It holds for any sample."""

    is_tilted: bool = False  # weights are likelihood ratios, which may be heavy-tailed


@stored("counting", "n_trials exact_above")
@dataclass(frozen=True)
class Counting(VarianceModel):
    """Independent draws of equal weight, whose hits are binomial."""

    n_trials: int
    exact_above: float = -math.inf  # below this score, draws were thinned out


@stored("poisson", "n_particles")
@dataclass(frozen=True)
class Poisson(VarianceModel):
    """A last-particle run with ideal moves, whose number of levels has Poisson's law."""

    n_particles: int
