"""Independent runs of one estimator, as one weighted sample."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from rareest.results._sample import WeightedSample
from rareest.results._states import States

SLIM_BYTES = 2**21


def slim(sample: WeightedSample) -> WeightedSample:
    """Drop the states outside the event if they are bulky: many runs are about to be held."""
    has_event = sample.threshold is not None or sample.hits is not None
    if not has_event or sample.states.values.nbytes <= SLIM_BYTES:
        return sample
    return replace(sample, states=sample.states.only(sample.event(None)[0], len(sample.families)))


def pool(samples: list[WeightedSample]) -> WeightedSample:
    """Every run counts alike, also one that died out: leaving out the zeros would be a bias."""
    n = len(samples)
    if n == 1:
        return samples[0]
    filled = [sample for sample in samples if len(sample.families)] or samples[:1]
    first = filled[0]

    def joined(get: Any) -> Any:
        return None if get(first) is None else np.concatenate([get(sample) for sample in filled])

    offsets = np.cumsum([0] + [sample.n_families for sample in filled])
    trials = {sample.n_trials for sample in samples}
    return replace(
        first,
        scores=joined(lambda s: s.scores),
        log_weights=joined(lambda s: s.log_weights) - math.log(n),
        families=np.concatenate(
            [s.families + start for s, start in zip(filled, offsets, strict=False)], dtype=np.int32
        ),
        n_families=int(offsets[-1]),
        excess=joined(lambda s: np.broadcast_to(s.excess, len(s.families))),
        states=States.join([sample.states for sample in filled]),
        hits=joined(lambda s: s.hits),
        n_trials=n * first.n_trials if first.n_trials and len(trials) == 1 else None,
        exact_above=max(sample.exact_above for sample in samples),
        poisson_rate=first.poisson_rate and n * first.poisson_rate,
        run_ends=np.cumsum([len(sample.families) for sample in samples]),
        doubts=_shared_doubts(samples),
        log_unresolved=float(special.logsumexp([s.log_unresolved for s in samples])) - math.log(n),
        advice=f"raise n_runs, or in each run {first.advice}",
        columns={name: joined(lambda s, name=name: s.columns[name]) for name in first.columns},
        notes=_shared_notes(filled),
    )


def _shared_doubts(samples: list[WeightedSample]) -> tuple[tuple[float, str], ...]:
    """A run that left paths unresolved biases the mean. Other faults must be common to count."""
    kinds: Counter[str] = Counter()
    examples = {}
    for sample in samples:
        is_biased = sample.log_unresolved > -np.inf or "is_cut_short" in sample.notes
        for doubt in sample.doubts:
            kind = "".join(filter(str.isalpha, doubt[1]))[:25]
            kinds[kind] += len(samples) if is_biased else 1
            examples[kind] = doubt
    return tuple(examples[kind] for kind, count in kinds.items() if 4 * count > len(samples))


def _shared_notes(samples: list[WeightedSample]) -> dict[str, Any]:
    notes = {key: value for key, value in samples[0].notes.items() if key == "dt"}
    if bounds := [s.notes["log_bound"] for s in samples if "log_bound" in s.notes]:
        notes["log_bound"] = max(bounds)
    if stretched := [s for s in samples if "stretch" in s.notes]:
        weights = special.softmax([s.shares(s.event(None)[0])[1] for s in stretched])
        notes["stretch"] = weights @ np.array([s.notes["stretch"] for s in stretched])
    return notes
