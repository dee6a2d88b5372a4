"""Independent draws of any model, a batch at a time, for Monte Carlo and importance sampling."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._validation import check_memory
from rareest.estimators.particles._population import Population
from rareest.estimators.sampling._stores import Batch, Store, WeightedStore
from rareest.estimators.splitting._path_population import PathPopulation, Plan, capped_doubts
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._scoring import Score
from rareest.models._tasks import Step
from rareest.results._parts import Counting
from rareest.results._sample import Result, WeightedSample

Source = Callable[[int], Batch]  # makes that many draws

FIRST_BATCH = 16  # batches double from here, so that a short budget still buys a result
BATCH_BYTES = 2**23
BATCH_RANGE = (256, 2**16)  # large enough to hide Python's overhead, and to stay in the cache


def of_inputs(latent: Latent, run: Run, n: int) -> Batch:
    """n points from the inputs' own law."""
    u = latent.inputs.draw(n, run.stream)
    (scores,) = run.evaluate(Score(latent), u)
    return Batch(scores, latent.goal.log_weights(scores), u)


def of_paths(step: Step, run: Run, n: int) -> Batch:
    """n paths, driven by the model's own step or by a twisted one."""
    process = step.process
    if not process.has_horizon:
        return _of_stopped_paths(step, run, n)
    population = run.keep(Population, process, run, n)
    while population.t < process.n_steps:
        run.save_point()
        population.advance(step, run)
        if not process.goal.has_score:
            population.reweight_by_model()
    return Batch(population.final_scores(), population.weights.twist, population.states().values)


def _of_stopped_paths(step: Step, run: Run, n: int) -> Batch:
    paths = run.keep(PathPopulation, step.process, run, n, Plan(), False)
    paths.run(step, run)
    sample = paths.sample(step.process)
    scores = sample.need_scores()
    assert sample.durations is not None
    return Batch(
        scores.values,
        paths.log_ratios,
        sample.states.values,
        steps=sample.durations.steps,
        hits=scores.hits,
        n_capped=paths.n_given_up,
    )


def check_room(view: Latent | Process, n_samples: int) -> None:
    """Refuse more draws than a store that keeps them all could hold."""
    check_memory(n_samples * (2.0 * view.particle_bytes() + 64), f"n_samples={n_samples:,}")


def n_within(max_calls: float, view: Latent | Process, result: Result) -> int:
    """The draws that fit. For paths that stop, that is known only from those that were made."""
    if isinstance(view, Latent):
        return int(max_calls // view.cost)
    if view.has_horizon:
        return int(max_calls // view.n_steps)
    assert isinstance(result, WeightedSample)
    variance = result.variance
    n_drawn = variance.n_trials if isinstance(variance, Counting) else result.families.count
    return int(n_drawn - 3 * math.sqrt(n_drawn))  # since other paths may be longer


def weighted_draws(
    view: Latent | Process,
    run: Run,
    n_samples: int,
    source: Source,
    spare_bytes: float,
    first_batch: int = FIRST_BATCH,
) -> WeightedSample:
    """As ``fill``, with a store that keeps every draw's weight."""
    threshold = -math.inf if view.goal.threshold is None else view.goal.threshold
    store = run.keep(WeightedStore, threshold, spare_bytes)
    return fill(store, view, run, n_samples, source, first_batch)


def fill(
    store: Store,
    view: Latent | Process,
    run: Run,
    n_samples: int,
    source: Source,
    first_batch: int = FIRST_BATCH,
) -> WeightedSample:
    """Add batches to ``store`` until it has ``n_samples``, and return them as a sample."""
    largest = int(np.clip(BATCH_BYTES / view.particle_bytes(), *BATCH_RANGE))
    if run.began_in_version > 1:  # so that the groups of a long run's starts keep their turns
        largest -= largest % Walkers.GROUPS
    with run.within_budget():
        # Paths that mostly run into max_steps will not do better in a larger batch.
        while store.n < n_samples and 2 * store.n_capped <= store.n:
            run.save_point()
            run.report(f"sample {store.n:,} of {n_samples:,}")
            n = min(max(store.n, first_batch), largest, n_samples - store.n)
            store.add(run.once(source, run.affordable(n, view.cost)))
    if not store.n:
        return WeightedSample.empty(view.goal.has_score)

    sample = store.sample(view.dt).with_scores(threshold=view.goal.threshold)
    if not view.goal.has_score:
        return replace(sample, scores=None)
    if store.n_capped:
        assert isinstance(view, Process)
        sample = sample.with_doubts(*capped_doubts(view, store.n_capped))
        sample = sample.with_report(log_unresolved=math.log(store.n_capped / store.n))
    return sample.with_scores(ceiling=view.goal.ceiling)
