"""A population of particles that follow a chain, step by step."""

from dataclasses import replace

import numpy as np

from rareest._kernels.resampling import take
from rareest._kernels.vector import all_finite
from rareest._running import Run
from rareest._storage.codec import storable
from rareest._typing import Array
from rareest._validation import check_memory
from rareest.estimators._weights import Weights
from rareest.models import ChainModel, FeynmanKacModel
from rareest.models._calls import tidy
from rareest.models._markov import MarkovModel
from rareest.models._tasks import Observe, Step
from rareest.potentials import _Moment, _Potential
from rareest.results._sample import WeightedSample
from rareest.results._states import States
from rareest.results._tree import Tree


@storable
class Population:
    def __init__(
        self, model: MarkovModel, run: Run, n: int, store_paths: bool = False, start: bool = False
    ) -> None:
        self.t = 0
        self.x = model._start(n, run.stream)
        self.ancestors: Array | None = None  # selected from x, and copied by the next step
        self.parents: Array | None = None  # the ancestors of the last step, if it had a selection
        self.weights = Weights(n)
        self.tree = Tree(self.x) if store_paths else None
        self.tips = np.arange(n) if store_paths else None
        self.score: Array | None = None  # of the last step, until a selection outdates it
        self.best: Array | None = None  # the running maximum, for event="max"
        self.start: Array | None = None  # by family
        if getattr(model, "event", None) == "max":
            self.best = initial_observations(model, run, self.x)[0]
        if start and callable(model.initial):
            scores = initial_observations(model, run, self.x)[0] if self.best is None else self.best
            self.start = finite(scores)

    def selected(self) -> Array:
        """The states after selection."""
        if self.ancestors is not None:
            self.x, self.ancestors = take(self.x, self.ancestors), None
        return self.x

    def advance(self, step: Step, run: Run) -> tuple[Array, ...]:
        """Mutation: each particle takes one step of the model. Returns any further outputs."""
        self.x, self.score, *rest = run.evaluate(step, self.x, self.t + 1, self.ancestors)
        self.t, self.ancestors = self.t + 1, None
        if self.best is not None:
            self.best = np.maximum(self.best, self.score)
        if self.tree is not None and self.tips is not None:
            self.tips = self.tree.grow(self.tips, self.x)
        return tuple(rest)

    def reweight(
        self, potential: _Potential, x_prev: Array | None, threshold: float | None
    ) -> None:
        start = None if self.start is None else self.start[self.weights.families]
        now = _Moment(self.t, x_prev, self.x, self.height(threshold), start, self.weights.twist)
        self.weights.twist, self.weights.unit = potential._twist(now)

    def absorb(self) -> None:
        """Weigh a Feynman-Kac model's particles by its own potential, which stands as the score."""
        assert self.score is not None
        self.weights.twist = self.weights.twist + self.score

    def select(self, scheme: str, ess_threshold: float, run: Run) -> Array | None:
        self.score = None
        self.ancestors = self.parents = ancestors = self.weights.select(
            scheme, ess_threshold, run.stream
        )
        if ancestors is not None:
            if self.best is not None:
                self.best = take(self.best, ancestors)
            if self.tips is not None:
                self.tips = take(self.tips, ancestors)
        return ancestors

    def height(self, threshold: float | None) -> Array:
        """What the potentials push up. A path whose maximum is in the event needs no more."""
        assert self.score is not None
        if self.best is None:
            return finite(self.score)
        if threshold is None:
            return finite(self.best)
        return finite(np.where(self.best >= threshold, threshold, self.score))

    def sample(self, has_scores: bool = True) -> WeightedSample:
        """The last step's particles: under the model's law, or else under the path measure."""
        weights, n = self.weights, len(self.x)
        return WeightedSample(
            scores=(self.score if self.best is None else self.best) if has_scores else None,
            log_weights=weights.untwisted() if has_scores else weights.twisted(),
            families=weights.families,
            n_families=n,
            excess=weights.excess(),
            states=self.states(),
            n_trials=n if has_scores and not weights.n_selections else None,
            tilted=True,
        )

    def states(self) -> States:
        if self.tree is None or self.tips is None:
            return States(tidy(self.x))
        states = States.from_tree(self.tree, self.tips)
        return replace(states, values=tidy(states.values))


def initial_observations(
    model: MarkovModel, run: Run, x: Array, task: Observe | None = None
) -> tuple[Array, ...]:
    """Observe the initial states; if they are all one state, only two copies of it."""
    task = task or Observe(model)
    if callable(model.initial):
        return run.evaluate(task, x)
    return tuple(np.full(len(x), seen[0]) for seen in run.evaluate(task, x[:2]))


def finite(scores: Array) -> Array:
    """Infinite scores, replaced by the most extreme finite ones: a weight must stay finite."""
    if all_finite(scores):
        return scores
    known = scores[np.isfinite(scores)]
    return np.clip(scores, known.min(), known.max()) if len(known) else np.zeros(len(scores))


def check_path_store(model: ChainModel | FeynmanKacModel, n: int) -> None:
    path = (model.n_steps + 1.0) * (model._state_bytes() + 8)
    check_memory(n * path, f"store_paths=True with n_particles={n:,}")
