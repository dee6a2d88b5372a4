"""A population of particles that follow a chain, step by step."""

from dataclasses import replace

import numpy as np

from rareest._kernels.resampling import take
from rareest._kernels.vector import all_finite
from rareest._running import Run
from rareest._storage.schemas import changing, stored
from rareest._typing import Array, Outputs
from rareest._validation import check_memory
from rareest.estimators.particles._weights import Weights
from rareest.guides._look_ahead import LookAhead
from rareest.guides._potentials import Moment, Potential, asks_of, twist_of
from rareest.models._calls import as_plain_array
from rareest.models._process import Process
from rareest.models._tasks import Observe, Step
from rareest.results._parts import Counting, FamilySums, Scores
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results._tree import Tree


@stored(
    "population",
    "t x ancestors parents weights tree tips score best first_score log_worth",
    version=2,
    upgrade=changing({"parents": None, "log_worth": None}, start="first_score"),
    formerly="Population",
)
class Population:
    def __init__(
        self,
        process: Process,
        run: Run,
        n: int,
        store_paths: bool = False,
        with_first_score: bool = False,
    ) -> None:
        self.t = 0
        self.x = process.start.draw(n, run.stream)
        self.ancestors: Array | None = None  # selected from x, and copied by the next step
        self.parents: Array | None = None  # the ancestors of the last step, if it had a selection
        self.weights = Weights(n)
        self.tree = Tree(self.x) if store_paths else None
        self.tips = np.arange(n) if store_paths else None
        self.score: Array | None = None  # of the last step, until a selection outdates it
        self.best: Array | None = None  # the running maximum, for event="max"
        self.first_score: Array | None = None  # by family
        self.log_worth: Array | None = None  # the look-ahead that is part of the twist

        needs_first_score = with_first_score and process.start.is_random
        if process.goal.at_any_time or needs_first_score:
            (scores,) = observe_starts(Observe(process), run, self.x)
            self.best = scores if process.goal.at_any_time else None
            self.first_score = finite(scores) if needs_first_score else None

    def selected(self) -> Array:
        """The states after selection."""
        if self.ancestors is not None:
            self.x = take(self.x, self.ancestors)
            self.ancestors = None
        return self.x

    def advance(self, step: Step, run: Run) -> list[Array]:
        """Mutation: each particle takes one step. Returns the step's further outputs."""
        self.x, self.score, *further = run.evaluate(step, self.x, self.t + 1, self.ancestors)
        self.t += 1
        self.ancestors = None
        if step.is_twisted:
            self.weights.twist = self.weights.twist + further[0]
        if self.best is not None:
            self.best = np.maximum(self.best, self.score)
        if self.tree is not None and self.tips is not None:
            self.tips = self.tree.grow(self.tips, self.x)
        return further

    def reweight(self, potential: Potential, x_prev: Array | None, threshold: float | None) -> None:
        weights = self.weights
        first_score = None if self.first_score is None else self.first_score[weights.families]
        score = self.guiding_score(threshold)
        twist = weights.twist if asks_of(potential).twist else None
        now = Moment(self.t, x_prev, self.x, score, first_score, twist)
        weights.twist, weights.scale = twist_of(potential, now)

    def reweight_by_model(self, look_ahead: LookAhead | None = None) -> None:
        """A Feynman-Kac model's log potential stands in the place of the score."""
        assert self.score is not None
        self.weights.twist = self.weights.twist + self.score
        if look_ahead is not None:
            before = 0.0 if self.log_worth is None else self.log_worth
            self.log_worth = look_ahead.log_worth(self.t, self.x)
            self.weights.twist += self.log_worth - before

    def select(
        self, scheme: str, ess_threshold: float, run: Run, is_start_random: bool = False
    ) -> Array | None:
        self.score = None
        ancestors = self.weights.select(scheme, ess_threshold, run.stream, is_start_random)
        self.ancestors = self.parents = ancestors
        if ancestors is not None:
            if self.best is not None:
                self.best = take(self.best, ancestors)
            if self.log_worth is not None:
                self.log_worth = take(self.log_worth, ancestors)
            if self.tips is not None:
                self.tips = take(self.tips, ancestors)
        return ancestors

    def guiding_score(self, threshold: float | None) -> Array:
        """What the potentials push up. A path whose maximum is in the event needs no more."""
        assert self.score is not None
        if self.best is None:
            return finite(self.score)
        if threshold is None:
            return finite(self.best)
        return finite(np.where(self.best >= threshold, threshold, self.score))

    def final_scores(self) -> Array:
        assert self.score is not None
        return self.score if self.best is None else self.best

    def sample(self, process: Process) -> WeightedSample:
        """The last step's particles: under the model's law, or else under the path measure."""
        weights = self.weights
        families = weights.as_families()
        tilted = FamilySums(is_tilted=True)
        if not process.goal.has_score:
            return WeightedSample(weights.twisted(), None, families, self.states(), tilted)
        scores = Scores(self.final_scores(), process.goal.threshold)
        variance = tilted if weights.n_selections else Counting(len(self.x))
        return WeightedSample(weights.untwisted(), scores, families, self.states(), variance)

    def states(self) -> States:
        if self.tree is None or self.tips is None:
            return States(as_plain_array(self.x))
        states = States.from_tree(self.tree, self.tips)
        return replace(states, values=as_plain_array(states.values))


def observe_starts(task: Observe, run: Run, x: Array) -> Outputs:
    """If they are all one state, only two copies of it are looked at."""
    if task.process.start.is_random:
        return run.evaluate(task, x)
    return tuple(np.full(len(x), seen[0]) for seen in run.evaluate(task, x[:2]))


def finite(scores: Array) -> Array:
    """Infinite scores, replaced by the most extreme finite ones: a weight must stay finite."""
    if all_finite(scores):
        return scores
    known = scores[np.isfinite(scores)]
    return np.clip(scores, known.min(), known.max()) if len(known) else np.zeros(len(scores))


def check_path_store(process: Process, n: int) -> None:
    path_bytes = (process.n_steps + 1.0) * (process.particle_bytes() + 8)
    check_memory(n * path_bytes, f"store_paths=True with n_particles={n:,}")
