"""All that an estimator sees of a model.

A model has a goal, and offers one or both of two views. The *latent* view is a function of
independent normals, or of custom inputs. The *process* view starts, steps and observes particles.
An estimator says which it needs, so a new kind of model touches no estimator.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from rareest.models._goals import Exceedance, Goal
from rareest.models._latent import Latent, NoiseScores
from rareest.models._process import Process
from rareest.models.inputs._normal import NormalInputs
from rareest.models.replay._replay import Replay, replay_of


@dataclass(frozen=True)
class Need:
    """A view, and the goals that an estimator can reach through it."""

    view: type[Latent] | type[Process]
    goals: tuple[type[Goal], ...] = (Goal,)
    of_normals: bool = False  # and not of custom inputs
    of_rates: bool = False  # a process whose jumps can be tilted


ANY_MODEL: tuple[Need, ...] = (Need(Process), Need(Latent))


@dataclass(frozen=True, eq=False)
class Views:
    """A model's own view, the other one where it can be derived, and what identifies the model."""

    kind: str  # the model's class, for messages and checkpoints
    own: Latent | Process  # the view in which the model is written
    settings: dict[str, Any] = field(default_factory=dict)  # plain values, for a checkpoint
    parts: list[Any] = field(default_factory=list)  # the user's own objects, which may be large
    model: Any = None  # to hand to an inner fit, whose class may be the user's own
    must_mend: bool = False  # correct a static run by wide draws, as others of its pool were

    @property
    def goal(self) -> Goal:
        return self.own.goal

    @property
    def process(self) -> Process | None:
        return self.own if isinstance(self.own, Process) else None

    @property
    def chain(self) -> Process | None:
        """The process behind the model, also where that is written as a function of the noise."""
        return self.own if isinstance(self.own, Process) else self.own.process

    @cached_property
    def replay(self) -> Replay:
        assert isinstance(self.own, Process)
        return replay_of(self.own)

    def latent(self, shows_paths: bool = False) -> Latent:
        """The latent view. A chain becomes a function of its noise, and shows its ends or paths."""
        if isinstance(self.own, Latent):
            return self.own
        return NoiseScores(self.replay, shows_paths, is_static=False)

    def seen_as(self, own: Latent | Process) -> "Views":
        """The views of a changed problem, for which the user has no model."""
        return replace(self, own=own, model=None)

    def meets(self, need: Need) -> bool:
        if not isinstance(self.goal, need.goals):
            return False
        if need.view is Process:
            return self.process is not None and (self.process.has_clock or not need.of_rates)
        if isinstance(self.own, Latent):
            return isinstance(self.own.inputs, NormalInputs) or not need.of_normals
        return isinstance(self.goal, Exceedance) and self.own.step.noise_shape is not None

    def event_in_words(self) -> str | None:
        """For a chain, whose event has two readings; None for any other model."""
        threshold = self.goal.threshold
        if self.chain is None or not isinstance(self.chain.goal, Exceedance) or threshold is None:
            return None
        when = "at any step up to" if self.chain.goal.at_any_time else "at step"
        return f"the score is {threshold:g} or more {when} {self.chain.n_steps}"

    def describe(self) -> str:
        """The kind of model, with what it lacks that would let more estimators serve it."""
        if isinstance(self.own, Latent):
            is_custom = not isinstance(self.own.inputs, NormalInputs)
            return f"{self.kind} with CustomInputs" if is_custom else self.kind
        if isinstance(self.goal, Exceedance) and self.own.step.noise_shape is None:
            return f"{self.kind} without noise_shape, unless through to_static()"
        return self.kind
