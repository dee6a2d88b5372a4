"""``potential="auto"``: choose an increment potential from a few small pilot runs.

Four things are read off the pilots, none of which depends on the score's units.

* The *scale* on which the noise is even. Noise that grows like the score, as in a product of
  random factors, calls for its logarithm; noise that grows like its root, for the root.
* The *profile*: how much of a gain at step t is left at the end. A chain that forgets is not
  worth pushing early.
* The *tilt* alpha, at which the selected paths end on average at the threshold. This is the
  saddle point of large deviations, found by Newton's method: under the tilt, the derivative of
  the mean score is its variance.
* The *shape*. A chain that is pulled back towards rest reaches its maximum in one short burst,
  whose chance hardly depends on the score near rest and ever more steeply higher up. A chain
  that forgets only while at rest, like a queue, may begin its climb at any time, so it is pushed
  throughout, as for a maximum, but no higher than the threshold.
"""

import math

import numpy as np

from rareest._running import Run
from rareest._scale import unit_of
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest.estimators._population import Population, finite
from rareest.models import ChainModel
from rareest.models._tasks import Step
from rareest.potentials import _TunedPotential

MAX_PILOTS = 8
TOLERANCE = 0.08  # on the tilt
DEPTH = 3.0  # with no threshold, aim this many standard deviations above the mean
MAX_JUMP = 8.0  # in standard deviations: how far one pilot is trusted to see
MAX_STEP_TILT = 3.0  # the standard deviation of one step's log weights that particles can bear
MEAN, VARIANCE, LOG_MASS, SLOPE, SLOPE_VARIANCE, NOISE, TILTED_NOISE, LAG = range(8)


def tune(model: ChainModel, run: Run, n_particles: int) -> _TunedPotential:
    n = min(n_particles, int(np.clip(n_particles / 16, 200, 4000)))
    potential = _TunedPotential()
    if model.n_steps == 1 or (model.threshold is not None and math.isinf(model.threshold)):
        return potential
    free = run.keep(_run_pilot, model, run, n, potential)
    potential.unit = free.unit
    potential.power = free.power(model.threshold)
    if potential.power != 1:
        free = run.keep(_run_pilot, model, run, n, potential)
    tilted = _find_tilt(potential, free, model, run, n)
    if model.threshold is not None and potential.alpha:
        rest, top = np.median(free.table[1:, MEAN]), potential._rescale(model.threshold)
        if model.event == "max" and tilted.memory() < model.n_steps / 3 and top > rest:
            potential.rest, potential.top = float(rest), float(top)
        elif model.event == "final" and tilted.memory() > 3 * free.memory():
            potential = _TunedPotential(power=potential.power, unit=potential.unit)
            tilted = _find_tilt(potential, free, model._with(event="max"), run, n)
            potential.top = float(top)

    # The least variance lies a little below the saddle, because the last step is not selected on,
    # and lower still if the tilt widens the noise, whose long tail the weights then inherit.
    plain, widened = tilted.table[:, [NOISE, TILTED_NOISE]].sum(axis=0)
    potential.alpha *= 1 - 0.5 / model.n_steps
    potential.alpha *= float(plain / widened) ** 0.1 if widened > plain else 1
    return potential


def _find_tilt(
    potential: _TunedPotential, pilot: "Pilot", model: ChainModel, run: Run, n: int
) -> "Pilot":
    """Set alpha and the profile, starting from an untilted pilot. Returns the last pilot."""
    start, low, high = float(pilot.table[1, MEAN]), 0.0, math.inf
    for attempt in range(1, MAX_PILOTS + 1):
        alpha, wanted = potential.alpha, _newton_step(potential, pilot, model, start)
        if model.event == "final" and wanted:
            potential.profile = pilot.profile()
        wanted = min(wanted, _most_tilt(potential, pilot))
        if alpha and abs(wanted - alpha) < 2 * TOLERANCE * alpha:
            potential.alpha = (alpha + wanted) / 2  # the step is about the pilot's own error
            break
        # Where the mean is far from linear in the tilt, bisection takes over.
        low, high = (alpha, high) if wanted > alpha else (low, alpha)
        potential.alpha = wanted if low <= wanted <= high else (low + high) / 2
        is_found = not wanted or model.threshold is None or high < low * (1 + TOLERANCE)
        if is_found or attempt == MAX_PILOTS:
            break
        pilot = run.keep(_run_pilot, model, run, n, potential)
    return pilot


def _newton_step(
    potential: _TunedPotential, pilot: "Pilot", model: ChainModel, start: float
) -> float:
    """The tilt that this pilot points to; 0 if none is needed, or none can help."""
    alpha, (mean, variance, log_mass) = potential.alpha, pilot.moments()
    if not (variance > 0).any():
        return alpha / 2
    variance = np.where(variance > 0, variance, variance[variance > 0].min())
    deviation = np.sqrt(variance)
    if model.threshold is None:
        return float(DEPTH / deviation[-1])
    gaps = (potential._rescale(model.threshold) - mean) / deviation
    if alpha == 0 and (gaps.min() if model.event == "max" else gaps[-1]) < 0.5:
        return 0.0  # the event is common
    steps = gaps.clip(-MAX_JUMP, MAX_JUMP) / deviation
    step = steps[-1]
    if model.event == "max":
        # Any time will do, so take the one that needs the least tilt. But against a falling
        # drift, hurrying is likelier than waiting, up to the tilt at which E[exp(alpha * rise)]
        # is 1 again (Lundberg's exponent).
        step = steps[gaps <= MAX_JUMP].min() if gaps.min() <= MAX_JUMP else steps[gaps.argmin()]
        level, rise = log_mass[-1] - alpha * start, mean[-1] - start
        discriminant = rise**2 - 2 * variance[-1] * level
        if discriminant > 0:
            step = max(step, (math.sqrt(discriminant) - rise) / variance[-1])
    return float(max(alpha + step, alpha / 4))


def _most_tilt(potential: _TunedPotential, pilot: "Pilot") -> float:
    profile = 1.0 if potential.profile is None else potential.profile
    # The last step is never selected on, so a large noise there sets no limit.
    noise = math.sqrt(np.max((pilot.table[:, NOISE] * profile**2)[:-1]))
    return MAX_STEP_TILT / noise if noise > 0 else math.inf


def _run_pilot(model: ChainModel, run: Run, n: int, potential: _TunedPotential) -> "Pilot":
    # A maximum is tuned on the same chain left to run, which shows every time at once.
    free = model._with(event="final")
    population, step = run.keep(Population, free, run, n), Step(free)
    pilot = run.keep(Pilot, model.n_steps)
    while population.t < model.n_steps:
        run.save_point()
        run.report(f"step {population.t + 1} of a pilot run")
        population.advance(step, run)
        if not potential.alpha and not pilot.table[:, [MEAN, VARIANCE]].any():
            pilot.unit = float(unit_of(population.height(None)))  # from the first scores not 0
        potential.unit = potential.unit if potential.alpha else pilot.unit
        height = finite(potential._rescale(population.height(None)))
        population.reweight(potential, None, None)
        pilot.observe(population.t, height, population.weights.twisted())
        ancestors = population.select("systematic", 0.8, run)
        pilot.previous = height if ancestors is None else height[ancestors]
    return pilot


@storable
class Pilot:
    """A few statistics of the score at each step of one pilot run."""

    unit = 1.0

    def __init__(self, n_steps: int) -> None:
        self.table = np.zeros((n_steps + 1, 8))
        self.table[:, SLOPE] = 1.0
        self.previous: Array | None = None
        self.signs = [False, False]  # whether a negative, and a positive, score was seen
        self.zero_seen = False
        self.growth = np.zeros(3)  # sums for regressing log |noise| on log |score|

    def observe(self, t: int, height: Array, log_weights: Array) -> None:
        row, top = self.table[t], log_weights.max()
        weights = np.exp(log_weights - top)
        total = weights.sum()
        row[MEAN] = height[0] + weights @ (height - height[0]) / total
        row[VARIANCE] = weights @ (height - row[MEAN]) ** 2 / total
        row[LOG_MASS] = top + math.log(total)
        low, high = height.min(), height.max()
        self.signs = [self.signs[0] or bool(low < 0), self.signs[1] or bool(high > 0)]
        self.zero_seen = self.zero_seen or bool(low == 0 or high == 0)

        noise = height - height.mean()
        if self.previous is not None and np.ptp(self.previous) > 0:
            before = self.previous - self.previous.mean()
            squares = before @ before
            row[SLOPE] = before @ noise / squares
            noise = noise - row[SLOPE] * before
            row[SLOPE_VARIANCE] = (before**2) @ noise**2 / squares**2
            if not all(self.signs):
                self._observe_growth(self.previous, height)
        row[NOISE] = noise @ noise / len(noise)
        row[TILTED_NOISE] = weights @ (noise - weights @ noise / total) ** 2 / total
        row[LAG] = weights**2 @ (noise - weights @ noise / total) / total**2

    def moments(self) -> tuple[Array, Array, Array]:
        """The tilted mean and variance of the score at each step, and the log normaliser.

        A small population under a strong tilt lags behind the true mean, by the bias of a
        weighted average at each step, and its few lines hide the variance. Both are mended by
        adding up the steps' own contributions, each fading as the chain forgets.
        """
        mean, variance, log_mass = self.table[1:, [MEAN, VARIANCE, LOG_MASS]].T
        forgets = self.profile() is not None
        lag = added = 0.0
        for t, row in enumerate(self.table[1:]):
            slope = row[SLOPE] if forgets else 1.0
            lag, added = slope * lag + row[LAG], slope**2 * added + row[TILTED_NOISE]
            mean[t], variance[t] = mean[t] + lag, max(variance[t], added)
        return mean, variance, log_mass

    def _observe_growth(self, before: Array, after: Array) -> None:
        usable = (before != 0) & (after != before)
        if usable.sum() > 10:
            size = np.log(np.abs(before[usable]))
            change = np.log(np.abs(after - before)[usable])
            size, change = size - size.mean(), change - change.mean()
            self.growth += [size @ size, size @ change, np.square(size * change).sum()]

    def power(self, threshold: float | None) -> float:
        """1, 1/2 or 0 (the logarithm), as the noise grows like score ** 0, 1/2 or 1."""
        squares, products, spread = self.growth
        sign = -1.0 if self.signs[0] else 1.0
        if all(self.signs) or squares == 0 or (threshold is not None and threshold * sign <= 0):
            return 1.0
        exponent = (products - 2 * math.sqrt(spread)) / squares  # the least that is sure
        if exponent < 0.15:
            return 1.0
        return 0.5 if exponent < 0.65 or self.zero_seen else math.copysign(0.0, sign)

    def memory(self) -> float:
        """In effect, the number of steps whose gains are still there at the end."""
        profile = self.profile()
        return len(self.table) - 1 if profile is None else float(profile[1:].clip(max=1).sum())

    def profile(self) -> Array | None:
        """The product of the one-step slopes from t to the end, unless it may well be 1."""
        slopes = np.clip(self.table[1:, SLOPE], 1e-3, None)
        log_profile = np.cumsum(np.log(slopes)[::-1])[::-1]
        errors = np.sqrt(np.cumsum((self.table[1:, SLOPE_VARIANCE] / slopes**2)[::-1])[::-1])
        if (np.abs(log_profile) <= 3.5 * errors + 1e-9).all():
            return None
        return np.exp(np.append(np.minimum(log_profile, 300), 0.0))
