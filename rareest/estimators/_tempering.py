"""The population of a tempered SMC sampler, and the choice of its next temperature."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rareest._kernels.metropolis import Target
from rareest._kernels.resampling import take
from rareest._running import Run
from rareest._scale import unit_of
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.estimators._draws import boltzmann
from rareest.estimators._levels import LOG_FLOOR, count_families
from rareest.estimators._moves import Frame, Mover, Tuning, check_kernel
from rareest.estimators._weights import Weights
from rareest.models import GibbsModel
from rareest.models._path_space import PathSpaceModel
from rareest.models._static import InputModel, Score
from rareest.results._sample import WeightedSample
from rareest.results._states import States

ENOUGH_HITS = 0.5  # of the weight: from here on, tempering gains less than it costs
FORGOTTEN = 0.3  # the rank correlation of the scores before and after a stage's moves
MAX_MOVES = 200
N_PROBED = 2000  # particles that choose the next slope
LOG_STEEPEST = 705.0  # of a slope that is still a float
THOROUGHNESS = 2  # times the pilot's moves; with as many, the ball's estimates had a heavy tail
STUCK_SHARE = 0.005  # of the particles may refuse all of a stage's main moves


@storable
@dataclass(frozen=True)
class Stage:
    """What a pilot run settled for one temperature."""

    slope: float
    n_moves: int
    frame: Frame | None
    tuning: Tuning
    other_tuning: Tuning


@storable
class Tempering:
    unit = 1.0  # of the scores, in the derivatives

    def __init__(self, model: InputModel, run: Run, n: int) -> None:
        self.x = model._inputs._draw(n, run.stream)
        check_kernel(model, run, self.x)
        self.scores = run.evaluate(Score(model), self.x)[0]
        self.centre = model.threshold  # of the logistic; None for a Gibbs model
        self.last = model.beta if isinstance(model, GibbsModel) else math.inf
        self.slope: float | None = None
        self.weights = Weights(n)
        self.tuning, self.other_tuning = (Tuning.first(model, self.x) for _ in range(2))
        self.stages: list[list[float]] = []
        self.unit = float(unit_of(self.scores))
        self.derivatives = [self._derivatives()]
        self.drifts: list[list[float]] = []

    def log_factor(self, slope: float | None, scores: Array) -> Array:
        """log g. Before the first stage, g is 1."""
        if slope is None:
            return np.zeros(len(scores))
        if self.centre is None:
            return boltzmann(slope, scores)
        with np.errstate(over="ignore"):
            return special.log_expit(slope * (scores - self.centre))

    def next_slope(self, schedule: Array | None, step_ess: float) -> float | None:
        """None when the run is over."""
        if self.weights.log_mass == -np.inf:
            return None
        if schedule is not None:
            stage = len(self.stages)
            return (
                float(schedule[stage])
                if stage < len(schedule) and (schedule[stage] or self.centre is None)
                else None
            )
        shares = self._shares()
        if self.centre is None:
            return (
                None if self.slope == self.last else self._furthest(shares, step_ess) or self.last
            )
        has_arrived = shares[self.scores >= self.centre].sum() >= ENOUGH_HITS
        if has_arrived or self.weights.log_mass < LOG_FLOOR:
            return None
        return self._furthest(shares, step_ess)

    def _furthest(self, shares: Array, step_ess: float) -> float | None:
        """The slope whose new weights keep this effective share; None if any slope would."""
        probed = np.flatnonzero((shares > 0) & np.isfinite(self.scores))
        probed = probed[:: max(len(probed) // N_PROBED, 1)]
        if not len(probed) or np.ptp(self.scores[probed]) == 0:
            return None
        scores, shares = self.scores[probed], shares[probed] / shares[probed].sum()
        now, before = self.slope or 0.0, self.log_factor(self.slope, scores)

        def surplus(log_rise: float) -> float:
            change = self.log_factor(now + math.exp(log_rise), scores) - before
            ratios = np.exp(change - change.max())
            return float((shares @ ratios) ** 2 / (shares @ ratios**2)) - step_ess

        low = high = min(math.log(0.1) - math.log(np.ptp(scores)), LOG_STEEPEST)
        while surplus(high) > 0:
            if now + math.exp(high) >= self.last or high > LOG_STEEPEST:
                return None
            if self.centre is not None and high > low + 60:
                return None
            high += 1.0
        rise = high if high == low else optimize.brentq(surplus, high - 1, high, xtol=0.02)
        slope = min(now + math.exp(rise), self.last)
        return slope if slope > now else None

    def reweight(self, slope: float) -> None:
        alive = np.flatnonzero(self.weights.twist > -np.inf)
        scores, twist = self.scores[alive], self.weights.twist.copy()
        twist[alive] += self.log_factor(slope, scores) - self.log_factor(self.slope, scores)
        self.weights.twist, self.slope = twist, slope

    def select(self, scheme: str, ess_threshold: float, run: Run) -> None:
        ancestors = self.weights.select(scheme, ess_threshold, run.stream)
        if ancestors is not None:
            self.x, self.scores = take(self.x, ancestors), take(self.scores, ancestors)

    def move(self, mover: Mover, stage: Stage) -> None:
        """Metropolis moves, which leave the present law and so the weights as they are."""
        rate, memory = np.nan, 0.0
        if self.weights.ess and stage.slope:
            target = Target.tempered(stage.slope, self.centre)
            before, factors = self._ranks(), self.log_factor(stage.slope, self.scores)
            self.tuning, self.other_tuning = stage.tuning, stage.other_tuning
            rate = self._move_part(mover, target, slice(None), stage.frame, stage.n_moves, False)
            memory = float(before @ self._ranks())
            self.derivatives.append(self._derivatives())
            self._measure_drift(factors)
        self._log_stage(rate, stage.n_moves, memory)

    def as_stage(self, mover: Mover, n_moves: int | None) -> Stage:
        """The kernel that ``explore`` has just found."""
        slope, _, acceptance, _, made, _ = self.stages[-1]
        n_main = math.log(STUCK_SHARE) / math.log1p(-np.clip(np.nan_to_num(acceptance), 0.3, 0.99))
        n_moves = n_moves or max(THOROUGHNESS * int(made), math.ceil(1.5 * n_main))
        frame = self._frame(slice(None)) if mover.is_gaussian else None
        tunings = (Tuning(each.step, each.units) for each in (self.tuning, self.other_tuning))
        return Stage(slope, n_moves, frame, *tunings)

    def explore(self, mover: Mover, n_moves: int | None) -> None:
        """A pilot's moves, which tune themselves on the particles that they move.

        Unless their number is given, they go on until the scores have forgotten their order. A
        population that lags behind its law gives an estimate that is too low, and cannot tell.
        """
        assert self.slope is not None
        rates, made, memory = [np.nan], 0, 0.0
        if self.weights.ess and self.slope:
            target, middle = Target.tempered(self.slope, self.centre), len(self.x) // 2
            # Each half's moves take their frame from the other half, so no particle steers its own.
            # Ancestors are sorted, so kin stay together.
            halves = slice(middle), slice(middle, None)
            frames = [self._frame(half) if mover.is_gaussian else None for half in halves]
            rates, before, factors = [], self._ranks(), self.log_factor(self.slope, self.scores)
            while made < (n_moves or MAX_MOVES):
                count = n_moves or min(max(made // 3, 3), MAX_MOVES - made)
                for half, frame in zip(halves, frames[::-1], strict=True):
                    rates.append(self._move_part(mover, target, half, frame, count, True))
                made += count
                if (memory := float(before @ self._ranks())) < FORGOTTEN:
                    break
            self.derivatives.append(self._derivatives())
            self._measure_drift(factors)
        self._log_stage(float(np.mean(rates)), made, memory)

    def _log_stage(self, acceptance: float, n_moves: int, memory: float) -> None:
        assert self.slope is not None
        n_families = count_families(self.weights.families)
        self.stages.append([self.slope, self.weights.ess, acceptance, n_families, n_moves, memory])

    def _measure_drift(self, before: Array) -> None:
        """The change in the mean of log g during the moves, and its variance.

        It is zero but for noise if the particles already followed their law. A rise means that
        the moves have found mass of which the weights knew nothing, as behind a jump in the score.
        """
        shares = self._shares()
        alive = shares > 0
        gains = shares[alive] * (self.log_factor(self.slope, self.scores[alive]) - before[alive])
        by_family = np.bincount(self.weights.families[alive], gains)
        self.drifts.append([float(gains.sum()), float(np.square(by_family).sum())])

    def worst_drift(self) -> float:
        """In standard errors, over any run of consecutive stages."""
        sums = np.cumsum(np.array([[0.0, 0.0], *self.drifts]), axis=0)
        gain, variance = np.moveaxis(sums[:, None] - sums[None], -1, 0)
        return float((gain[variance > 0] / np.sqrt(variance[variance > 0])).max(initial=0))

    def _move_part(
        self,
        mover: Mover,
        target: Target,
        part: slice,
        frame: Frame | None,
        n_moves: int,
        adapt: bool,
    ) -> float:
        x, scores = self.x[part], self.scores[part]
        everyone = np.array([len(x)])
        # Every third move is of another kind, so that no particle is stuck for want of one.
        n_other, blocks = n_moves // 3, isinstance(mover.model, PathSpaceModel)
        if n_other:
            x, scores, _ = mover.chains(
                x, scores, target, self.other_tuning, everyone, n_other, adapt=adapt, blocks=blocks
            )
        self.x[part], self.scores[part], rate = mover.chains(
            x, scores, target, self.tuning, everyone, n_moves - n_other, adapt=adapt, frame=frame
        )
        return rate

    def _ranks(self) -> Array:
        """Of some of the scores, scaled so that a dot product is a rank correlation."""
        scores = self.scores[:: max(len(self.x) // N_PROBED, 1)]
        _, index, counts = np.unique(scores, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2)[index] - len(scores) / 2
        return ranks / (np.linalg.norm(ranks) or 1.0)

    def _frame(self, half: slice) -> Frame | None:
        """A round normal like these particles. What the families put down to noise is left out."""
        log_weights, x = self.weights.twisted()[half], self.x[half]
        if len(x) < 10 or log_weights.max() == -np.inf:
            return None
        shares = special.softmax(log_weights)
        mean, families = np.einsum("i,ij->j", shares, x), self.weights.families[half]
        starts = np.flatnonzero(np.diff(families, prepend=-1))
        noise = np.square(np.add.reduceat(shares[:, None] * (x - mean), starts)).sum()
        centre = mean * (1 - noise / (mean @ mean) if mean @ mean > 2 * noise else 0)
        # A little too wide, since a move that seldom proposes the law's tail seldom leaves it.
        scale = (1 + 1 / x.shape[1]) * math.sqrt(
            np.einsum("i,ij->", shares, np.square(x - centre)) / x.shape[1]
        )
        return (centre, scale) if scale > 1e-100 else None

    def slopes(self) -> Array:
        return self.table()["slope"]

    def table(self) -> dict[str, Array]:
        names = ("slope", "ess", "acceptance", "families", "moves", "memory")
        table = dict(zip(names, np.array(self.stages).reshape(-1, len(names)).T, strict=True))
        return {k: v.astype(int) if k in ("families", "moves") else v for k, v in table.items()}

    def path_integral(self) -> float:
        """log Z as the integral of its derivative, by the trapezoid rule with end corrections."""
        if not self.slope:
            return self.weights.log_mass
        (first, second), widths = np.transpose(self.derivatives), np.diff(self.slopes(), prepend=0)
        widths = widths * self.unit
        pieces = widths * (first[1:] + first[:-1]) / 2 - widths**2 * np.diff(second) / 12
        return (0.0 if self.centre is None else math.log(0.5)) + float(pieces.sum())

    def sample(self) -> WeightedSample:
        """For an event, the final importance correction: divide g out."""
        log_weights, n = self.weights.twisted(), len(self.x)
        if self.centre is not None:
            alive = log_weights > -np.inf
            log_weights[alive] -= self.log_factor(self.slope, self.scores[alive])
        return WeightedSample(
            scores=None if self.centre is None else self.scores,
            log_weights=log_weights,
            families=self.weights.families,
            n_families=n,
            excess=self.weights.excess(),
            states=States(self.x),
            n_trials=n if self.slope is None and self.centre is not None else None,
            tilted=True,
        )

    def _shares(self) -> Array:
        return special.softmax(self.weights.twisted())

    def _derivatives(self) -> list[float]:
        """The first two derivatives of log Z by the slope, as means under the present law."""
        if not np.isfinite(self.scores).all():
            return [math.nan, math.nan]
        shares, first, second = self._shares(), self.scores / self.unit, np.zeros(1)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.centre is not None:
                excess = (self.scores - self.centre) / self.unit
                first = excess * special.expit(-(self.slope or 0) * self.unit * excess)
                second = -first * (excess - first)
            mean = (shares * first).sum()
            return [float(mean), float((shares * (np.square(first - mean) + second)).sum())]
