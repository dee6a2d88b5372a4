"""The population of a tempered SMC sampler."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from rareest._calibration import Levels, Tempering
from rareest._kernels.metropolis import Target
from rareest._kernels.resampling import take
from rareest._running import Run
from rareest._scale import safe_scale
from rareest._storage.schemas import changing, stored
from rareest._typing import Array
from rareest.estimators._custom_moves import check_kernel
from rareest.estimators._moves import Frame, MetropolisKernel, StepSize, first_scores
from rareest.estimators.particles._weights import Weights
from rareest.estimators.splitting._levels import count_families
from rareest.estimators.tempering import _laws
from rareest.models._latent import Latent
from rareest.results._parts import Counting, FamilySums, Scores
from rareest.results._sample import WeightedSample
from rareest.results._states import States

COLUMNS = ("slope", "ess", "acceptance", "families", "moves", "memory")
EVERYONE = slice(None)
CYCLE = 3  # one move in this many is of the other kind, so that no particle is stuck for want of it
SMALLEST_SCALE = 1e-100  # of a frame; below it the particles are as good as one point


@stored("stage", "alpha n_moves frame step other_step")
@dataclass(frozen=True)
class Stage:
    """What a pilot run settled for one temperature.

    The main moves have the size ``step``, and keep to the normal law ``frame`` if there is one.
    The other moves have ``other_step`` and no frame; on a chain they redraw a block of steps.
    """

    alpha: float
    n_moves: int
    frame: Frame | None
    step: StepSize
    other_step: StepSize


@stored(
    "tempered population",
    "x scores shown threshold last alpha weights step other_step stages unit derivatives drifts",
    version=3,
    upgrade=changing(
        {"unit": 1.0, "shown": None},
        centre="threshold",
        slope="alpha",
        tuning="step",
        other_tuning="other_step",
    ),
    formerly="Tempering",
)
class TemperedPopulation:
    """Weighted particles that follow the law at ``alpha``, on their way to the alpha ``last``."""

    def __init__(self, latent: Latent, run: Run, n: int) -> None:
        self.x = latent.inputs.draw(n, run.stream)
        check_kernel(latent, run.stream, self.x)
        self.scores, self.shown = first_scores(latent, run, self.x)
        self.threshold = latent.goal.threshold
        self.last = latent.goal.last_beta
        self.alpha: float | None = None
        self.weights = Weights(n)
        self.step = StepSize.first(latent, self.x)
        self.other_step = replace(self.step)
        self.stages: list[list[float]] = []  # a row of COLUMNS for each
        self.unit = float(safe_scale(self.scores))
        self.derivatives = [self._derivatives()]  # of log Z at each alpha, for path sampling
        self.drifts: list[list[float]] = []  # of the mean of log g at each stage, and its variance

    @property
    def is_extinct(self) -> bool:
        return self.weights.log_mass == -np.inf

    def next_alpha(self, schedule: Array | None, step_ess: float) -> float | None:
        """From the schedule, or else as far as ``step_ess`` allows. None when the run is over."""
        if self.is_extinct:
            return None
        if schedule is not None:
            stage = len(self.stages)
            has_next = stage < len(schedule) and (schedule[stage] or self.threshold is None)
            return float(schedule[stage]) if has_next else None

        shares = self._shares()
        if self.threshold is None:
            is_over = self.alpha == self.last
        else:
            has_arrived = shares[self.scores >= self.threshold].sum() >= Tempering.ENOUGH_HITS
            is_over = has_arrived or self.weights.log_mass < Levels.LOG_FLOOR
        if is_over:
            return None
        alpha = _laws.furthest_alpha(
            self.alpha, self.last, self.threshold, self.scores, shares, step_ess
        )
        return self.last if alpha is None and self.threshold is None else alpha

    def reweight(self, alpha: float) -> None:
        """Multiply each weight by the new g over the old one."""
        alive = np.flatnonzero(self.weights.twist > -np.inf)
        scores = self.scores[alive]
        twist = self.weights.twist.copy()
        twist[alive] += _laws.log_factor(alpha, self.threshold, scores) - self._log_factor(scores)
        self.weights.twist = twist
        self.alpha = alpha

    def select(self, scheme: str, ess_threshold: float, run: Run) -> None:
        ancestors = self.weights.select(scheme, ess_threshold, run.stream)
        if ancestors is not None:
            self.x = take(self.x, ancestors)
            self.scores = take(self.scores, ancestors)
            self.shown = None if self.shown is None else take(self.shown, ancestors)

    def move(self, kernel: MetropolisKernel, stage: Stage) -> None:
        """Metropolis moves, which leave the present law and so the weights as they are."""
        if not (self.weights.ess and stage.alpha):
            self._log_stage(np.nan, stage.n_moves, 0.0)
            return
        ranks = self._ranks()
        log_factors = self._log_factor(self.scores)
        self.step = stage.step
        self.other_step = stage.other_step
        acceptance = self._move_part(kernel, EVERYONE, stage.frame, stage.n_moves, adapt=False)
        self._measure(log_factors)
        self._log_stage(acceptance, stage.n_moves, float(ranks @ self._ranks()))

    def explore(self, kernel: MetropolisKernel, n_moves: int | None) -> None:
        """A pilot's moves, which tune themselves on the particles that they move.

        Unless their number is given, they go on until the scores have forgotten their order. A
        population that lags behind its law gives an estimate that is too low, and cannot tell.
        """
        if not (self.weights.ess and self.alpha):
            self._log_stage(np.nan, 0, 0.0)
            return
        # Each half's moves take their frame from the other half, so no particle steers its own.
        # Ancestors are sorted, so kin stay together.
        halves = slice(len(self.x) // 2), slice(len(self.x) // 2, None)
        frames = [self._frame(kernel, half) for half in reversed(halves)]
        kernel.reshape(self.other_step, self.weights.log_mass, self.x)
        ranks = self._ranks()
        log_factors = self._log_factor(self.scores)
        rates = []
        n_made = 0
        memory = 1.0
        while n_made < (n_moves or Tempering.MAX_MOVES) and memory >= Tempering.FORGOTTEN:
            # Between two looks at the memory: a third more moves, and at least one whole cycle.
            count = n_moves or min(max(n_made // 3, CYCLE), Tempering.MAX_MOVES - n_made)
            for half, frame in zip(halves, frames, strict=True):
                rates.append(self._move_part(kernel, half, frame, count, adapt=True))
            n_made += count
            memory = float(ranks @ self._ranks())
        self._measure(log_factors)
        self._log_stage(float(np.mean(rates)), n_made, memory)

    def as_stage(self, kernel: MetropolisKernel, n_moves: int | None) -> Stage:
        """The kernel that ``explore`` has just found."""
        alpha, _, acceptance, _, n_made, _ = self.stages[-1]
        n_moves = n_moves or max(Tempering.THOROUGHNESS * int(n_made), _fewest_moves(acceptance))
        frame = self._frame(kernel, EVERYONE)
        return Stage(alpha, n_moves, frame, replace(self.step), replace(self.other_step))

    def table(self) -> dict[str, Array]:
        columns = np.array(self.stages).reshape(-1, len(COLUMNS)).T
        table = dict(zip(COLUMNS, columns, strict=True))
        return table | {name: table[name].astype(int) for name in ("families", "moves")}

    def alphas(self) -> Array:
        return self.table()["slope"]

    def worst_drift(self) -> float:
        """The largest rise of the mean of log g over consecutive stages, in standard errors."""
        sums = np.cumsum(np.array([[0.0, 0.0], *self.drifts]), axis=0)
        gain, variance = np.moveaxis(sums[:, None] - sums[None], -1, 0)
        return float((gain[variance > 0] / np.sqrt(variance[variance > 0])).max(initial=0))

    def path_integral(self) -> float:
        """log Z at the present alpha, by path sampling."""
        if not self.alpha:
            return self.weights.log_mass
        widths = np.diff(self.alphas(), prepend=0) * self.unit
        return _laws.path_integral(widths, self.derivatives, self.threshold)

    def sample(self) -> WeightedSample:
        """End the run. For an event, the final importance correction divides g out."""
        log_weights = self.weights.twisted()
        families = self.weights.as_families()
        tilted = FamilySums(is_tilted=True)
        if self.threshold is None:
            return WeightedSample(log_weights, None, families, States(self.x), tilted)
        alive = log_weights > -np.inf
        log_weights[alive] -= self._log_factor(self.scores[alive])
        scores = Scores(self.scores if self.shown is None else self.shown, self.threshold)
        variance = Counting(len(self.x)) if self.alpha is None else tilted
        return WeightedSample(log_weights, scores, families, States(self.x), variance)

    def _move_part(
        self, kernel: MetropolisKernel, part: slice, frame: Frame | None, n_moves: int, adapt: bool
    ) -> float:
        """Move some of the particles. Returns the acceptance rate of the main moves."""
        assert self.alpha is not None
        target = Target.tempered(self.alpha, self.threshold)
        n_active = np.array([len(self.x[part])])

        def move(step: StepSize, count: int, **kind: Any) -> float:
            moved = kernel.chains(
                self.x[part],
                self.scores[part],
                target,
                step,
                n_active,
                count,
                adapt=adapt,
                shown=None if self.shown is None else self.shown[part],
                **kind,
            )
            self.x[part] = moved.x
            self.scores[part] = moved.scores
            if self.shown is not None:
                self.shown[part] = moved.shown
            return moved.acceptance

        if n_other := n_moves // CYCLE:
            move(self.other_step, n_other, blocks=kernel.latent.n_blocks > 0)
        return move(self.step, n_moves - n_other, frame=frame)

    def _frame(self, kernel: MetropolisKernel, part: slice) -> Frame | None:
        """The centre and the scale of an isotropic normal law that is fitted to these particles.

        Their mean is shrunk towards 0 by its own variance, which the families give.
        """
        log_weights = self.weights.twisted()[part]
        x = self.x[part]
        is_too_few = len(x) < Tempering.FEWEST_FOR_A_FRAME or log_weights.max() == -np.inf
        if kernel.latent.normals is None or is_too_few:
            return None
        shares = special.softmax(log_weights)
        mean = np.einsum("i,ij->j", shares, x)
        family_starts = np.flatnonzero(np.diff(self.weights.families[part], prepend=-1))
        noise = np.square(np.add.reduceat(shares[:, None] * (x - mean), family_starts)).sum()
        size = mean @ mean
        shrinkage = 1 - noise / size if size > 2 * noise else 0
        centre = mean * shrinkage
        dim = x.shape[1]
        variance = np.einsum("i,ij->", shares, np.square(x - centre)) / dim
        # A little too wide, since a move that seldom proposes the law's tail seldom leaves it.
        scale = (1 + 1 / dim) * math.sqrt(variance)
        return (centre, scale) if scale > SMALLEST_SCALE else None

    def _measure(self, log_factors_before: Array) -> None:
        """After the moves: the derivatives, and the drift of the mean of log g with its variance.

        The drift is zero but for noise if the particles already followed their law. A rise means
        that the moves have found mass of which the weights knew nothing, as behind a jump in the
        score.
        """
        self.derivatives.append(self._derivatives())
        shares = self._shares()
        alive = shares > 0
        gains = shares[alive] * (self._log_factor(self.scores[alive]) - log_factors_before[alive])
        by_family = np.bincount(self.weights.families[alive], gains)
        self.drifts.append([float(gains.sum()), float(np.square(by_family).sum())])

    def _log_stage(self, acceptance: float, n_moves: int, memory: float) -> None:
        assert self.alpha is not None
        n_families = count_families(self.weights.families)
        self.stages.append([self.alpha, self.weights.ess, acceptance, n_families, n_moves, memory])

    def _ranks(self) -> Array:
        """The ranks of some of the scores, scaled so that a dot product is Spearman's rho."""
        scores = self.scores[:: max(len(self.x) // _laws.N_PROBED, 1)]
        ranks = stats.rankdata(scores) - (len(scores) + 1) / 2
        return ranks / (np.linalg.norm(ranks) or 1.0)

    def _log_factor(self, scores: Array) -> Array:
        return _laws.log_factor(self.alpha, self.threshold, scores)

    def _shares(self) -> Array:
        return special.softmax(self.weights.twisted())

    def _derivatives(self) -> list[float]:
        return _laws.log_constant_derivatives(
            self.alpha or 0, self.threshold, self.scores, self._shares(), self.unit
        )


def _fewest_moves(acceptance: float) -> int:
    """The moves after which no more than ``STUCK_SHARE`` of the particles have refused them all."""
    rate = np.clip(np.nan_to_num(acceptance), *Tempering.ACCEPTANCE_RANGE)
    n_main = math.log(Tempering.STUCK_SHARE) / math.log1p(-rate)
    return math.ceil(CYCLE / (CYCLE - 1) * n_main)
