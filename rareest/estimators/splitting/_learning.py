"""From the ``importance`` that the user gave to the guide that a run follows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._calibration import Sweeps
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array, Function
from rareest.estimators._resuming.identity import Steering
from rareest.estimators.splitting._sweep import Pace, sweep
from rareest.guides._chance_fit import SCORE, fit_chance, thinned
from rareest.guides._hinge_network import HingeNetwork
from rareest.guides._learned_importance import (
    ChanceGuide,
    Correction,
    FittedImportance,
    LearnedImportance,
    check_fitted,
    check_learned,
    dim_of,
    guide_of,
)
from rareest.guides._segments import Segments
from rareest.guides._windows import Windows
from rareest.models._calls import accepts, as_function
from rareest.models._process import Process
from rareest.models._tasks import Observe


def check_importance(importance: Any, process: Process) -> None:
    if isinstance(importance, LearnedImportance):
        check_learned(importance, process)
    elif isinstance(importance, FittedImportance):
        check_fitted(importance, process)
    elif importance is not None:
        guide = as_function("importance", importance)
        if not (accepts(guide, 1) or process.gives_time_to(guide)):
            raise TypeError("importance must take (x), or for a model with a horizon (x, t)")


def learned(importance: Any, process: Process, run: Run) -> Any:
    """``importance``, fitted if it is to be learned."""
    if isinstance(importance, LearnedImportance):
        return learn(importance, process, run)
    return importance


def as_guide(importance: Any) -> Function | None:
    """The function for an ``importance`` that needs no more learning. None stands for the score."""
    if isinstance(importance, FittedImportance):
        return guide_of(importance)
    return None if importance is None else as_function("importance", importance)


def steering_by(importance: Any, process: Process | None) -> Steering:
    """The given guide, in the form by which a checkpoint recognises it."""
    if importance is None or process is None or isinstance(importance, LearnedImportance):
        return Steering()
    task = Observe(process, as_guide(importance))
    return Steering({"importance": lambda x_prev, x, t: task.observe(x_prev, x, t)[-1:]})


def calibrate(guide: Observe, run: Run, pace: Pace | None = None, n: int | None = None) -> Windows:
    """Find the guide's weight windows by one sweep."""
    run.report("a pilot run")
    return sweep(guide, run, pace or Pace(), n).windows


@stored("lessons", "n_rounds pace network segments")
@dataclass
class Lessons:
    """The state of ``learn`` after ``n_rounds`` rounds."""

    n_rounds: int
    pace: Pace
    network: HingeNetwork | None = None
    segments: Segments | None = None


def learn(settings: LearnedImportance, process: Process, run: Run) -> FittedImportance:
    """Alternate between a sweep that follows the guide, and a fit of the guide to its segments."""
    n = None if settings.n_pilot is None else int(settings.n_pilot)
    dim = dim_of(process)
    no_offsets = np.zeros(process.n_steps + 1)

    def following(network: HingeNetwork | None, correction: Correction | None = None) -> Observe:
        guide = None if network is None else ChanceGuide(network, dim, no_offsets, correction)
        return Observe(process, guide)

    lessons = run.keep(Lessons, 0, Pace())
    while lessons.n_rounds < settings.n_rounds:
        run.save_point()
        run.report(f"round {lessons.n_rounds + 1} of learning the guide")
        axes = _axes_for(lessons.n_rounds, int(settings.n_rounds), process)
        windows, segments = sweep(following(lessons.network), run, lessons.pace, n, axes)
        lessons.n_rounds += 1
        if segments is not None:
            _refit(lessons, windows, segments, process, run.stream.generator())

    correction = None
    if settings.regressor is not None and lessons.network and lessons.segments:
        segments = thinned(lessons.segments, np.random.default_rng(0))
        correction = Correction(settings.regressor, lessons.network, segments, process)
    windows = run.keep(calibrate, following(lessons.network, correction), run, lessons.pace, n)
    return FittedImportance(lessons.network, windows, dim, process.goal.threshold, correction)


def _axes_for(round_number: int, n_rounds: int, process: Process) -> Array:
    """The coordinates along which a round explores. Each has its turn, while they are few."""
    dim = dim_of(process) - process.has_idle_clock
    order = np.random.default_rng(0).permutation(dim)
    count = min(math.ceil(dim / max(n_rounds - 1, 1)), Sweeps.NOVEL_COORDINATES)
    return order[(round_number * count + np.arange(count)) % dim]


def _refit(
    lessons: Lessons, windows: Windows, new: Segments, process: Process, rng: np.random.Generator
) -> None:
    def from_the_score(features: Array) -> Array:
        return windows.log_chance(np.nan_to_num(features[:, SCORE], nan=-np.inf))

    # The first sweep followed the score, and mostly went where the event's paths do not.
    # So its segments serve only the first fit.
    if lessons.segments and lessons.n_rounds > 2:
        lessons.segments = lessons.segments.joined(new)
    else:
        lessons.segments = new
    first_guess = from_the_score if lessons.network is None else lessons.network.predict
    lessons.network = fit_chance(lessons.segments, process.goal, first_guess, rng)
