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
from collections.abc import Callable

import numpy as np

from rareest._calibration import Tilt
from rareest.guides._score_statistics import ScoreStatistics
from rareest.guides._tuned_potential import TunedPotential
from rareest.models._goals import Exceedance, Goal

RunPilot = Callable[[TunedPotential], ScoreStatistics]


def tune(goal: Goal, n_steps: int, run_pilot: RunPilot) -> TunedPotential:
    """``run_pilot`` runs a small population under a potential, and returns what it saw."""
    potential = TunedPotential()
    if n_steps == 1 or goal.threshold in (-math.inf, math.inf):
        return potential
    free = run_pilot(potential)
    potential.unit = free.unit
    potential.power = free.power(goal.threshold)
    potential.sign = free.sign
    if potential.power != 1:
        free = run_pilot(potential)
    tilted = _find_tilt(potential, free, goal, run_pilot)

    # The shape.
    if goal.threshold is not None and potential.alpha:
        rest = float(np.median(free.means))
        top = float(potential.rescaled(goal.threshold))
        if goal.at_any_time and tilted.memory() < n_steps / Tilt.SHORT_MEMORY and top > rest:
            potential.rest = rest
            potential.top = top
        elif not goal.at_any_time and tilted.memory() > Tilt.SHORT_MEMORY * free.memory():
            potential.set_params(alpha=0.0, profile=None)
            tilted = _find_tilt(potential, free, Exceedance(goal.threshold, True), run_pilot)
            potential.top = top

    # The least variance lies a little below the saddle, because the last step is not selected on,
    # and lower still if the tilt widens the noise, whose long tail the weights then inherit.
    potential.alpha *= 1 - 0.5 / n_steps
    plain, widened = tilted.summed_noise()
    if widened > plain:
        potential.alpha *= float(plain / widened) ** Tilt.WIDENING_EXPONENT
    return potential


def _find_tilt(
    potential: TunedPotential, pilot: ScoreStatistics, goal: Goal, run_pilot: RunPilot
) -> ScoreStatistics:
    """Set alpha and the profile, starting from an untilted pilot. Returns the last pilot."""
    first_mean = float(pilot.means[0])
    low, high = 0.0, math.inf
    for attempt in range(1, Tilt.MAX_PILOTS + 1):
        alpha = potential.alpha
        wanted = _newton_step(potential, pilot, goal, first_mean)
        if wanted and not goal.at_any_time:
            potential.profile = pilot.profile()
        wanted = min(wanted, _most_tilt(potential, pilot))
        if alpha and abs(wanted - alpha) < 2 * Tilt.TOLERANCE * alpha:
            potential.alpha = (alpha + wanted) / 2  # the step is about the pilot's own error
            break
        # Where the mean is far from linear in the tilt, bisection takes over.
        if wanted > alpha:
            low = alpha
        else:
            high = alpha
        potential.alpha = wanted if low <= wanted <= high else (low + high) / 2
        is_found = not wanted or goal.threshold is None or high < low * (1 + Tilt.TOLERANCE)
        if is_found or attempt == Tilt.MAX_PILOTS:
            break
        pilot = run_pilot(potential)
    return pilot


def _newton_step(
    potential: TunedPotential, pilot: ScoreStatistics, goal: Goal, first_mean: float
) -> float:
    """The tilt that this pilot points to; 0 if none is needed, or none can help."""
    alpha = potential.alpha
    mean, variance, log_mass = pilot.moments()
    if not (variance > 0).any():
        return alpha / 2
    variance = np.where(variance > 0, variance, variance[variance > 0].min())
    deviation = np.sqrt(variance)
    if goal.threshold is None:
        return float(Tilt.DEPTH / deviation[-1])
    gaps = (potential.rescaled(goal.threshold) - mean) / deviation
    nearest = gaps.min() if goal.at_any_time else gaps[-1]
    if alpha == 0 and nearest < Tilt.COMMON:
        return 0.0
    steps = gaps.clip(-Tilt.MAX_JUMP, Tilt.MAX_JUMP) / deviation
    step = steps[-1]
    if goal.at_any_time:
        # Any time will do, so take the one that needs the least tilt. But against a falling
        # drift, hurrying is likelier than waiting, up to the tilt at which E[exp(alpha * rise)]
        # is 1 again (Lundberg's exponent).
        is_in_sight = gaps <= Tilt.MAX_JUMP
        step = steps[is_in_sight].min() if is_in_sight.any() else steps[gaps.argmin()]
        log_mean = log_mass[-1] - alpha * first_mean
        rise = mean[-1] - first_mean
        discriminant = rise**2 - 2 * variance[-1] * log_mean
        if discriminant > 0:
            step = max(step, (math.sqrt(discriminant) - rise) / variance[-1])
    return float(max(alpha + step, alpha / 4))  # a step back must leave the tilt positive


def _most_tilt(potential: TunedPotential, pilot: ScoreStatistics) -> float:
    """The largest alpha at which no single step leaves the weights too uneven."""
    profile = 1.0 if potential.profile is None else potential.profile
    # The last step is never selected on, so a large noise there sets no limit.
    noise = math.sqrt(np.max((pilot.noise * profile**2)[:-1]))
    return Tilt.MAX_STEP_TILT / noise if noise > 0 else math.inf
