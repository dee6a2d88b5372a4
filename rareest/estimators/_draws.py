"""Independent draws of any model, a batch at a time, for Monte Carlo and importance sampling."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_memory
from rareest.estimators._paths import Paths, Plan, capped_doubts
from rareest.estimators._population import Population
from rareest.models import ChainModel, GibbsModel, HittingModel
from rareest.models._static import InputModel, Score
from rareest.models._tasks import Step
from rareest.results._sample import WeightedSample
from rareest.results._stores import Batch, Store

FIRST_BATCH = 16  # batches double from here, so that a short budget still buys a result
BATCH_BYTES = 2**23


def draw(model: Any, run: Run, n: int, step: Step | None = None) -> Batch:
    """n draws under the model's own law, or driven by a twisted ``step``."""
    if isinstance(model, InputModel):
        u = model._inputs._draw(n, run.stream)
        scores = run.evaluate(Score(model), u)[0]
        return Batch(
            scores, boltzmann(model.beta, scores) if isinstance(model, GibbsModel) else 0.0, u
        )
    step = step or Step(model)
    if isinstance(model, HittingModel):
        paths = run.keep(Paths, model, run, n, Plan(), False)
        paths.run(step, run)
        sample = paths.sample(model)
        columns = sample.columns if sample.hits is None else {**sample.columns, "hits": sample.hits}
        batch = Batch(sample.need_scores(), paths.log_ratios, sample.states.values, **columns)
        batch.n_capped = sample.notes["n_capped"] + paths.get("n_live")
        return batch
    population = run.keep(Population, model, run, n)
    while population.t < model.n_steps:
        run.save_point()
        for log_ratios in population.advance(step, run):
            population.weights.twist = population.weights.twist + log_ratios
        if not isinstance(model, ChainModel):
            population.absorb()
    sample = population.sample()
    return Batch(sample.need_scores(), population.weights.twist, sample.states.values)


def boltzmann(beta: float, scores: Array) -> Array:
    """beta * score, where the score is minus the energy. A forbidden state stays forbidden."""
    return beta * scores if beta else np.where(scores > -np.inf, 0.0, -np.inf)


def row_bytes(model: Any) -> int:
    return model._inputs._point_bytes() if isinstance(model, InputModel) else model._state_bytes()


def check_room(model: Any, n: int) -> None:
    """For a store that keeps every draw."""
    check_memory(n * (2.0 * row_bytes(model) + 64), f"n_samples={n:,}")


def fill(
    store: Store, model: Any, run: Run, n_samples: int, source: Callable[[int], Batch]
) -> WeightedSample:
    """Add batches to ``store`` until it has ``n_samples``, and return them as a sample."""
    largest = int(np.clip(BATCH_BYTES / row_bytes(model), 256, 2**16))
    cost = model._cost if isinstance(model, InputModel) else getattr(model, "n_steps", 1)
    with run.within_budget():
        # Paths that mostly run into max_steps will not do better in a larger batch.
        while store.n < n_samples and 2 * store.n_capped <= store.n:
            run.save_point()
            run.report(f"sample {store.n:,} of {n_samples:,}")
            n = min(max(store.n, FIRST_BATCH), largest, n_samples - store.n)
            batch = run.once(source, run.affordable(n, cost))
            store.add(batch)
            store.n += len(batch.log_weights)
            store.n_capped += batch.n_capped
    has_scores = hasattr(model, "score")
    if not store.n:
        return WeightedSample.empty(has_scores)
    sample = store.sample()
    sample = replace(sample, scores=sample.scores if has_scores else None)
    if not isinstance(model, HittingModel):
        return sample
    return replace(
        sample,
        ceiling=np.inf if model.target is not None or model.threshold is None else model.threshold,
        doubts=capped_doubts(model, store.n_capped),
        log_unresolved=np.log(store.n_capped / store.n) if store.n_capped else -np.inf,
        notes={"dt": model.dt},
    )
