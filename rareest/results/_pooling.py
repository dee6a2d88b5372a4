"""Independent runs of one estimator, as one weighted sample."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from rareest._calibration import Trust
from rareest._typing import Array
from rareest.results._doubts import Code, Doubts
from rareest.results._input_laws import InputFacts
from rareest.results._parts import (
    AdditiveSums,
    Counting,
    Durations,
    Families,
    FamilySums,
    Influence,
    Poisson,
    Report,
    Scores,
    VarianceModel,
)
from rareest.results._sample import WeightedSample
from rareest.results._states import States

SPARE_BYTES = 2**21  # of one run's states; beyond that, those outside the event are dropped
POOL_BYTES = 2**28  # of all runs' states
ROUND_OFF = 1e-9  # of a sum of shares


def without_spare_states(sample: WeightedSample) -> WeightedSample:
    """Drop the states outside the event if they are bulky: many runs are about to be held."""
    if not sample.has_event or sample.states.values.nbytes <= SPARE_BYTES:
        return sample
    states = sample.states.only(sample.event().entries, len(sample.log_weights))
    return replace(sample, states=states)


def as_pooled(sample: WeightedSample, n_before: int) -> WeightedSample:
    """The run as the pool holds it. Late runs of a large pool give up their states."""
    if n_before * sample.states.values.nbytes <= POOL_BYTES:
        return sample
    sample = sample.with_report(inputs=None)
    return replace(sample, states=sample.states.dropped(len(sample.log_weights)))


def pool(samples: list[WeightedSample], sizes: Sequence[float] | None = None) -> WeightedSample:
    """Join independent runs into one sample, in which each run counts by its size.

    So does one that died out: leaving out the zeros would be a bias.
    """
    if len(samples) == 1:
        return samples[0]
    shares = np.ones(len(samples)) if sizes is None else np.array(sizes, float)
    shares /= shares.sum()
    weighted = [
        replace(sample, log_weights=sample.log_weights + math.log(share))
        for sample, share in zip(samples, shares, strict=True)
    ]
    filled = [sample for sample in weighted if len(sample.log_weights)] or weighted[:1]
    families = _families([s.families for s in filled], [len(s.log_weights) for s in samples])
    report = _report(filled[0].report, [s.report for s in samples], shares)
    return WeightedSample(
        log_weights=np.concatenate([s.log_weights for s in filled]),
        scores=_scores([s.scores for s in filled if s.scores is not None]),
        families=replace(families, run_shares=shares if np.ptp(shares) else None),
        states=States.join([s.states for s in filled]),
        variance=_variance_model([s.variance for s in samples], shares),
        durations=_durations([s.durations for s in filled if s.durations is not None]),
        influence=_influence(filled),
        additive=_additive([s.additive for s in filled if s.additive is not None]),
        report=replace(report, failed_share=_failed_share(filled), inputs=_input_facts(filled)),
    )


def n_runs_in(sample: WeightedSample) -> int:
    run_ends = sample.families.run_ends
    return 1 if run_ends is None else len(run_ends)


def some_runs(pooled: WeightedSample, first: int, stop: int) -> WeightedSample:
    """The pool of the runs first..stop-1 alone, without states. All runs must be of one size."""
    families = pooled.families
    scores = pooled.scores
    if families.run_ends is None:
        return pooled
    starts = np.append(0, families.run_ends)
    rows = slice(starts[first], starts[stop])
    share = (stop - first) / len(families.run_ends)

    labels = families.labels[rows]
    labels = labels - labels.min(initial=np.iinfo(np.int32).max)
    count = max(round(share * families.count), int(labels.max(initial=0)) + 1)
    run_ends = starts[first + 1 : stop + 1] - starts[first]
    if scores is not None:
        hits = None if scores.hits is None else scores.hits[rows]
        scores = replace(scores, values=scores.values[rows], hits=hits)
    variance = pooled.variance
    match variance:
        case Counting(n_trials, exact_above):
            variance = Counting(round(share * n_trials), exact_above)
        case Poisson(n_particles):
            variance = Poisson(round(share * n_particles))
    return WeightedSample(
        log_weights=pooled.log_weights[rows] - math.log(share),
        scores=scores,
        families=Families(labels, count, families.excess[rows], run_ends),
        states=States(np.empty(0)),
        variance=variance,
        report=replace(pooled.report, n_calls=round(share * pooled.report.n_calls)),
    )


def _scores(parts: list[Scores]) -> Scores | None:
    if not parts:
        return None
    hits = [part.hits for part in parts if part.hits is not None]
    return replace(
        parts[0],
        values=np.concatenate([part.values for part in parts]),
        hits=np.concatenate(hits) if hits else None,
        floor=min(part.floor for part in parts),
    )


def _families(parts: list[Families], run_lengths: list[int]) -> Families:
    firsts = np.cumsum([0] + [part.count for part in parts])
    labels = [part.labels + first for part, first in zip(parts, firsts[:-1], strict=True)]
    excess = [np.broadcast_to(part.excess, len(part.labels)) for part in parts]
    return Families(
        labels=np.concatenate(labels, dtype=np.int32),
        count=int(firsts[-1]),
        excess=np.concatenate(excess),
        run_ends=np.cumsum(run_lengths),
    )


def _variance_model(models: list[VarianceModel], shares: Array) -> VarianceModel:
    """Counts stay counts if every trial weighs the same. Any others still have their families."""
    counted = [model for model in models if isinstance(model, Counting)]
    if len(counted) == len(models):
        n_trials = np.array([model.n_trials for model in counted])
        if np.allclose(n_trials / n_trials.sum(), shares, rtol=1e-12, atol=0):
            return Counting(int(n_trials.sum()), max(model.exact_above for model in counted))
    sizes = [model.n_particles for model in models if isinstance(model, Poisson)]
    if len(sizes) == len(models) and not np.ptp(shares):
        return Poisson(sum(sizes))
    return FamilySums(any(model.is_tilted for model in models))


def _durations(parts: list[Durations]) -> Durations | None:
    if not parts:
        return None
    return Durations(np.concatenate([part.steps for part in parts]), parts[0].dt)


def _additive(parts: list[AdditiveSums]) -> AdditiveSums | None:
    if not parts:
        return None
    return AdditiveSums(
        backward=np.concatenate([part.backward for part in parts]),
        genealogy=np.concatenate([part.genealogy for part in parts]),
    )


def _influence(samples: list[WeightedSample]) -> Influence | None:
    """The runs' stretches, each weighted by the probability that its run found."""
    log_values = []
    stretches = []
    for sample in samples:
        if (own := sample.stretch()) is not None:
            log_values.append(sample.log_value())
            stretches.append(own)
    stretch = special.softmax(log_values) @ np.array(stretches) if stretches else None
    witnesses = None if samples[0].influence is None else samples[0].influence.witnesses
    return None if stretch is None and witnesses is None else Influence(stretch, witnesses)


def _report(typical: Report, reports: list[Report], shares: Array) -> Report:
    unresolved = special.logsumexp([report.log_unresolved for report in reports] + np.log(shares))
    bounds = [report.log_bound for report in reports if report.log_bound is not None]
    return replace(
        typical,
        n_calls=sum(report.n_calls for report in reports),
        doubts=_shared_doubts(reports, shares),
        advice=f"raise n_runs, or in each run {typical.advice}",
        log_unresolved=float(unresolved),
        log_bound=max(bounds, default=None),
        unseen_error=math.hypot(*shares * [report.unseen_error for report in reports]),
        is_scouted=any(report.is_scouted for report in reports),
        is_mended=any(report.is_mended for report in reports),
    )


def _input_facts(samples: list[WeightedSample]) -> InputFacts | None:
    """The facts of the run with the highest estimate, which has seen most of the event."""
    known = [sample for sample in samples if sample.report.inputs is not None]
    if len(known) > 1 and known[0].has_event:
        return max(known, key=WeightedSample.log_value).report.inputs
    return known[0].report.inputs if known else None


def _failed_share(samples: list[WeightedSample]) -> float | None:
    counted = [sample for sample in samples if sample.report.failed_share is not None]
    if not counted:
        return None
    log_values = np.array([sample.log_value() for sample in counted])
    log_values = log_values.clip(-1e300)  # so that runs count alike if none has a hit
    return float(special.softmax(log_values) @ [sample.report.failed_share for sample in counted])


def _shared_doubts(reports: list[Report], shares: Array) -> Doubts:
    """A run that left paths unresolved biases the mean. Other faults must be common to count."""
    votes: defaultdict[Code, float] = defaultdict(float)
    examples = {}
    for report, share in zip(reports, shares, strict=True):
        is_biased = report.log_unresolved > -np.inf or report.has(Code.BUDGET)
        for doubt in report.doubts:
            votes[doubt.code] += 1.0 if is_biased else share
            examples[doubt.code] = doubt
    needed = Trust.COMMON_DOUBT + ROUND_OFF
    return tuple(examples[code] for code, share in votes.items() if share > needed)
