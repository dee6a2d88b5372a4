"""Metropolis moves of latent points, whatever kind the inputs are."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rareest._calibration import Moves, Trust
from rareest._errors import ModelError
from rareest._kernels import metropolis
from rareest._running import Run
from rareest._storage.schemas import changing, stored
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.estimators._custom_moves import custom_move, moved_once
from rareest.models._contents import folded_table
from rareest.models._latent import Latent
from rareest.models._scoring import Guided
from rareest.results._doubts import Code, Doubt, Doubts

Frame = tuple[Array, float]  # the centre and the scale of a normal to move within

Shape = tuple[Array, Array]  # as GaussianProposal takes it

N_COMPARED = 500  # states, before and after their moves
N_SHAPED = 100  # points for each input, from which a shape is taken


class Moved(NamedTuple):
    x: Array
    scores: Array  # by which the chains are steered
    shown: Array | None  # the model's own scores, if those are not the same
    acceptance: float


@stored(
    "step size",
    "size scales n_moves shape",
    version=3,
    upgrade=changing({"n_moves": None, "shape": None}, step="size", units="scales"),
    formerly="Tuning",
)
@dataclass
class StepSize:
    """A random walk on ``CustomInputs`` also needs the spread of each coordinate.

    A user's kernel has no size to tune, so the number of its moves is tuned in its place.
    """

    size: float = Moves.FIRST_STEP
    scales: Array | None = None
    n_moves: int | None = None
    shape: Shape | None = None

    @classmethod
    def first(cls, latent: Latent, x: Array) -> "StepSize":
        """For the independent draws ``x``. Quantiles serve also where there is no variance."""
        if latent.custom is None:
            return cls()
        if latent.custom.has_kernel:
            step = cls(n_moves=1)
            step.tune_moves(x[:N_COMPARED], moved_once(latent, x[:N_COMPARED]), growth=math.inf)
            return step
        if x.dtype.kind not in "fiu":
            raise ModelError(f"a random walk cannot move samples of {x.dtype}: give a kernel")
        low, high = np.quantile(x, [0.16, 0.84], axis=0)  # a normal's standard deviation each way
        return cls(x[0].size ** -0.5, np.where(high > low, (high - low) / 2, x.std(axis=0)))

    def tune_moves(self, before: Array, after: Array, growth: float = Moves.MOVES_GROWTH) -> None:
        """From states that are ``n_moves`` apart, towards the correlation that is aimed at."""
        if self.n_moves is None or not len(after):
            return
        with np.errstate(all="ignore"):
            first, second = (folded_table(x[:N_COMPARED]) for x in (before[: len(after)], after))
            variances = np.concatenate([first, second]).var(axis=0)
            changes = np.square(second - first).mean(axis=0) / (2 * variances)
        if not (is_known := np.isfinite(changes)).any():
            return
        correlation = float(np.clip(1 - changes[is_known].mean(), 0.01, 1 - 1e-9))
        factor = min(math.log(Moves.KERNEL_CORRELATION) / math.log(correlation), growth)
        self.n_moves = int(np.clip(round(self.n_moves * factor), 1, Moves.MOST_MOVES))


class MetropolisKernel:
    """Runs chains for one model in one run. It holds nothing that a checkpoint needs."""

    def __init__(self, latent: Latent, run: Run) -> None:
        self.latent = latent
        self.run = run
        self._task = Guided(latent)
        self._shown: list[Array] = []  # for the candidates of one call to ``chains``
        count = partial(run.count_batches, self._task)
        self._scorer = metropolis.Scorer(
            self._evaluate, self._grant, count, latent.compiled_score()
        )

    def chains(
        self,
        starts: Array,
        scores: Array,
        target: metropolis.Target,
        step: StepSize,
        n_active: Array,
        n_moves: int,
        *,
        adapt: bool = True,
        keep_starts: bool = False,
        blocks: bool = False,
        frame: Frame | None = None,
        shown: Array | None = None,
    ) -> Moved:
        """The states after each round of ``run_chains``. ``shown`` is that of the starts."""
        n_kept = len(starts) if keep_starts else 0
        n = n_kept + int(n_active.sum())
        x = np.empty((n, *starts.shape[1:]), starts.dtype)
        new_scores = np.empty(n)
        origins = np.arange(n, dtype=np.int64)
        x[:n_kept] = starts[:n_kept]
        new_scores[:n_kept] = scores[:n_kept]
        self._shown = []
        acceptance = np.nan
        if n > n_kept:
            is_chained = keep_starts and self.run.began_in_version > 1
            aim = Moves.CHAIN_ACCEPTANCE if is_chained else Moves.ACCEPTANCE
            proposal = self._proposal(step, aim, Moves.ADAPTATION if adapt else 0.0, blocks, frame)
            out = x[n_kept:], new_scores[n_kept:], origins[n_kept:]
            n_accepted, n_proposed = metropolis.run_chains(
                self.run.stream, proposal, target, starts, scores, n_active, n_moves, *out
            )
            step.size = proposal.step
            acceptance = n_accepted / n_proposed
        if shown is not None:
            shown = np.concatenate([shown, *self._shown])[origins]
        return Moved(x, new_scores, shown, acceptance)

    def reshape(self, step: StepSize, log_mass: float, *samples: Array) -> None:
        """If the step is small for this depth, fit it to the first sample that is large enough."""
        is_small = step.size * math.sqrt(1 - 2 * min(log_mass, 0)) < Moves.THIN
        is_possible = self.latent.normals is not None and self.run.began_in_version > 1
        if not (is_possible and (is_small or step.shape is not None)):
            return
        dim = self.latent.dim
        for x in samples:
            if dim > 1 and len(x) >= Moves.POINTS_AN_INPUT * dim:
                axes, widths = _thin_axes(x[:: max(len(x) // (N_SHAPED * (dim + 10)), 1)])
                step.shape = axes, widths / widths[0]
                step.size = min(step.size, Moves.WIDTHS_A_STEP * widths[0])
                return

    def _proposal(
        self, step: StepSize, aim: float, adaptation: float, blocks: bool, frame: Frame | None
    ) -> metropolis.Proposal:
        normals = self.latent.normals
        if blocks:
            return metropolis.PythonProposal(
                self._redraw_block, step.size, 1, Moves.WALK_ACCEPTANCE, adaptation
            )
        if normals is None:
            propose = partial(self._move_custom, step.scales)
            return metropolis.PythonProposal(
                propose, step.size, Moves.LONGEST_WALK, Moves.WALK_ACCEPTANCE, adaptation
            )
        tables = normals.transform if normals.has_free_tables else None
        return metropolis.GaussianProposal(
            self._scorer, normals.dim, frame, step.shape, tables, step.size, aim, adaptation
        )

    def _redraw_block(self, x: Array, share: float) -> tuple[Array, Array]:
        """Johansen's move: fresh noise for a run of steps, on average this share of them."""
        n = len(x)
        n_steps = self.latent.n_blocks
        stream = self.run.stream
        length = np.minimum(np.ceil(2 * share * n_steps * stream.uniform(n)), n_steps)[:, None]
        first = np.floor((n_steps + length - 1) * stream.uniform(n)[:, None]) - (length - 1)
        inside = (np.arange(n_steps) >= first) & (np.arange(n_steps) < first + length)
        n_first = self.latent.n_first
        blocks = x[:, n_first:].reshape(n, n_steps, -1).copy()
        blocks[inside] = stream.normal((int(inside.sum()), blocks.shape[2]))
        candidates = np.hstack([x[:, :n_first], blocks.reshape(n, -1)])
        return candidates, self._evaluate(candidates)

    def _move_custom(self, scales: Array | None, x: Array, size: float) -> tuple[Array, Array]:
        self.run.budget.require(0)
        spreads = None if scales is None else size * np.asarray(scales)
        candidates, allowed = custom_move(self.latent, self.run.stream, x, spreads)
        scores, shown = np.full((2, len(x)), np.nan)
        if allowed.any():
            outputs = self.run.evaluate(self._task, candidates[allowed])
            shown[allowed], scores[allowed] = outputs[0], outputs[-1]
        if self.latent.units is not None:
            self._shown.append(shown)
        return candidates, scores

    def _grant(self, batch: int) -> tuple[int, int]:
        return self.run.quota(self._task, batch), self.run.grain(self._task)

    def _evaluate(self, x: Array) -> Array:
        outputs = self.run.evaluate(self._task, x)
        if self.latent.units is not None:
            self._shown.append(outputs[0])
        return outputs[-1]


def first_scores(latent: Latent, run: Run, x: Array) -> tuple[Array, Array | None]:
    """The ``scores`` and ``shown`` of a new population, as in ``Moved``."""
    outputs = run.evaluate(Guided(latent), x)
    return outputs[-1], None if latent.units is None else outputs[0]


@one_thread()
def _thin_axes(x: Array) -> tuple[Array, Array]:
    """Those along which the points are far thinner than elsewhere; their widths, and the rest's."""
    variances, axes = np.linalg.eigh(np.cov(x, rowvar=False))
    widths = np.sqrt(variances.clip(1e-24, 1.0))
    n_thin = np.count_nonzero(widths < Moves.APART * widths[-1])
    return axes[:, :n_thin].T.copy(), np.append(widths[:n_thin], np.median(widths[n_thin:]))


def check_movable(latent: Latent, estimator: str) -> None:
    if not latent.inputs.is_movable:
        raise ValueError(
            f"{estimator} has to move the inputs: give CustomInputs a kernel or a logpdf, "
            "or use MonteCarlo"
        )


def stuck_doubts(levels: Array, acceptance: Array) -> Doubts:
    for level, rate in zip(levels, acceptance, strict=True):
        if rate < Trust.STUCK_ACCEPTANCE:
            message = (
                f"the Metropolis kernel hardly moves above the score {level:.4g} (it accepted "
                f"{rate:.2%} of its moves): raise n_moves, or give CustomInputs a better kernel"
            )
            return (Doubt(Code.STUCK_KERNEL, message, float(np.nextafter(level, np.inf))),)
    return ()
