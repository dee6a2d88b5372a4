"""Importance sampling with the user's own proposal."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._running import Run
from rareest._typing import Array, FilePath, Outputs, Seed
from rareest._validation import check_count
from rareest.estimators._method import Method
from rareest.estimators._physical import in_physical_units, spare_bytes, with_inputs
from rareest.estimators._resuming.identity import Steering
from rareest.estimators._sizes import Sizes
from rareest.estimators.sampling import _draws
from rareest.estimators.sampling._proposals import as_proposal, cut_off_doubts
from rareest.estimators.sampling._stores import Batch
from rareest.models._black_boxes import unbranched
from rareest.models._calls import accepts
from rareest.models._generator import fixed_stream
from rareest.models._goals import Exceedance, Hit
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._scoring import Score
from rareest.models._tasks import ShiftedStep, Step, TwistedStep, shift_log_ratio
from rareest.models._views import Need, Views
from rareest.models.inputs._reading import Inputs
from rareest.results._collector import SPARE_BYTES
from rareest.results._sample import Result, WeightedSample

ADVICE = "raise n_samples, or move the proposal towards the event and widen it"


class ImportanceSampling(Method):
    """Draw from a law under which the event is common, and weigh each draw by the likelihood ratio.

    The weights' effective number and the shape of their tail decide ``reliable``. They cannot
    reveal a part of the event that the proposal never visits: check against splitting once.

    Parameters
    ----------
    proposal : distribution, callable or array-like
        The law to draw from. It is one of these:

        - For a static model, a distribution of the physical inputs, in any form that ``inputs``
          takes, or with ``rvs`` and ``logpdf``.
        - For a chain or a hitting model, a function with the arguments of ``step`` that returns
          the new states and log(model's density / its own).
        - Numbers: the mean of the normals behind the inputs, or of the noise of a model with
          ``noise_shape``. For a chain they may have a row for each step.
    n_samples : int, default=10_000
        The number of draws.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    References
    ----------
    .. [1] S. Asmussen and P. W. Glynn, "Stochastic Simulation", Springer (2007), chapters V and VI.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.StaticModel(lambda x: x[:, 0], inputs=1, threshold=6)
    >>> f"{ImportanceSampling(6.0, random_state=0).fit(model).estimate():.0e}"
    '1e-09'
    """

    _needs = (Need(Process, (Exceedance, Hit)), Need(Latent, (Exceedance,)))
    _grows_with_depth = False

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
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        self._check_common(latent)
        if _is_shift(self.proposal):
            self._shift_of(latent)
        else:
            as_proposal(self.proposal, latent.inputs)

    def _check_process(self, process: Process) -> None:
        self._check_common(process)
        self._step_of(process)

    def _check_common(self, view: Latent | Process) -> None:
        n = check_count("n_samples", self.n_samples, 2)
        _draws.check_room(view, n)
        self._check_calls(float(n) * view.cost, "n_samples or n_steps")
        if hasattr(self.proposal, "sort_index"):
            raise TypeError(
                "proposal cannot be a pandas object: give a dict of distributions, or an array"
            )

    def _steering(self, views: Views) -> Steering:
        if _is_shift(self.proposal):
            return Steering()
        if views.process is None:
            return Steering(laws={"proposal": as_proposal(self.proposal, views.latent().inputs)})
        step = self._step_of(views.process)

        def guide(x_prev: Array, x: Array, t: int) -> Outputs:
            return step(x_prev, t, step.draw(fixed_stream(), len(x)))

        return Steering(guides={"proposal": guide})

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        source = partial(_draws.of_paths, self._step_of(unbranched(process)), run)
        return self._gather(process, run, source, SPARE_BYTES)

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        return {"n_samples": _draws.n_within(max_calls, view, result)}

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        if not _is_shift(self.proposal):
            return self._run_with_a_law(latent, run)
        source = partial(_draw_shifted, latent, self._shift_of(latent), run)
        return in_physical_units(self._gather(latent, run, source, spare_bytes(latent)), latent)

    def _run_with_a_law(self, latent: Latent, run: Run) -> WeightedSample:
        """Its draws are physical already, so the event's latent points are worked out from them."""
        law = as_proposal(self.proposal, latent.inputs)
        source = partial(_draw_from, law, latent, run)
        sample = self._gather(latent, run, source, spare_bytes(latent))
        normals = latent.normals
        u = None
        if sample.has_event and len(entries := sample.event().entries):
            sample = sample.with_doubts(*cut_off_doubts(sample, law, latent))
            if normals is not None and normals.is_invertible:
                u = normals.latent_points(sample.states.final(entries))
        if normals is not None:
            sample = with_inputs(sample, u, normals)
        return replace(sample, states=replace(sample.states, names=latent.inputs.names))

    def _gather(
        self, view: Latent | Process, run: Run, source: _draws.Source, n_spare_bytes: float
    ) -> WeightedSample:
        sample = _draws.weighted_draws(view, run, int(self.n_samples), source, n_spare_bytes)
        return sample.with_report(advice=ADVICE)

    def _shift_of(self, latent: Latent) -> Array:
        if latent.normals is None:
            raise ValueError(
                "CustomInputs have no normals to shift: give a distribution as proposal"
            )
        return _broadcast(self.proposal, (latent.normals.dim,))

    def _step_of(self, process: Process) -> Step:
        if process.has_clock:
            raise TypeError("a JumpModel takes no proposal: CrossEntropy tilts its rates by itself")
        noise_shape = process.step.noise_shape
        if _is_shift(self.proposal):
            if noise_shape is None:
                raise ValueError("a proposal that shifts the noise needs a model with noise_shape")
            shape = (process.n_steps or 1, *noise_shape)
            return ShiftedStep(process, _broadcast(self.proposal, shape))
        if callable(self.proposal) and accepts(self.proposal, 2 + process.step.is_timed):
            return TwistedStep(process, self.proposal)
        raise TypeError(
            "for a chain or a hitting model, proposal must be a function with the arguments of "
            f"step, or a shift of the noise; got {self.proposal!r}"
        )


def _draw_shifted(latent: Latent, shift: Array, run: Run, n: int) -> Batch:
    noise = latent.inputs.draw(n, run.stream)
    u = noise + shift
    (scores,) = run.evaluate(Score(latent), u)
    return Batch(scores, shift_log_ratio(noise, shift), u)


def _draw_from(law: Inputs, latent: Latent, run: Run, n: int) -> Batch:
    x = law.physical(law.draw(n, run.stream))
    if latent.normals is not None and x.shape != (expected := (n, len(latent.normals.columns))):
        raise ModelError(f"proposal drew shape {x.shape}, and {expected} was expected")
    log_density = latent.inputs.log_density(x, latent.vectorized)
    log_proposal = law.log_density(x)
    if not np.isfinite(log_proposal).all():
        raise ModelError("proposal drew a point at which its own density is zero or infinite")
    # Outside the inputs' support the weight is zero, and the score may not even be defined.
    is_possible = log_density > -np.inf
    scores = np.full(n, -np.inf)
    if is_possible.any():
        (scores[is_possible],) = run.evaluate(Score(latent, physical=True), x[is_possible])
    return Batch(scores, log_density - log_proposal, x)


def _is_shift(proposal: Any) -> bool:
    """Whether it consists of numbers alone."""
    if isinstance(proposal, list | tuple):
        return bool(proposal) and all(map(_is_shift, proposal))
    is_numbers = isinstance(proposal, np.ndarray) and proposal.dtype != object
    return is_numbers or isinstance(proposal, Real)


def _broadcast(proposal: Any, shape: tuple[int, ...]) -> Array:
    try:
        shifts = np.broadcast_to(np.array(proposal, float), shape)
    except ValueError:
        raise ValueError(f"proposal must be a shift that broadcasts to the shape {shape}") from None
    if not np.isfinite(np.array(proposal, float)).all():
        raise ValueError("proposal must be a finite shift")
    return shifts
