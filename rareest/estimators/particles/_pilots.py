"""Small runs of a chain, from which a potential is tuned or learned."""

from functools import partial
from typing import Any

import numpy as np

from rareest._calibration import Learning, Tilt
from rareest._running import Run
from rareest._validation import check_memory
from rareest.estimators.particles._population import Population, finite
from rareest.estimators.splitting._learning import learn
from rareest.guides._learned_importance import LearnedImportance
from rareest.guides._learned_potential import ChancePotential, LearnedPotential
from rareest.guides._look_ahead import LookAhead, PilotSteps, states_table
from rareest.guides._outlook import OutlookPotential, Transitions, outlook_features
from rareest.guides._potentials import Potential
from rareest.guides._score_statistics import ScoreStatistics
from rareest.guides._tuned_potential import TunedPotential
from rareest.guides._tuning import tune
from rareest.models._process import Process
from rareest.models._tasks import RecordedStep, Step


def n_in_pilots(potential: Any, process: Process, n_particles: int) -> int:
    """The particles of all pilot runs together, at most; but a learned chance may take more."""
    if isinstance(potential, LearnedPotential):
        return (int(potential.n_rounds) + 1) * _learning_size(potential, n_particles)
    is_tuned = isinstance(potential, str) and process.goal.has_score
    return is_tuned * Tilt.MAX_PILOTS * _tuning_size(n_particles)


def tuned_potential(process: Process, run: Run, n_particles: int) -> TunedPotential:
    n = _tuning_size(n_particles)
    # A maximum is tuned on the same chain left to run, which shows every time at once.
    free = process.with_goal(at_any_time=False)
    return tune(process.goal, process.n_steps, partial(run.keep, _statistics, free, run, n))


def learned_potential(
    settings: LearnedPotential, process: Process, run: Run, n_particles: int
) -> Potential:
    goal = process.goal
    n = _learning_size(settings, n_particles)
    n_rounds = int(settings.n_rounds)
    n_bytes = 3.0 * n * n_rounds * process.n_steps * (process.particle_bytes() + 16)
    check_memory(n_bytes, f"n_rounds={n_rounds:,} pilot runs of n_pilot={n:,} particles")
    if not goal.has_score:
        return _look_ahead(process, run, n, n_rounds, settings.regressor)
    if process.n_steps == 1:
        return TunedPotential()

    may_learn_chance = run.began_in_version > 1  # an older run knew only the outlook
    if goal.at_any_time and may_learn_chance:
        return _chance_potential(settings, process, run)
    potential: Potential = TunedPotential()
    pilots = []
    for _ in range(n_rounds):
        pilots.append(run.keep(_transitions, process, run, n, potential))
        potential = outlook = OutlookPotential(pilots, process, settings.regressor)
        if outlook.unevenness > Learning.UNEVEN and len(pilots) == 1 and may_learn_chance:
            return _chance_potential(settings, process, run)
    return potential


def _tuning_size(n_particles: int) -> int:
    return min(n_particles, int(np.clip(n_particles / Tilt.PILOT_SHARE, *Tilt.PILOT_RANGE)))


def _learning_size(settings: LearnedPotential, n_particles: int) -> int:
    usual = np.clip(n_particles // Learning.PILOT_SHARE, *Learning.PILOT_RANGE)
    return int(settings.n_pilot or usual)


def _chance_potential(settings: LearnedPotential, process: Process, run: Run) -> ChancePotential:
    importance = LearnedImportance(**settings.get_params(deep=False))
    return ChancePotential(learn(importance, process, run), process)


def _look_ahead(process: Process, run: Run, n: int, n_rounds: int, regressor: Any) -> LookAhead:
    look_ahead = None
    pilots = []
    for _ in range(n_rounds):
        pilots.append(run.keep(_moves, process, run, n, look_ahead))
        look_ahead = LookAhead(pilots, process, regressor)
    assert look_ahead is not None
    return look_ahead


def _moves(process: Process, run: Run, n: int, look_ahead: LookAhead | None) -> PilotSteps:
    population = run.keep(Population, process, run, n)
    moves: PilotSteps = run.keep(list)
    step = RecordedStep(process)
    while population.t < process.n_steps and population.weights.ess > 0:
        run.save_point()
        run.report(f"step {population.t + 1} of a pilot run")
        before = states_table(population.selected()).copy()
        (noise,) = population.advance(step, run)
        moves.append([before, states_table(population.x), population.final_scores(), noise])
        population.reweight_by_model(look_ahead)
        population.select("systematic", Tilt.PILOT_ESS, run)
    return moves


def _statistics(process: Process, run: Run, n: int, potential: TunedPotential) -> ScoreStatistics:
    population = run.keep(Population, process, run, n)
    statistics = run.keep(ScoreStatistics, process.n_steps)
    step = Step(process)
    while population.t < process.n_steps:
        run.save_point()
        run.report(f"step {population.t + 1} of a pilot run")
        population.advance(step, run)
        score = population.guiding_score(None)
        if not potential.alpha:
            potential.unit = statistics.find_unit(score)
        score = finite(potential.rescaled(score))
        population.reweight(potential, None, None)
        statistics.observe(population.t, score, population.weights.twisted())
        ancestors = population.select("systematic", Tilt.PILOT_ESS, run)
        statistics.previous = score if ancestors is None else score[ancestors]
    return statistics


def _transitions(process: Process, run: Run, n: int, potential: Potential) -> Transitions:
    population = run.keep(Population, process, run, n)
    transitions: Transitions = run.keep(list)
    step = Step(process)
    threshold = process.goal.threshold
    while population.t < process.n_steps:
        run.save_point()
        run.report(f"step {population.t + 1} of a pilot run")
        population.advance(step, run)
        features = outlook_features(population.x, population.guiding_score(threshold))
        ancestors = None
        if population.t < process.n_steps:
            population.reweight(potential, None, threshold)
            ancestors = population.select("systematic", Tilt.PILOT_ESS, run)
        transitions.append([features, np.arange(n) if ancestors is None else ancestors])
    return transitions
