"""Record a few of a run's model calls, spread over all of it, for its checkpoint.

A later run repeats them to tell whether it has the same model. That sees a changed coefficient,
data file or shared library alike, and does not mind code that was only rewritten.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from rareest._running.task import Task
from rareest._storage.schemas import stored
from rareest._typing import Array, Outputs
from rareest.models._calls import as_plain_array
from rareest.models._generator import fixed_stream
from rareest.models._scoring import Score
from rareest.models._tasks import Step
from rareest.models._views import Views

N_SPREAD = 6  # moments of the run, of two calls each
N_LOOKS = 4  # between two such moments; the latest look is kept too
N_DISCRETE = 64  # calls at one moment, where each tells only a bit or so ...
DISCRETE_SECONDS = 0.01  # ... and all of them take no longer than this
N_EARLY_PARTS = 64  # that are all searched for states at the edge of stop and target
N_COORDINATES = 4  # along which that edge is sought
N_ENDS = 2000  # of the paths' last states, that are searched for it too

Guide = Callable[[Array, Array, int], Outputs]  # of (x_prev, x, t)


@stored("probe", "x t random outputs guides")
@dataclass
class Probe:
    """Calls of the score on the points ``x``; or of the step from ``x``, and what follows it."""

    x: Array
    t: int | None  # None for a score
    random: Array | None
    outputs: Outputs | None  # None until the calls have been made
    guides: dict[str, Outputs] | None = None

    def repeat(self, views: Views) -> Outputs:
        """Make the calls with the functions of ``views``."""
        if self.t is None:
            outputs = Score(views.latent(), physical=True)(self.x, 0, None)
        else:
            assert views.process is not None and self.random is not None
            outputs = Step(views.process)(self.x, self.t, self.random.copy())
        return tuple(output.copy() for output in outputs)

    def ask(self, guide: Guide) -> Outputs:
        """Call a guide, such as a potential, on the recorded step."""
        assert self.outputs is not None and self.t is not None
        return tuple(output.copy() for output in guide(self.x, self.outputs[0], self.t))


@stored("probes", "spread latest highest highest_score edges n_looks stride due")
@dataclass
class Probes:
    """The recorded calls. The recorder *looks* at a part of a batch once in ``stride`` calls."""

    spread: list[Probe] = field(default_factory=list)  # from every N_LOOKS-th look, thinned
    latest: Probe | None = None  # from the last look, unless that is among those
    highest: Probe | None = None  # the call with the highest score
    highest_score: float = -np.inf
    # For stop and target: the states by their edge, those states' coordinates, and the verdicts.
    edges: dict[str, list[Array]] = field(default_factory=dict)
    n_looks: int = 0  # since the last one in spread
    stride: int = 1
    due: int = 0  # the number of calls at which the next look is

    def calls(self) -> list[Probe]:
        found = [*self.spread, self.latest, self.highest]
        return [probe for probe in found if probe is not None]


class ProbeRecorder:
    """Is shown the calls of a run, and keeps ``probes`` up to date."""

    def __init__(self, views: Views, guides: dict[str, Guide], probes: Probes) -> None:
        self._views = views
        self._guides = guides
        self._probes = probes
        self._conditions = [] if views.process is None else views.process.conditions
        self._is_changed = False
        self._n_parts = 0

    def calls_until_due(self, n_calls: int) -> int:
        return self._probes.due - n_calls - 1

    def see(
        self,
        task: Task,
        x: Array,
        t: int,
        random: Array | None,
        outputs: Outputs,
        n_calls: int,
        seconds: float,
    ) -> None:
        """Take note of one finished part of a batch. ``n_calls`` is the run's total so far."""
        probes = self._probes
        scores = np.nan_to_num(outputs[0 if isinstance(task, Score) else 1], nan=-np.inf)
        is_due = n_calls >= probes.due
        self._n_parts += 1
        if isinstance(task, Step) and (is_due or self._n_parts <= N_EARLY_PARTS):
            for role, verdicts in zip(self._conditions, outputs[2:], strict=False):
                self._note_edge(role, outputs[0], scores, verdicts)
        if scores.max() > probes.highest_score:
            probes.highest_score = float(scores.max())
            top = scores.argmax(axis=0, keepdims=True)
            probes.highest = _probe(task, x, t, random, outputs, top)
            self._is_changed = True
        if is_due:
            rows = _telling_rows(scores, seconds if isinstance(task, Step) else np.inf)
            self._add(_probe(task, x, t, random, outputs, rows), n_calls)

    def see_ends(self, states: Array) -> None:
        """Search the paths' last states too, since they hold the hits that few steps show."""
        process = self._views.process
        if process is None or not self._conditions:
            return
        if states.dtype.kind not in "biuf" or not len(states):
            return
        states = states[:: math.ceil(len(states) / N_ENDS)]
        if process.has_clock:
            states = process.started(states)
        with suppress(Exception):
            for role in self._conditions:
                verdicts = process.ask(role, states).copy()
                self._note_edge(role, states, np.zeros(len(states)), verdicts)

    def adopt(self, inner: Probes) -> None:
        """Take over the probes of an inner fit, if it says more than those so far."""
        probes = self._probes
        if inner.highest is not None and inner.highest_score > probes.highest_score:
            probes.highest = replace(inner.highest, guides=None)
            probes.highest_score = inner.highest_score
        if inner.due >= probes.due:  # a longer run, so no mere pilot
            probes.spread = [replace(probe, guides=None) for probe in inner.spread]
            probes.latest = inner.latest and replace(inner.latest, guides=None)
            probes.due = inner.due
        for role, (states, features, verdicts) in inner.edges.items():
            self._note_edge(role, states, features[:, 0], verdicts)
        self._is_changed = True

    def completed(self) -> Probes:
        """The probes, with all their outputs.

        Some need calls of their own. Those are put off until here, since a later probe may
        displace them first.
        """
        probes = self._probes
        for probe in probes.calls():
            with suppress(Exception):  # the run's own calls report a failing model
                probe.outputs = probe.outputs or probe.repeat(self._views)
            if probe.guides is None and probe.outputs is not None:
                probe.guides = self._ask_guides(probe)
        return probes

    def if_changed(self) -> Probes | None:
        if not self._is_changed:
            return None
        self._is_changed = False
        return self.completed()

    def _add(self, probe: Probe, n_calls: int) -> None:
        """Keep the probe of a look, and set when the next is due."""
        probes = self._probes
        is_first = not probes.spread
        if is_first:
            probes.stride = max(n_calls // N_LOOKS, 1)
        # A long batch passes several looks at once.
        n_passed = 1 if is_first else 1 + (n_calls - probes.due) // probes.stride
        probes.n_looks += n_passed
        probes.latest = probe
        if is_first or probes.n_looks >= N_LOOKS:
            probes.spread.append(probe)
            probes.latest = None
            probes.n_looks = 0
        if len(probes.spread) > N_SPREAD:
            probes.spread = probes.spread[::2]
        if len(probes.spread) > N_SPREAD // 2:  # the stride doubles as the run does
            even_stride = n_calls // (N_SPREAD * N_LOOKS)
            probes.stride = max(probes.stride, 2 ** even_stride.bit_length())
        probes.due = n_calls + probes.stride
        self._is_changed = True
        if is_first:  # at once, so that no work is ever stored without a probe
            self.completed()

    def _ask_guides(self, probe: Probe) -> dict[str, Outputs]:
        answers = {}
        for name, guide in self._guides.items():
            with suppress(Exception):  # a search goes on without a candidate that fails
                answers[name] = probe.ask(guide)
        return answers

    def _note_edge(self, role: str, states: Array, scores: Array, verdicts: Array) -> None:
        """Keep the extreme states, by score and by coordinate, on each side of a condition."""
        plain = as_plain_array(states)
        features = scores[:, None]
        if plain.dtype.kind in "biuf":
            features = np.column_stack([scores, plain.reshape(len(plain), -1)[:, :N_COORDINATES]])
        edge = [states, features, verdicts]
        old = self._probes.edges.get(role)
        if old is not None:
            if any(a.shape[1:] != b.shape[1:] for a, b in zip(old, edge, strict=True)):
                return
            edge = [np.concatenate(pair) for pair in zip(old, edge, strict=True)]
        _, features, verdicts = edge
        extremes = []
        for side in (np.flatnonzero(verdicts == 0), np.flatnonzero(verdicts != 0)):
            if len(side):
                extremes.append(side[features[side].argmin(axis=0)])
                extremes.append(side[features[side].argmax(axis=0)])
        rows = np.unique(np.concatenate(extremes))
        self._probes.edges[role] = [array[rows] for array in edge]
        self._is_changed = True


def _telling_rows(scores: Array, seconds: float) -> Array:
    """The rows of the median and the highest score; and more if many scores are tied.

    Ties mean a step that makes only a few kinds of move, so that one call says little.
    """
    order = np.argsort(scores)
    rows = order[[len(order) // 2, -1]]
    if 2 * len(np.unique(scores)) <= len(scores):
        count = int(min(N_DISCRETE, DISCRETE_SECONDS * len(scores) / max(seconds, 1e-9)))
        rows = np.append(rows, order[np.linspace(0, len(order) - 1, count).astype(int)])
    return np.unique(rows)


def _probe(
    task: Task, x: Array, t: int, random: Array | None, outputs: Outputs, rows: Array
) -> Probe:
    """The record of these ``rows`` of a part."""
    if isinstance(task, Score):
        points = x[rows] if task.physical else task.latent.inputs.physical(x[rows])
        return Probe(points, None, None, (outputs[0][rows],))
    assert isinstance(task, Step) and random is not None
    if task.divisible and not task.is_twisted:
        own = outputs[: 1 + len(task.process.observers)]
        return Probe(x[rows], t, random[rows], tuple(output[rows] for output in own))
    # These rows cannot be repeated without their whole block, so they get calls of their own.
    stream = fixed_stream(int(random.view(np.uint64).flat[0]))
    return Probe(x[rows], t, task.draw(stream, len(rows)), None)
