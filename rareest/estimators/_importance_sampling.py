"""Importance sampling with the user's own proposal."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._running import Run
from rareest._threads import one_thread
from rareest._typing import Array, FilePath, Seed
from rareest._validation import check_count
from rareest.estimators import _draws
from rareest.estimators._base import Estimator
from rareest.estimators._physical import in_physical_units, spare_bytes, stretch
from rareest.estimators._probes import Guide
from rareest.models import ChainModel, CustomInputs, HittingModel, StaticModel
from rareest.models._calls import accepts
from rareest.models._generator import fixed_stream
from rareest.models._inputs import Inputs, NormalInputs, as_inputs
from rareest.models._static import Score
from rareest.models._tasks import ShiftedStep, Step, TwistedStep, shift_log_ratio
from rareest.results._sample import WeightedSample
from rareest.results._stores import Batch, WeightedStore


class ImportanceSampling(Estimator):
    """Draw from a law under which the event is common, and weigh each draw by the likelihood ratio.

    The weights' effective number and the shape of their tail decide ``reliable``. They cannot
    reveal a part of the event that the proposal never visits: check against splitting once.

    Parameters
    ----------
    proposal
        For a static model, a distribution of the physical inputs, in any form that ``inputs``
        takes or with ``rvs`` and ``logpdf``. For a chain or a hitting model, a function with the
        arguments of ``step`` that returns the new states and log(model's density / its own).
        Or numbers: the mean of the normals behind the inputs, or of the noise of a model with
        ``noise_shape``, which for a chain may have a row for each step.
    n_samples : int
        The number of draws.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.
    """

    _serves = (StaticModel, ChainModel, HittingModel)

    def __init__(
        self,
        proposal: Any,
        *,
        n_samples: int = 10_000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.proposal = proposal
        self.n_samples = n_samples
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: Any) -> None:
        check_size(model, self.n_samples)
        self._check_calls(
            float(self.n_samples) * getattr(model, "n_steps", 1), "n_samples or n_steps"
        )
        _source(model, self.proposal)

    def _guides(self, model: Any) -> dict[str, Guide]:
        if isinstance(model, StaticModel) or _is_shift(self.proposal):
            return {}
        step = TwistedStep(model, self.proposal)
        return {"proposal": lambda x_prev, x, t: step(x_prev, t, step.draw(fixed_stream(), len(x)))}

    def _laws(self, model: Any) -> dict[str, Inputs]:
        if not isinstance(model, StaticModel) or _is_shift(self.proposal):
            return {}
        return {"proposal": _as_distribution(self.proposal, model._inputs)}

    def _simulate(self, model: Any, run: Run) -> WeightedSample:
        if not isinstance(model, StaticModel) and callable(model.initial):
            model = model._with(_is_branched=False)
        source = partial(_source(model, self.proposal), run)
        advice = "raise n_samples, or move the proposal towards the event and widen it"
        sample = weighted_draws(model, run, int(self.n_samples), source, advice)
        if not isinstance(model, StaticModel):
            return sample
        if _is_shift(self.proposal):
            return in_physical_units(sample, model)
        inputs, notes = model._inputs, {}
        if isinstance(inputs, NormalInputs) and model.threshold is not None:
            entries = sample.event(model.threshold)[0]
            if len(entries):
                z = inputs._normal_scores(sample.states.final(entries))
                notes["stretch"] = stretch(z, sample.shares(entries)[0], inputs)
                law = _as_distribution(self.proposal, inputs)
                sample = replace(sample, doubts=_cut_off(sample, entries, model, law))
        return replace(sample, states=replace(sample.states, names=inputs._names), notes=notes)


def _cut_off(
    sample: WeightedSample, entries: Array, model: Any, law: Inputs
) -> tuple[tuple[float, str], ...]:
    """Whether the proposal's support ends, short of the inputs', in the middle of the event.

    It may well end where the event does. Then the scores by that edge are at the threshold.
    """
    if not isinstance(law, NormalInputs):
        return ()
    x, shares = sample.states.final(entries), sample.shares(entries)[0]
    excess = np.minimum(sample.need_scores()[entries] - model.threshold, 1e300)
    for j, (own, true) in enumerate(zip(law._marginals, model._inputs._marginals, strict=True)):
        for side, edge, limit in zip((-1, 1), own.support(), true.support(), strict=True):
            if side * edge < side * limit:
                nearest = np.argsort(-side * x[:, j])[: max(len(entries) // 100, 5)]
                is_at_edge = abs(x[nearest[0], j] - edge) <= np.ptp(x[nearest, j])
                is_inside = np.median(excess[nearest]) > 0.25 * (shares * excess).sum()
                if is_at_edge and is_inside and shares[nearest].sum() > 0.002:
                    message = (
                        f"the proposal never draws input {j} beyond {edge:g}, where the event "
                        "goes on, so the value is too low: widen its support"
                    )
                    return ((-math.inf, message),)
    return ()


def check_size(model: Any, n_samples: Any) -> None:
    _draws.check_room(model, check_count("n_samples", n_samples, 2))


def weighted_draws(
    model: Any, run: Run, n_samples: int, source: Callable[[int], Batch], advice: str
) -> WeightedSample:
    threshold = -math.inf if model.threshold is None else model.threshold
    store = run.keep(WeightedStore, threshold, spare_bytes(model))
    return replace(_draws.fill(store, model, run, n_samples, source), advice=advice)


def _source(model: Any, proposal: Any) -> Callable[[Run, int], Batch]:
    """Check the proposal against the model, and return what draws a batch from it."""
    if hasattr(proposal, "sort_index"):
        raise TypeError(
            "proposal cannot be a pandas object: give a dict of distributions, or an array"
        )
    if isinstance(model, StaticModel):
        if not _is_shift(proposal):
            return partial(_from_distribution, model, _as_distribution(proposal, model._inputs))
        if not isinstance(model._inputs, NormalInputs):
            raise ValueError(
                "CustomInputs have no normals to shift: give a distribution as proposal"
            )
        return partial(_from_shift, model, _shifts(proposal, (model._inputs._dim,)))
    step: Step
    if _is_shift(proposal):
        if model.noise_shape is None:
            raise ValueError("a proposal that shifts the noise needs a model with noise_shape")
        step = ShiftedStep(
            model, _shifts(proposal, (getattr(model, "n_steps", 1), *model.noise_shape))
        )
    elif callable(proposal) and accepts(proposal, 2 + model._timed):
        step = TwistedStep(model, proposal)
    else:
        raise TypeError(
            f"for a {type(model).__name__}, proposal must be a function with the arguments of "
            f"step, or a shift of the noise; got {proposal!r}"
        )
    return partial(_draws.draw, model, step=step)


def _is_shift(proposal: Any) -> bool:
    if isinstance(proposal, list | tuple):
        return bool(proposal) and all(map(_is_shift, proposal))
    return isinstance(proposal, Real) or (
        isinstance(proposal, np.ndarray) and proposal.dtype != object
    )


def _shifts(proposal: Any, shape: tuple[int, ...]) -> Array:
    try:
        shifts = np.broadcast_to(np.array(proposal, float), shape)
    except ValueError:
        raise ValueError(f"proposal must be a shift that broadcasts to the shape {shape}") from None
    if not np.isfinite(np.array(proposal, float)).all():
        raise ValueError("proposal must be a finite shift")
    return shifts


def _as_distribution(proposal: Any, inputs: Inputs) -> Inputs:
    if isinstance(proposal, Mapping):
        if set(proposal) != set(inputs._names or ()):
            raise ValueError(f"proposal must have the inputs' names, {inputs._names}")
        proposal = {name: proposal[name] for name in inputs._names or ()}
    elif hasattr(proposal, "median"):  # one distribution, for every input
        proposal = [proposal] * getattr(inputs, "_dim", 1)
    elif hasattr(proposal, "rvs") and hasattr(proposal, "logpdf"):
        proposal = CustomInputs(partial(_rvs, proposal), partial(_logpdf, proposal))
    law = as_inputs(proposal, "proposal")
    if not (law._has_density() and inputs._has_density()):
        raise ValueError(
            "both the inputs and the proposal need a density (for CustomInputs, a logpdf)"
        )
    if isinstance(law, CustomInputs) and isinstance(inputs, NormalInputs):
        _check_full_support(law, inputs)
    if isinstance(law, NormalInputs) and isinstance(inputs, NormalInputs):
        kinds = [[m.is_discrete for m in each._marginals] for each in (law, inputs)]
        if kinds[0] != kinds[1] or law._names not in (None, inputs._names):
            raise ValueError(
                f"proposal must have one marginal for each of the {inputs._dim} inputs, in their "
                "order, and be discrete or constant exactly where they are"
            )
    return law


def _check_full_support(law: CustomInputs, inputs: NormalInputs) -> None:
    """A density on a line, a sphere or a lattice cannot be divided into one on the whole space."""
    free = [j for j, marginal in enumerate(inputs._marginals) if not marginal.is_discrete]
    stream = fixed_stream()
    x = law._draw(2 * inputs._dim + 100, stream)
    if x.shape[1:] != (inputs._dim,) or not free:
        return
    centred = x[:, free] - x[:, free].mean(axis=0)
    spread = np.median(np.abs(centred), axis=0)
    with one_thread():
        is_flat = not spread.all() or np.linalg.matrix_rank(centred / spread, rtol=1e-7) < len(free)
    nudged = x.astype(float)
    nudged[:, free] += 1e-4 * spread * stream.normal((len(x), len(free)))
    try:
        is_thin = np.isfinite(law._log_density(nudged)).mean() < 0.5
    except ValueError:  # as SciPy's laws on a sphere say
        is_thin = False if is_flat else np.isfinite(law._log_density(x)).all()
    if is_flat or is_thin:
        raise ValueError(
            "proposal is singular: its draws lie on a line or a surface, so it has no density "
            "over all the inputs. Give it some spread in every direction"
        )


def _rvs(distribution: Any, n: int, rng: np.random.Generator) -> Array:
    return np.reshape(distribution.rvs(size=n, random_state=rng), (n, -1))


def _logpdf(distribution: Any, x: Array) -> Array:
    return np.reshape(distribution.logpdf(x), len(x))


def _from_shift(model: StaticModel, shift: Array, run: Run, n: int) -> Batch:
    noise = model._inputs._draw(n, run.stream)
    u = noise + shift
    return Batch(run.evaluate(Score(model), u)[0], shift_log_ratio(noise, shift), u)


def _from_distribution(model: StaticModel, law: Inputs, run: Run, n: int) -> Batch:
    x = law._physical(law._draw(n, run.stream))
    if isinstance(model._inputs, NormalInputs) and x.shape != (n, model._inputs._dim):
        raise ModelError(
            f"proposal drew shape {x.shape}, and {(n, model._inputs._dim)} was expected"
        )
    log_ratios, own = model._inputs._log_density(x, model.vectorized), law._log_density(x, True)
    if not np.isfinite(own).all():
        raise ModelError("proposal drew a point at which its own density is zero or infinite")
    # Outside the inputs' support the weight is zero, and the score may not even be defined.
    possible, scores = log_ratios > -np.inf, np.full(n, -np.inf)
    if possible.any():
        scores[possible] = run.evaluate(Score(model, physical=True), x[possible])[0]
    return Batch(scores, log_ratios - own, x)
