"""Let importance sampling answer for the part of an event where it is good.

That part is where one draw weighs little, so the draws have a bounded variance there. The run's own
particles answer for the rest, except around a region that it has missed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rareest._calibration import Scouting
from rareest._typing import Array
from rareest.estimators.sampling._mixture import Mixture
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import Families, FamilySums
from rareest.results._sample import WeightedSample

PLAIN_TAIL = 0.05  # above this probability no level can have misled the run


class Draws(NamedTuple):
    u: Array
    scores: Array
    log_ratios: Array


def patched(
    sample: WeightedSample, level: float, mixture: Mixture, draws: Draws, is_missed: Array
) -> WeightedSample:
    """The sample, with the draws in place of its own particles wherever they do better.

    ``is_missed`` says of each cluster whether the run has next to nothing there.
    """
    is_hit = draws.scores >= level
    if not is_hit.any():
        return sample
    n = len(is_hit)
    log_heaviest = special.logsumexp(draws.log_ratios[is_hit]) + math.log(Scouting.HEAVIEST)
    is_added = is_hit & ((draws.log_ratios <= log_heaviest) | is_missed[mixture.labels(draws.u)])

    states = sample.states
    rows = np.arange(len(states.values)) if states.rows is None else states.rows
    entries = sample.event(level).entries
    is_kept = np.ones(len(rows), bool)
    is_kept[entries] = mixture.log_ratios(states.values[rows[entries]]) > log_heaviest

    def joined(new: Array, old: Array) -> Array:
        """The draws come first, so that their pairs with the particles have no excess."""
        return np.concatenate([new, np.broadcast_to(old, len(rows))[is_kept]])

    n_added = np.count_nonzero(is_added)
    scores = sample.need_scores()
    families = sample.families
    labels = joined(families.count + np.arange(n_added, dtype=np.int32), families.labels)
    values = np.concatenate([states.values, draws.u[is_added]])
    new_rows = joined(len(states.values) + np.arange(n_added), rows)
    return replace(
        sample,
        log_weights=joined(draws.log_ratios[is_added] - math.log(n), sample.log_weights),
        scores=replace(scores, values=joined(draws.scores[is_added], scores.values)),
        families=Families(labels, families.count + n, joined(np.zeros(n_added), families.excess)),
        states=replace(states, values=values, rows=new_rows),
        variance=FamilySums(is_tilted=True),
        report=replace(sample.report, is_mended=True),
    )


def doubt_below(sample: WeightedSample, level: float) -> Doubt:
    """The doubt on the tail below ``level``, where a run that was misled has not been mended."""
    scores = sample.need_scores().values
    order = np.argsort(-scores)
    rank = int(np.searchsorted(np.cumsum(np.exp(sample.log_weights[order])), PLAIN_TAIL))
    message = (
        f"the score leads away from a part of the event, which was made up for at {level:.4g} and "
        "above only: refit with this lower score as the threshold"
    )
    lowest = float(scores[order[min(rank, len(order) - 1)]])
    return Doubt(Code.MISLEADING_SCORE, message, lowest, level)
