"""Metropolis moves of a static model's particles, whatever kind its inputs are."""

from functools import partial
from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._kernels import metropolis
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.models._compiled import Compiled
from rareest.models._inputs import CustomInputs, NormalInputs
from rareest.models._path_space import PathSpaceModel
from rareest.models._static import InputModel, Score

Frame = tuple[Array, float]  # the centre and the scale of a normal to move within

ACCEPTANCE = 0.45  # the step size steers towards this; less lets lucky points multiply unmoved
ADAPTATION = 0.7
STUCK = 0.01  # below this acceptance, the chains are not moving


@storable
class Tuning:
    """The size of the moves. A random walk on ``CustomInputs`` also needs each one's units."""

    def __init__(self, step: float = 0.8, units: Array | None = None) -> None:
        self.step, self.units = step, units

    @classmethod
    def first(cls, model: InputModel, x: Array) -> "Tuning":
        """For the independent draws ``x``. Quartiles serve also where there is no variance."""
        inputs = model._inputs
        if not isinstance(inputs, CustomInputs) or inputs.kernel is not None:
            return cls()
        if x.dtype.kind not in "fiu":
            raise ModelError(f"a random walk cannot move samples of {x.dtype}: give a kernel")
        low, high = np.quantile(x, [0.16, 0.84], axis=0)
        return cls(x[0].size ** -0.5, np.where(high > low, (high - low) / 2, x.std(axis=0)))


class Mover:
    """Runs chains for one model in one run. It holds nothing that a checkpoint needs."""

    def __init__(self, model: InputModel, run: Run) -> None:
        self.model, self.run, self.task = model, run, Score(model)
        self.inputs = inputs = model._inputs
        self.is_gaussian = isinstance(inputs, NormalInputs)
        block = transform = None
        function = getattr(model, "_function", None)
        if isinstance(function, Compiled) and isinstance(inputs, NormalInputs):
            if inputs._is_native and model.vectorized:
                block = function.for_role("score", np.empty((0, inputs._dim)), None).block
            transform = None if inputs._is_standard else inputs._transform
        self.scorer = metropolis.Scorer(self, block, transform, model._sign)

    def chains(
        self,
        starts: Array,
        scores: Array,
        target: metropolis.Target,
        tuning: Tuning,
        n_active: Array,
        n_moves: int,
        *,
        adapt: bool = True,
        keep_starts: bool = False,
        blocks: bool = False,
        frame: Frame | None = None,
    ) -> tuple[Array, Array, float]:
        """The states and scores after each round of ``run_chains``, and the acceptance rate."""
        first = len(starts) if keep_starts else 0
        n = first + int(n_active.sum())
        x, new_scores = np.empty((n, *starts.shape[1:]), starts.dtype), np.empty(n)
        x[:first], new_scores[:first] = starts[:first], scores[:first]
        if n == first:
            return x, new_scores, np.nan
        proposal = self._proposal(tuning, ADAPTATION if adapt else 0.0, blocks, frame)
        accepted, proposed = metropolis.run_chains(
            self.run.stream, proposal, target, starts, scores, n_active, n_moves,
            x[first:], new_scores[first:],
        )  # fmt: skip
        tuning.step = proposal.step
        return x, new_scores, accepted / proposed

    def _proposal(
        self, tuning: Tuning, adaptation: float, blocks: bool, frame: Frame | None
    ) -> metropolis.Proposal:
        if blocks:
            return metropolis.PythonProposal(self._redraw_block, tuning.step, 1, 0.3, adaptation)
        if isinstance(self.inputs, CustomInputs):
            propose = partial(self._custom, tuning.units)
            return metropolis.PythonProposal(propose, tuning.step, 10, 0.3, adaptation)
        tables = self.inputs._transform if self.inputs._has_free_tables else None
        return metropolis.GaussianProposal(
            self.scorer, self.inputs._dim, frame, tables, tuning.step, ACCEPTANCE, adaptation
        )

    def _redraw_block(self, x: Array, step: float) -> tuple[Array, Array]:
        """Johansen's move: fresh noise for a run of steps, on average a share ``step`` of them."""
        assert isinstance(self.model, PathSpaceModel)
        n, n_steps, stream = len(x), self.model.chain.n_steps, self.run.stream
        length = np.minimum(np.ceil(2 * step * n_steps * stream.uniform(n)), n_steps)[:, None]
        first = np.floor((n_steps + length - 1) * stream.uniform(n)[:, None]) - (length - 1)
        inside = (np.arange(n_steps) >= first) & (np.arange(n_steps) < first + length)
        candidates = x.reshape(n, n_steps, -1).copy()
        candidates[inside] = stream.normal((int(inside.sum()), candidates.shape[2]))
        return candidates.reshape(x.shape), self.evaluate(candidates.reshape(x.shape))

    def _custom(self, units: Array | None, x: Array, step: float) -> tuple[Array, Array]:
        self.run.budget.require(0)
        candidates, allowed = custom_move(self.model, self.run, x, units, step)
        scores = np.full(len(x), np.nan)
        if allowed.any():
            scores[allowed] = self.evaluate(candidates[allowed])
        return candidates, scores

    # The route by which the compiled loop reaches the run.

    def evaluate(self, x: Array) -> Array:
        return self.run.evaluate(self.task, x)[0]

    def quota(self, batch: int) -> int:
        return self.run.quota(self.task, batch)

    def count(self, n_calls: int, n_batches: int, seconds: float) -> None:
        self.run.count_batches(self.task, n_calls, n_batches, seconds)


def custom_move(
    model: InputModel, run: Run, x: Array, units: Array | None = None, step: float = 1.0
) -> tuple[Array, Array]:
    """Candidates for ``CustomInputs``, and which of them are real moves that their law allows.

    Garnier's first kernel is a symmetric proposal, thinned by the ratio of densities. That test
    comes before the score's, so it costs no model call.
    """
    inputs, stream = model._inputs, run.stream
    assert isinstance(inputs, CustomInputs)
    if inputs.kernel is None:
        scale, jump = step * np.asarray(units), stream.normal(x.shape)
        if x.dtype.kind == "f":
            jump *= scale
        else:  # whole steps, rounded at random, and large enough for some coordinate to move
            jump *= np.maximum(scale, 1.5 / x[0].size)
            jump = np.floor(jump + stream.uniform(x.size).reshape(x.shape))
        candidates = (x + jump).astype(x.dtype)
    else:
        candidates = inputs._proposed(x, stream.generator(), model.vectorized)
    allowed = np.ones(len(x), bool)
    if not x.dtype.hasobject:
        allowed = (candidates != x).reshape(len(x), -1).any(axis=1)
    if inputs.kernel is None or inputs.symmetric:
        new, old = (inputs._log_density(points, model.vectorized) for points in (candidates, x))
        allowed &= new > old - stream.exponential(len(x))
    return candidates, allowed


def is_movable(model: Any) -> bool:
    inputs = getattr(model, "_inputs", None)
    return not isinstance(inputs, CustomInputs) or (inputs.kernel or inputs.logpdf) is not None


def check_movable(model: Any, estimator: str) -> None:
    if not is_movable(model):
        raise ValueError(
            f"{estimator} has to move the inputs: give CustomInputs a kernel or a logpdf, "
            "or use MonteCarlo"
        )


def check_kernel(model: InputModel, run: Run, x: Array) -> None:
    """Refuse a user's kernel that visibly changes the law of the independent draws ``x``."""
    inputs = model._inputs
    if not isinstance(inputs, CustomInputs) or inputs.kernel is None or x.dtype.kind not in "fiub":
        return
    start = moved = x[:2000]
    for _ in range(10):
        candidates, allowed = custom_move(model, run, moved)
        moved = moved.copy()
        moved[allowed] = candidates[allowed]
    before, after = (points.reshape(len(start), -1).astype(float) for points in (start, moved))
    centre = np.median(np.concatenate([before, after]), axis=0)
    # A reversible kernel makes (before, after) exchangeable, so each sign is a fair coin.
    for change in (after - before, np.abs(after - centre) - np.abs(before - centre)):
        signs = np.sign(change)
        signs = np.column_stack([signs, np.sign(signs.sum(axis=1))])
        if (np.abs(signs.sum(axis=0)) > 6.5 * np.sqrt(np.abs(signs).sum(axis=0))).any():
            raise ModelError(
                "the kernel of CustomInputs does not keep the law of sample, so the answer would "
                "be wrong. It must be reversible; a symmetric proposal needs logpdf and "
                "symmetric=True."
            )


def stuck_doubts(levels: Any, acceptance: Any) -> tuple[tuple[float, str], ...]:
    for level, rate in zip(levels, acceptance, strict=True):
        if rate < STUCK:
            message = (
                f"the Metropolis kernel hardly moves above the score {level:.4g} (it accepted "
                f"{rate:.2%} of its moves): raise n_moves, or give CustomInputs a better kernel"
            )
            return ((float(np.nextafter(level, np.inf)), message),)
    return ()
