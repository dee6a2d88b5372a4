"""Small runs of a chain, from which a potential is tuned or learned."""

from functools import partial

import numpy as np

from rareest._calibration import Tilt
from rareest._running import Run
from rareest.estimators.particles._population import Population, finite
from rareest.guides._learned_potential import LearnedPotential, Transitions, features_of, learn
from rareest.guides._potentials import Potential
from rareest.guides._score_statistics import ScoreStatistics
from rareest.guides._tuned_potential import TunedPotential
from rareest.guides._tuning import tune
from rareest.models._process import Process
from rareest.models._tasks import Step


def tuned_potential(process: Process, run: Run, n_particles: int) -> TunedPotential:
    n = min(n_particles, int(np.clip(n_particles / Tilt.PILOT_SHARE, *Tilt.PILOT_RANGE)))
    # A maximum is tuned on the same chain left to run, which shows every time at once.
    free = process.with_goal(at_any_time=False)
    return tune(process.goal, process.n_steps, partial(run.keep, _statistics, free, run, n))


def learned_potential(
    settings: LearnedPotential, process: Process, run: Run, n_particles: int
) -> Potential:
    return learn(settings, process, n_particles, partial(run.keep, _transitions, process, run))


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
        features = features_of(population.x, population.guiding_score(threshold))
        ancestors = None
        if population.t < process.n_steps:
            population.reweight(potential, None, threshold)
            ancestors = population.select("systematic", Tilt.PILOT_ESS, run)
        transitions.append([features, np.arange(n) if ancestors is None else ancestors])
    return transitions
