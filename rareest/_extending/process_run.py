"""What ``ProcessEstimator.simulate`` works with."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn

import numpy as np

from rareest._extending.run import PublicRun
from rareest._kernels.path_splitting import Fate
from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_count
from rareest.estimators.splitting._path_population import Plan, first_paths
from rareest.estimators.splitting._strider import Strider
from rareest.models._calls import as_plain_array
from rareest.models._process import Process
from rareest.models.compiled._functions import restore_integers
from rareest.results._doubts import Code, Doubt
from rareest.results._parts import Durations, Scores
from rareest.results._sample import Result


@dataclass(frozen=True, eq=False)
class Particles:
    """The present ends of some paths. Index it like an array, to select and to copy.

    Attributes
    ----------
    x : ndarray
        The states, on axis 0. Those of a jump model are flat, with the time in a last column.
    t : ndarray of int
        The steps taken.
    score, best : ndarray
        The present score, and the highest along the path.
    ended : ndarray of bool
        Whether the path is over. A chain's ends at its horizon. A hitting model's ends when it
        stops, reaches the event or has taken ``max_steps``.
    hit : ndarray of bool
        Whether the path is in the event.
    family : ndarray of int
        The number of the first particle that it descends from.
    """

    x: Array
    t: Array
    score: Array
    best: Array
    ended: Array
    hit: Array
    family: Array

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("Particles are no array: use their x, or Particles.concatenate")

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
        The model's threshold.
    rng : numpy.random.Generator
        Draw every random number from this, or else seeds and checkpoints will not work.
    """

    def __init__(self, process: Process, run: Run) -> None:
        super().__init__(process.goal, run)
        self.n_steps = process.n_steps or None
        self._process = process
        self._n_started = 0
        self._firsts: list[int] = []  # the first family of each call to start

    def start(self, n: int) -> Particles:
        """Begin independent paths, each a family of the sample. That is no model call.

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
        family = self._n_started + np.arange(len(x))
        self._firsts.append(self._n_started)
        self._n_started += len(x)
        return Particles(x, np.zeros(len(x), int), score, score.copy(), ended, hit, family)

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
        times = particles.t if self._process.has_horizon else np.zeros(len(particles), int)
        groups = [np.flatnonzero(particles.ended)]  # the rows of each part, to restore the order
        parts = [particles[groups[0]]]
        for t in np.unique(times[~particles.ended]):  # a chain's step takes one time for all
            groups.append(np.flatnonzero(~particles.ended & (times == t)))
            parts.append(self._moved(particles[groups[-1]], int(t)))
        return Particles.concatenate(parts)[np.argsort(np.concatenate(groups))]

    def sample(self, particles: Particles, log_weights: Any) -> Result:
        """Make a weighted sample of final states, which answers the questions.

        Parameters
        ----------
        particles : Particles
            Paths that have ended, misses included. Any that have not count as misses, and the
            result is flagged.
        log_weights : float or array-like of shape (n,)
            Such that the sum of the weights in any set estimates that set's probability: -log(n)
            for plain draws, plus the log likelihood ratio for importance sampling.

        Returns
        -------
        object
            For ``simulate`` to return.
        """
        if not isinstance(particles, Particles):
            raise TypeError(f"sample takes Particles, and got {type(particles).__name__}")
        labels, n_families = self._families(particles)
        states = as_plain_array(particles.x)
        sample = self._sample(states, self._scores(particles), log_weights, labels, n_families)

        process = self._process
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

    def _scores(self, particles: Particles) -> Scores:
        goal = self._process.goal
        values = particles.best
        if not goal.at_any_time:
            values = np.where(particles.ended, particles.score, -np.inf)
        return Scores(values, hits=particles.hit if goal.has_target else None, ceiling=goal.ceiling)

    def _families(self, particles: Particles) -> tuple[Array, int]:
        """Labels and their count, without the families of a pilot run that came before."""
        lowest = int(particles.family.min(initial=self._n_started))
        first = max((start for start in self._firsts if start <= lowest), default=0)
        return particles.family - first, max(self._n_started - first, 2)

    def _moved(self, before: Particles, t: int) -> Particles:
        strider = Strider(self._process, self._run, before.x, ends_at_hit=False)
        with self._noting_the_budget():
            stride = strider(before.x, t, 1)
        x = stride.ends
        if self._process.compiled:
            x = restore_integers(x, before.x.dtype)
        best = np.maximum(before.best, stride.best)
        steps = before.t + 1
        ended = stride.ended | (steps == self._process.max_steps)
        hit = before.hit | stride.hit
        return Particles(x, steps, stride.score, best, ended, hit, before.family)

    def _reaches(self, scores: Array) -> Array:
        if self.threshold is None:
            return np.zeros(len(scores), bool)
        return scores >= self.threshold
