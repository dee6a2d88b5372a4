"""What ``ProcessEstimator.simulate`` works with."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rareest._extending.run import PublicRun
from rareest._kernels.path_splitting import Fate
from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_count
from rareest.estimators.splitting._path_population import Plan, first_paths
from rareest.models._calls import NAN_SCORES, as_plain_array
from rareest.models._process import Process
from rareest.models._tasks import Step
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import Durations, Scores
from rareest.results._sample import Result


@dataclass(frozen=True, eq=False)
class Particles:
    """The present ends of some paths. Index it like an array, to select and to copy.

    Attributes
    ----------
    x : ndarray
        The states, on axis 0.
    t : ndarray of int
        The steps taken.
    score, best : ndarray
        The present score, and the highest along the path.
    ended : ndarray of bool
        The path has reached its horizon or ``max_steps``, or as a hitting model's has stopped or
        has reached the event.
    hit : ndarray of bool
        The path is in the event.
    """

    x: Array
    t: Array
    score: Array
    best: Array
    ended: Array
    hit: Array

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Particles":
        rows = np.atleast_1d(np.arange(len(self))[rows])
        return Particles(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def concatenate(parts: Sequence["Particles"]) -> "Particles":
        """Put several populations end to end.

        Parameters
        ----------
        parts : list of Particles
            At least one.

        Returns
        -------
        Particles
            Those of the first part, then those of the second, and so on.
        """
        names = [field.name for field in fields(Particles)]
        return Particles(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))


class ProcessRun(PublicRun):
    """One fit of a ``ProcessEstimator``. The base class makes it.

    Attributes
    ----------
    n_steps : int or None
        A chain's horizon; None for a hitting model.
    threshold : float or None
        That of the model.
    rng : numpy.random.Generator
        Draw every random number from this, so that a seed and a checkpoint hold.
    """

    def __init__(self, process: Process, run: Run) -> None:
        super().__init__(process.goal, run)
        self.n_steps = process.n_steps or None
        self._process = process
        self._step = Step(process)

    def start(self, n: int) -> Particles:
        """Begin independent paths. That is no model call.

        Parameters
        ----------
        n : int
            Their number.

        Returns
        -------
        Particles
            At time 0.
        """
        x = self._process.start.draw(check_count("n", n), self._run.stream)
        paths = first_paths(self._process, self._run, x, Plan())
        score = paths["best"].copy()
        ended = paths["fate"] != Fate.RUNNING
        hit = paths["fate"] == Fate.HIT
        if self._process.has_horizon:
            hit = self._process.goal.at_any_time & self._reaches(score)
        return Particles(x, np.zeros(len(x), int), score, score.copy(), ended, hit)

    def step(self, particles: Particles) -> Particles:
        """Move each path that has not ended by one step, which is one model call.

        Parameters
        ----------
        particles : Particles
            They are left as they are. Copies go their own ways.

        Returns
        -------
        Particles
            In the same order.

        Raises
        ------
        BudgetSpent
            If ``max_calls`` or ``max_time`` does not allow all the steps.
        """
        times = particles.t + 1 if self._process.has_horizon else np.zeros(len(particles), int)
        groups = [np.flatnonzero(particles.ended)]
        parts = [particles[groups[0]]]
        for t in np.unique(times[~particles.ended]):  # a chain's step takes one time for all
            groups.append(np.flatnonzero(~particles.ended & (times == t)))
            parts.append(self._moved(particles[groups[-1]], int(t)))
        return Particles.concatenate(parts)[np.argsort(np.concatenate(groups))]

    def sample(
        self,
        particles: Particles,
        log_weights: Any,
        families: Any = None,
        n_families: int | None = None,
    ) -> Result:
        """Make a weighted sample of final states, which answers the questions.

        Parameters
        ----------
        particles : Particles
            Paths that have ended. Any others count as misses, and the result is flagged.
        log_weights : float or array-like of shape (n,)
            Such that the sum of the weights in any set estimates that set's probability: -log(n)
            for plain draws, plus the log likelihood ratio for importance sampling.
        families : array-like of int, optional
            For each entry, the number of the independent unit that it belongs to, such as its
            ancestor in the first population. The error bar comes from the spread of the families'
            sums. By default each entry is a family.
        n_families : int, optional
            How many there were at the start, if some have left no entry.

        Returns
        -------
        object
            For ``simulate`` to return.
        """
        process = self._process
        goal = process.goal
        values = particles.best
        if not goal.at_any_time:
            values = np.where(particles.ended, particles.score, -np.inf)
        scores = Scores(
            values, hits=particles.hit if goal.has_target else None, ceiling=goal.ceiling
        )
        sample = self._sample(
            as_plain_array(particles.x), scores, log_weights, families, n_families
        )

        is_open = ~particles.ended
        if not process.has_horizon:
            is_open |= particles.t >= process.max_steps
            sample = replace(sample, durations=Durations(particles.t, process.dt))
        if not len(unresolved := np.flatnonzero(is_open & ~particles.hit)):
            return sample
        message = (
            f"{len(unresolved):,} paths had not ended, or had reached max_steps, and count as "
            "misses, so the value may be too low"
        )
        sample = sample.with_doubts(Doubt(Code.CAPPED_PATHS, message))
        return sample.with_report(log_unresolved=sample.shares(unresolved)[1])

    def _moved(self, before: Particles, t: int) -> Particles:
        process = self._process
        x, score, *conditions = self._evaluate(self._step, before.x, t)
        is_nan = np.isnan(score)
        score = np.where(is_nan, NAN_SCORES[process.on_nan], score)
        best = np.maximum(before.best, score)
        steps = before.t + 1
        if process.has_horizon:
            ended = steps == process.n_steps
            hit = self._reaches(best) if process.goal.at_any_time else ended & self._reaches(score)
            return Particles(x, steps, score, best, ended, hit)
        stop, *target = conditions
        hit = np.where(is_nan, score > 0, target[0] != 0) if target else self._reaches(score)
        ended = hit | is_nan | (stop != 0) | (steps >= process.max_steps)
        return Particles(x, steps, score, best, ended, hit)

    def _reaches(self, scores: Array) -> Array:
        return scores >= (np.nan if self.threshold is None else self.threshold)
