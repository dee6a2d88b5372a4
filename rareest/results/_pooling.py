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
POOL_BYTES = 2**28


def slim(sample: WeightedSample) -> WeightedSample:
    """Drop the states outside the event if they are bulky: many runs are about to be held."""
    if not sample.has_event or sample.states.values.nbytes <= SLIM_BYTES:
        return sample
    return replace(sample, states=sample.states.only(sample.event(None)[0], len(sample.families)))


def for_place(sample: WeightedSample, place: int) -> WeightedSample:
    """The run as the pool holds it. Late runs of a large pool give up their states."""
    if place * sample.states.values.nbytes <= POOL_BYTES:
        return sample
    states = sample.states
    parents = None if states.parents is None else states.parents[:0].copy()
    rows = np.full(len(sample.families), -1, np.int32)
    states = replace(states, values=states.values[:0].copy(), rows=rows, parents=parents)
    return replace(sample, states=states, notes={**sample.notes, "is_stateless": True})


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


def some_runs(pooled: WeightedSample, first: int, stop: int) -> WeightedSample:
    """The pool of runs first..stop-1 alone, for its ``estimate``. Pooled runs are all of a size."""
    if pooled.run_ends is None:
        return pooled
    ends, share = np.append(0, pooled.run_ends), (stop - first) / len(pooled.run_ends)
    rows = slice(ends[first], ends[stop])
    families = pooled.families[rows]
    families = families - families.min(initial=np.iinfo(np.int32).max)
    return replace(
        pooled,
        scores=None if pooled.scores is None else pooled.scores[rows],
        log_weights=pooled.log_weights[rows] - math.log(share),
        families=families,
        n_families=max(round(share * pooled.n_families), int(families.max(initial=0)) + 1),
        excess=pooled.excess[rows],
        hits=None if pooled.hits is None else pooled.hits[rows],
        n_calls=round(share * pooled.n_calls),
        n_trials=pooled.n_trials and round(share * pooled.n_trials),
        poisson_rate=pooled.poisson_rate and round(share * pooled.poisson_rate),
        run_ends=ends[first + 1 : stop + 1] - ends[first],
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
    notes = {
        key: value for key, value in samples[0].notes.items() if key in ("dt", "states_are_paths")
    }
    if any(stateless := ["is_stateless" in sample.notes for sample in samples]):
        notes["n_with_states"] = sum(len(s.families) for s in samples[: stateless.index(True)])
    if bounds := [s.notes["log_bound"] for s in samples if "log_bound" in s.notes]:
        notes["log_bound"] = max(bounds)
    if stretched := [s for s in samples if "stretch" in s.notes]:
        weights = special.softmax([s.shares(s.event(None)[0])[1] for s in stretched])
        notes["stretch"] = weights @ np.array([s.notes["stretch"] for s in stretched])
    return notes
