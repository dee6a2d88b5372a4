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

Shape = tuple[Array, Array]  # orthonormal axes; the stretch of the step along each, and elsewhere

N_COMPARED = 500  # states, before and after their moves
N_SHAPED = 100  # points for each input, and for ten more, from which a shape is taken


class Moved(NamedTuple):
    """The states of Metropolis chains, and the share of their moves that were accepted."""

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
    """What is tuned in the moves, and carried from level to level.

    A user's kernel has no size to tune, so the number of its moves is tuned in its place.
    """

    size: float = Moves.FIRST_STEP
    scales: Array | None = None  # of the coordinates, for a random walk on CustomInputs
    n_moves: int | None = None  # of a user's kernel
    shape: Shape | None = None  # for normals in an event that is thin in some directions

    @classmethod
    def first(cls, latent: Latent, x: Array) -> "StepSize":
        """The step to begin with, given independent draws ``x`` of the inputs."""
        if latent.custom is None:
            return cls()
        if latent.custom.has_kernel:
            step = cls(n_moves=1)
            step.tune_moves(x[:N_COMPARED], moved_once(latent, x[:N_COMPARED]), growth=math.inf)
            return step
        if x.dtype.kind not in "fiu":
            raise ModelError(f"a random walk cannot move samples of {x.dtype}: give a kernel")
        # One standard deviation each way for a normal, and finite for a law with no variance.
        low, high = np.quantile(x, [0.16, 0.84], axis=0)
        scales = np.where(high > low, (high - low) / 2, x.std(axis=0))
        return cls(size=x[0].size ** -0.5, scales=scales)

    def tune_moves(self, before: Array, after: Array, growth: float = Moves.MOVES_GROWTH) -> None:
        """Set ``n_moves`` so that the correlation over that many moves is the one aimed at.

        ``before`` and ``after`` are the present number of moves apart. The correlation is taken to
        fall geometrically, and the number rises at most by the factor ``growth``.
        """
        if self.n_moves is None or not len(after):
            return
        with np.errstate(all="ignore"):
            first = folded_table(before[: min(len(after), N_COMPARED)])
            second = folded_table(after[:N_COMPARED])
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
        """Run a chain from each start, and return its state after each round.

        In round r, the first ``n_active[r]`` chains make ``n_moves`` moves each. ``scores`` and
        ``shown`` are those of the starts, as in ``Moved``. With ``adapt``, the size of ``step`` is
        tuned on the way. With ``keep_starts``, the starts come first in the result. With
        ``blocks``, a move redraws the noise of some of a chain's steps.
        """
        n_kept = len(starts) if keep_starts else 0
        n = n_kept + int(n_active.sum())
        x = np.empty((n, *starts.shape[1:]), starts.dtype)
        new_scores = np.empty(n)
        origins = np.arange(n, dtype=np.int64)  # among the starts, and then all the candidates
        x[:n_kept] = starts[:n_kept]
        new_scores[:n_kept] = scores[:n_kept]
        self._shown = []
        acceptance = np.nan
        if n > n_kept:
            keeps_all_states = keep_starts and self.run.began_in_version > 1
            aim = Moves.CHAIN_ACCEPTANCE if keeps_all_states else Moves.ACCEPTANCE
            adaptation = Moves.ADAPTATION if adapt else 0.0
            proposal = self._proposal(step, aim, adaptation, blocks, frame)
            out = x[n_kept:], new_scores[n_kept:], origins[n_kept:]
            n_accepted, n_proposed = metropolis.run_chains(
                self.run.stream, proposal, target, starts, scores, n_active, n_moves, *out
            )
            step.size = proposal.step
            acceptance = n_accepted / n_proposed
        if shown is not None:
            shown = np.concatenate([shown, *self._shown])[origins]
        return Moved(x, new_scores, shown, acceptance)

    def tune_after(self, step: StepSize, acceptance: float, n_moves: int) -> None:
        """Tune the step once, by all the moves of chains that ran without ``adapt``."""
        proposal = self._proposal(step, Moves.ACCEPTANCE, Moves.ADAPTATION, False, None)
        step.size = proposal.tuned_step(acceptance, n_moves)

    def reshape(self, step: StepSize, log_mass: float, *samples: Array) -> None:
        """Give the step the shape of the first of the ``samples`` that is large enough.

        That is only done once the step is far smaller than a half-space of the probability
        exp(``log_mass``) would need, which shows that the event is thin in some directions.
        """
        is_small = step.size * math.sqrt(1 - 2 * min(log_mass, 0)) < Moves.THIN
        is_possible = self.latent.normals is not None and self.run.began_in_version > 1
        if not (is_possible and (is_small or step.shape is not None)):
            return
        dim = self.latent.dim
        for x in samples:
            if dim > 1 and len(x) >= Moves.POINTS_AN_INPUT * dim:
                stride = max(len(x) // (N_SHAPED * (dim + 10)), 1)
                axes, widths = _thin_axes(x[::stride])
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
        tables = normals.transform if normals.has_independent_discrete else None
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
        n_start_normals = self.latent.n_start_normals
        blocks = x[:, n_start_normals:].reshape(n, n_steps, -1).copy()
        blocks[inside] = stream.normal((int(inside.sum()), blocks.shape[2]))
        candidates = np.hstack([x[:, :n_start_normals], blocks.reshape(n, -1)])
        return candidates, self._evaluate(candidates)

    def _move_custom(self, scales: Array | None, x: Array, size: float) -> tuple[Array, Array]:
        self.run.budget.require(0)  # refused moves make no call, which would look at the clock
        spreads = None if scales is None else size * np.asarray(scales)
        candidates, allowed = custom_move(self.latent, self.run.stream, x, spreads)
        scores, shown = np.full((2, len(x)), np.nan)
        if allowed.any():
            outputs = self.run.evaluate(self._task, candidates[allowed])
            shown[allowed] = outputs[0]
            scores[allowed] = outputs[-1]
        if self.latent.units is not None:
            self._shown.append(shown)
        return candidates, scores

    def _grant(self, batch: int) -> tuple[int, int]:
        """The calls that compiled code may make on its own, and the rows that repay a thread."""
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
    """The principal axes along which the points are far thinner than along the widest.

    Also returns the width along each, thinnest first, and then the median width of the others.
    """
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
    """A doubt from the first level at which hardly any move was accepted."""
    for level, rate in zip(levels, acceptance, strict=True):
        if rate < Trust.STUCK_ACCEPTANCE:
            message = (
                f"the Metropolis kernel hardly moves above the score {level:.4g} (it accepted "
                f"{rate:.2%} of its moves): raise n_moves, or give CustomInputs a better kernel"
            )
            return (Doubt(Code.STUCK_KERNEL, message, float(np.nextafter(level, np.inf))),)
    return ()
