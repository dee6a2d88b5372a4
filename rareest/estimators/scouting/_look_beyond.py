"""After a static run: look for a part of the event that it missed, and add that.

Scouts are points drawn far out. One that hits the event is a *stray* if the score rises late on the
way to it; or, for a method that may lose a region unawares, if it has no way within the event to
the run's own points. If there are strays, a proposal is fitted to the scouts' hits, and its draws
say whether their regions matter. The same proposal mends a large run whose own error bar cannot be
trusted.
"""

import math

import numpy as np
from scipy import special

from rareest._calibration import Scouting
from rareest._running import Run
from rareest._typing import Array
from rareest.estimators._physical import N_WITNESSES, in_physical_units
from rareest.estimators._points import effective_number, evenly_by_weight, squared_lengths
from rareest.estimators.sampling._cells import Cells
from rareest.estimators.sampling._mixture import Mixture
from rareest.estimators.scouting._patch import Draws, doubt_below, patched
from rareest.estimators.scouting._scouts import (
    are_cut_off,
    are_hidden,
    index_of,
    is_within,
    may_matter,
    relaxed,
    scouts,
)
from rareest.models._latent import Latent
from rareest.models._scoring import FarOut
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import total_of
from rareest.results._sample import WeightedSample

UNWEIGHED = (
    "wide draws found a part of the event that the run has missed, and could not weigh it, so the "
    "value may be far too low: give that failure mode a model of its own, or use series_system"
)


def looked_beyond(
    sample: WeightedSample, latent: Latent, run: Run, may_lose_regions: bool, must_mend: bool
) -> WeightedSample:
    """The sample with any missed region added, or with a doubt if that could not be weighed.

    ``may_lose_regions`` is false for a method whose error bar counts those lost by chance. With
    ``must_mend``, a proposal takes over wherever it can, however the run has fared.
    """
    is_served = latent.normals is not None and latent.needs_scouts and latent.goal.has_score
    if not is_served or not len(sample.log_weights):
        return sample
    search = RegionSearch(sample, latent, run, may_lose_regions)
    if search.index < Scouting.COMMON or not math.isfinite(search.level):
        return sample.with_report(is_scouted=True)
    run.report(f"{run.stage}, looking for other regions", search.log_value)
    hits = search.scouts_hits()
    is_scouted = len(hits) >= Scouting.ENOUGH_HITS
    sample = sample.with_report(is_scouted=is_scouted or latent.dim <= Scouting.ROOMY)
    strays, others = search.strays_and_others(hits)
    needs_repair = len(hits) > 0 if must_mend else is_scouted and search.is_worth_mending()
    if not (len(strays) or needs_repair):
        return sample

    # The known regions get seeds too: to add only those that chance has lost would be a bias.
    mixture, draws = search.proposal_from(np.concatenate([strays, search.relaxed(others)]))
    is_missed = search.missed_clusters(mixture, draws)
    is_misled = bool(is_missed.any())
    if search.n_effective(draws) < Scouting.UNWEIGHED:
        if is_misled or (len(strays) > 0 and is_within(strays, search.index)):
            return sample.with_doubts(Doubt(Code.MISLEADING_SCORE, UNWEIGHED))
        return sample
    if not (is_misled or needs_repair):
        return sample
    n = int(np.clip(Scouting.PATCH_SHARE * search.n_points, *Scouting.PATCH_RANGE))
    sample = patched(sample, search.level, mixture, search.draws(mixture, n), is_missed)
    if is_misled:
        sample = sample.with_doubts(doubt_below(sample, search.level))
    return in_physical_units(sample, latent, with_witnesses=True)


class RegionSearch:
    """The steps of ``looked_beyond``. The *known* points are typical ones of the run's event."""

    def __init__(
        self, sample: WeightedSample, latent: Latent, run: Run, may_lose_regions: bool
    ) -> None:
        self._latent = latent
        self._run = run
        self._may_lose_regions = may_lose_regions
        self._round_size = int(np.clip(10 * latent.dim, *Scouting.ROUND_RANGE))
        self.n_points = run.n_calls // latent.cost  # that the run itself has scored
        self.level = latent.goal.last_level if latent.goal.is_stated else _deepest_level(sample)

        event = sample.event(self.level)
        entries = event.entries
        self._total = total_of(sample, event)
        shares, self.log_value = sample.shares(entries)
        self.index = index_of(self.log_value) if shares.any() else Scouting.UNKNOWN_INDEX
        chosen = entries[evenly_by_weight(shares, N_WITNESSES if shares.any() else 0)]
        self._known = sample.states.values[sample.states.rows_of(chosen)]

    def scouts_hits(self) -> Array:
        """Send the scouts, and return those in the event, the nearest to the origin first."""
        n = np.clip(Scouting.SHARE * self.n_points, *Scouting.RANGE)
        n = math.ceil(min(n, Scouting.MOST_SHARE * self.n_points))
        dim = self._latent.dim
        u = scouts(n, dim, self.index, self._run.stream)
        if self._may_lose_regions:  # a lost region is often the mirror image of a known one
            u = np.concatenate([u, -self._known[:: N_WITNESSES // Scouting.N_FOLLOWED]])
        hits = self._hits_among(u)
        must_hit = self._may_lose_regions and Scouting.ROOMY < dim <= Scouting.SOON_SETTLED
        for _ in range(Scouting.FURTHER_WAVES if must_hit else 0):
            if len(hits) >= Scouting.ENOUGH_HITS:
                break
            u = scouts(n, dim, self.index, self._run.stream)
            hits = np.concatenate([hits, self._hits_among(u)])
        return hits[np.argsort(squared_lengths(hits))]

    def strays_and_others(self, hits: Array) -> tuple[Array, Array]:
        """Typical points of the regions that are new; and some of the other hits."""
        n = Scouting.N_FOLLOWED
        further = hits[n:][:: max(len(hits) // (2 * n), 1)]  # beside the n nearest, about 2 n more
        hits = np.concatenate([hits[:n], further])
        is_new = self._are_new(hits)
        strays = self.relaxed(hits[is_new])
        strays = strays[may_matter(strays, self.index)]
        is_still_new = self._are_new(strays)
        others = hits[~is_new] if is_still_new.any() else hits
        return strays[is_still_new], others

    def is_worth_mending(self) -> bool:
        """Whether the run is large, and is flagged only for its uneven weights."""
        codes = {doubt.code for doubt in self._total.doubts}
        for_splitting, for_sampling = Scouting.REPAIR_CALLS
        is_large = self.n_points >= (for_sampling if self._may_lose_regions else for_splitting)
        return is_large and bool(codes) and codes <= {Code.FEW_FAMILIES, Code.HEAVY_TAIL}

    def relaxed(self, hits: Array) -> Array:
        """Typical points of the hits' regions, by Metropolis chains from some of them."""
        if not len(hits):
            return hits
        chosen = hits[np.linspace(0, len(hits) - 1, Scouting.N_FOLLOWED).round().astype(int)]
        return relaxed(chosen, self._guide, self.level, self.index, self._run.stream)

    def proposal_from(self, seeds: Array) -> tuple[Mixture, Draws]:
        """A proposal by the cross-entropy method from these points, and its last round of draws."""
        assert self._latent.normals is not None
        cells = Cells.of(self._latent.normals)
        points = seeds
        log_weights = np.zeros(len(seeds))
        least, most = Scouting.ROUNDS
        for number in range(1, most + 1):
            mixture = Mixture.fit(points, log_weights, self._run.stream, cells=cells)
            draws = self.draws(mixture, self._round_size)
            is_hit = draws.scores >= self.level
            if not is_hit.any() or (number >= least and self.n_effective(draws) > Scouting.SETTLED):
                break
            points = draws.u[is_hit]
            log_weights = draws.log_ratios[is_hit]
        return mixture, draws

    def n_effective(self, draws: Draws) -> float:
        log_weights = draws.log_ratios[draws.scores >= self.level]
        return effective_number(special.softmax(log_weights)) if len(log_weights) else 0.0

    def missed_clusters(self, mixture: Mixture, draws: Draws) -> Array:
        """For each cluster, whether the run has far less of it than the draws show.

        None counts as missed if all that is missing would be lost in the run's error bar.
        """
        u, scores, log_ratios = draws
        is_hit = scores >= self.level
        if not (is_hit.any() and len(self._known)):
            return np.full(mixture.n_clusters, is_hit.any())
        # Both the draws' masses and the run's shares are relative to the run's value.
        weights = np.exp(np.minimum(log_ratios[is_hit] - self.log_value, 100)) / len(u)
        masses = np.bincount(mixture.labels(u[is_hit]), weights, mixture.n_clusters)
        is_near = mixture.log_ratios(self._known) < special.logsumexp(log_ratios[is_hit])
        counts = np.bincount(mixture.labels(self._known), is_near, mixture.n_clusters)
        run_shares = counts / len(self._known)
        missing = (masses - run_shares / Scouting.FOUND).clip(0)
        matters = missing.sum() > Scouting.NEGLIGIBLE * math.sqrt(self._total.relative_variance)
        return matters & (missing > 0)

    def draws(self, mixture: Mixture, n: int) -> Draws:
        u, log_ratios = mixture.draw(n, self._run.stream)
        return Draws(u, self._run.evaluate(FarOut(self._latent), u)[0], log_ratios)

    def _hits_among(self, u: Array) -> Array:
        return u[self._guide(u) >= self.level]

    def _are_new(self, hits: Array) -> Array:
        is_new = are_hidden(hits, self._known, self._guide, self.level)
        if self._may_lose_regions:
            is_new[~is_new] = are_cut_off(hits[~is_new], self._known, self._guide, self.level)
        return is_new

    def _guide(self, u: Array) -> Array:
        """The score to steer by. For a system, it has the same threshold 0 as the score has."""
        if not len(u):
            return np.empty(0)
        return self._latent.guide(self._run.evaluate(FarOut(self._latent), u))


def _deepest_level(sample: WeightedSample) -> float:
    """Of a run without a threshold: the lowest score among its lightest particles."""
    is_lightest = sample.log_weights == sample.log_weights.min()
    if sample.states.rows is not None:
        is_lightest &= sample.states.rows >= 0
    return float(sample.need_scores().values[is_lightest].min(initial=np.inf))
