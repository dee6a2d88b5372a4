"""``AutoEstimator``'s policy: who enters, who runs next, and whose answer stands.

The method that has had the fewest calls runs next, on three times as many. One drops out when its
work is clearly above the best, or when another finds a clearly higher value. The winner then runs
afresh to the accuracy, unless its heat already has it. If that proves dearer than the heats
promised, the others have their turns again.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from rareest._calibration import Choice, Racing, Sweeps
from rareest._running import Run
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._entrant import Entrant, Withdrawn
from rareest.model_selection._entry_costs import tuning_a_potential
from rareest.model_selection._method import (
    MethodSpec,
    ProblemFacts,
    has_few_inputs,
    has_rates,
    is_static_event,
)
from rareest.model_selection._methods import methods_for
from rareest.model_selection._pilot import check_reach, objection_to
from rareest.models._latent import NoiseScores
from rareest.models._views import Views
from rareest.models.replay._generator import CannotReplay
from rareest.models.replay._replay import replay_of
from rareest.results._doubts import Code


class Turn(NamedTuple):
    """A run that could come next. The one with the fewest ``calls`` is taken."""

    calls: float
    take: Callable[[], None]


class Race:
    """The work of one fit. A method is ``waiting`` until it becomes one of the ``entrants``."""

    def __init__(
        self, views: Views, run: Run, rtol: float, is_costly: bool, verbose: bool | None
    ) -> None:
        self.views = views
        self.run = run
        self.rtol = rtol
        self.aim = min(rtol, Racing.LOOSEST)
        is_short = run.budget.calls_left < Racing.FEW_CALLS * views.own.cost and not run.checkpoint
        self.waiting = methods_for(views, is_costly or is_short)
        self.entrants: list[Entrant] = []
        self.withdrawals: list[str] = []
        self.winner: Entrant | None = None
        self.fits = InnerFits(views, run, verbose)
        self._first_calls = 1
        self._most_calls = math.inf  # of one heat
        self._began = time.perf_counter()

    def hold(self) -> None:
        """Race until there is a ``winner``, nobody is left, or too many finals have failed."""
        self._open()
        while self.winner is None and (leader := self._find_leader()) is not None:
            if not self._has_reached_rtol(leader):
                self._attempt(leader, partial(self._go_on_with_final, leader))
            elif self._is_confirmed(leader) and self._withstands(leader):
                self.winner = leader
            # A method that sizes itself has its cheap first run for a final, which does not count.
            finalists = [e for e in self.entrants if e.final and not e.method.sizes_itself]
            if sum(1 for entrant in finalists if entrant.dismissal) >= Racing.MOST_FINALS:
                return

    def best_so_far(self) -> Entrant | None:
        """Of those whose value no other overrules, the most accurate."""

        def rank(entrant: Entrant) -> tuple[bool, bool, bool, float, float]:
            pilot = entrant.pilot
            is_dismissed = entrant.dismissal is not None
            faults = self._is_overruled(entrant), not pilot.is_trusted, is_dismissed
            return *faults, pilot.error, -pilot.n_calls

        return self.winner or min(self.entrants, key=rank, default=None)

    # The heats.

    def _open(self) -> None:
        """Run the first method, whose calls set the scale of all later heats."""
        facts = self._facts()
        self._admit(min(self.waiting, key=lambda method: (not method.opens, method.entry(facts))))
        (first,) = self.entrants
        self._first_calls = first.learning_calls or first.pilot.n_calls
        least = max(self._first_calls, tuning_a_potential(facts))
        self._most_calls = max(Racing.MOST_GROWTH * least, Racing.ALWAYS_AFFORDABLE)

    def _find_leader(self) -> Entrant | None:
        """Take turns until no heat and no new method is worth its calls."""
        while True:
            standing = self._standing()
            leader = min(standing, key=lambda entrant: entrant.handicap, default=None)
            turns = self._runs(standing, leader) + self._entries(leader)
            if not turns:
                return leader
            min(turns, key=lambda turn: turn.calls).take()

    def _standing(self) -> list[Entrant]:
        """The entrants that may still win."""
        return [
            entrant
            for entrant in self.entrants
            if entrant.dismissal is None
            and (entrant.pilot.is_trusted or entrant.final or self._can_grow(entrant))
            and not self._is_overruled(entrant)
        ]

    def _runs(self, standing: list[Entrant], leader: Entrant | None) -> list[Turn]:
        """The turns of the entrants that deserve a larger heat."""
        runners = []
        if leader is not None:
            runners = [entrant for entrant in standing if self._is_close(entrant, leader)]
            if leader.pilot.is_trusted:
                runners += self._challengers(leader)
        runners += filter(self._is_owed_a_search, self.entrants)
        return [Turn(e.next_calls, partial(self._attempt, e, e.grow)) for e in runners]

    def _entries(self, leader: Entrant | None) -> list[Turn]:
        """The turns of the waiting methods that are cheap to try, beside the leader's final."""
        cost = min(math.inf if leader is None else leader.calls_to_go, self._room())
        facts = self._facts()
        turns: list[Turn] = []
        for method in self.waiting:
            calls = method.entry(facts)
            worth = method.share * cost
            if method.attempt > 1 and leader is not None:  # it need only come within its favour
                worth *= max(method.favour / leader.method.favour, 1.0)
            is_last_hope = leader is None and method.opens and self._room() > calls / Racing.LARGER
            if calls <= min(worth, self._most_calls) or (is_last_hope and calls < self._most_calls):
                place = calls / (Racing.HEAD_START if method.learner else 1)
                turns.append(Turn(place, partial(self._admit, method)))
        return turns

    def _is_close(self, entrant: Entrant, leader: Entrant) -> bool:
        """Whether it may yet be the best, and is not known well enough to tell."""
        least, most = Racing.ERRORS
        enough = min(max(Racing.HEAT_ERROR * self.rtol, least), most)
        pilot = entrant.pilot
        is_sound = pilot.is_trusted or not pilot.sample.report.doubts  # size may cure the rest
        is_known = entrant.final is not None or (is_sound and pilot.error <= enough)
        is_close = entrant.handicap <= Racing.CLOSE * leader.handicap
        return is_close and not is_known and self._can_grow(entrant)

    def _is_owed_a_search(self, entrant: Entrant) -> bool:
        """Whether the method that follows the score should run on, even though it is behind.

        Where each step up is rare, a still rarer one may be a short cut that no pilot has seen. A
        learned guide takes it for impossible, so the score gets as many calls as all the rest.
        """
        owed = max(self.run.n_calls - entrant.n_calls, Racing.LEAST_SEARCH)
        is_behind = entrant.pilot.n_calls < owed
        is_affordable = 2 * entrant.next_calls < self._room()
        return entrant.takes_rare_steps and is_behind and is_affordable and self._can_grow(entrant)

    def _challengers(self, leader: Entrant) -> list[Entrant]:
        """The entrants whose higher values are worth a larger run.

        A value that is far higher is worth any price: if it was luck, it soon fades.
        """
        cost = max(leader.cost, self.run.n_calls / 2)
        return [
            entrant
            for entrant in self.entrants
            if entrant.challenges(leader)
            and self._can_grow(entrant)
            and entrant.next_calls <= self._room()
            and (entrant.next_calls <= cost or entrant.is_far_above(leader))
        ]

    def _is_overruled(self, entrant: Entrant) -> bool:
        return any(other.overrules(entrant) for other in self.entrants if other is not entrant)

    def _can_grow(self, entrant: Entrant) -> bool:
        pilot = entrant.pilot
        patience = max(Choice.FRUITLESS_CALLS, Racing.GROWTH * self._first_calls)
        is_fruitless = entrant.log_found == -math.inf and pilot.n_calls > patience
        has_lost_paths = pilot.sample.report.has(Code.CAPPED_PATHS) and not pilot.is_trusted
        is_full = pilot.n >= entrant.largest or entrant.next_calls > self._most_calls
        return not (is_fruitless or has_lost_paths or is_full or entrant.dismissal)

    def _room(self) -> float:
        """The calls that the budget leaves.

        With a checkpoint the budget is ignored: a fit that resumes under another budget must make
        the same choices.
        """
        if self.run.checkpoint is not None:
            return math.inf
        budget = self.run.budget
        pace = max(self.run.n_calls, 1) / (time.perf_counter() - self._began)
        return min(budget.calls_left, budget.seconds_left * pace)

    def _facts(self) -> ProblemFacts:
        log_found = max((entrant.log_found for entrant in self.entrants), default=-math.inf)
        depth = min(max(-log_found, 0.0), Racing.DEEPEST)
        sweeps = [e.learning_calls for e in self.entrants if e.follows_the_score]
        sweep_calls = max(sweeps, default=Sweeps.CHEAP_CALLS)  # a sweep grows to about that
        splitting = self._witness()
        static_inputs = self.views.latent().dim if is_static_event(self.views) else math.inf
        if splitting is None or splitting.fits.views.latent().normals is None:
            tilts = [e for e in self.entrants if e.method.suits is has_rates and e.pilot.is_trusted]
            return ProblemFacts(
                self.views, depth, sweep_calls, static_inputs, is_tabulated=bool(tilts)
            )
        n_inputs = splitting.fits.views.latent().dim
        is_varied = splitting.pilot.error < Racing.VARIED
        witnesses = splitting.pilot.witnesses if is_varied else None
        return ProblemFacts(self.views, depth, sweep_calls, n_inputs, witnesses)

    def _witness(self) -> Entrant | None:
        """The entrant that splits the inputs or the noise, if it has entered."""
        return next((entrant for entrant in self.entrants if entrant.method.is_witness), None)

    def _admit(self, method: MethodSpec) -> None:
        """Give a waiting method its first run."""
        self.waiting.remove(method)
        calls = method.entry(self._facts())
        # On the noise, a stuck run would go on far beyond the event's depth.
        max_calls = int(Racing.OVERDRAFT * calls) if method.on_noise else None
        calls_left = math.inf if self.run.checkpoint else self.run.budget.calls_left
        try:
            entrant = Entrant(method, self._on_noise if method.on_noise else self.fits, self.aim)
            entrant.enter(max_calls, calls_left / max(calls, 1))
        except (CannotReplay, Withdrawn) as reason:
            self.withdrawals.append(f"{method.name} could not run: {reason}.")
        else:
            self.entrants.append(entrant)
            self._offer_another_guide(entrant)

    def _offer_another_guide(self, entrant: Entrant) -> None:
        """Let a method that learns its guide wait again, since a second guide may be far better."""
        method = entrant.method
        if method.learner is not None and method.attempt <= len(Racing.FURTHER_GUIDES):
            calls = entrant.learning_calls
            share = Racing.FURTHER_GUIDES[method.attempt - 1]
            again = replace(method, share=share, attempt=method.attempt + 1, entry=lambda _: calls)
            self.waiting.append(again)

    def _attempt(self, entrant: Entrant, work: Callable[[], None]) -> None:
        try:
            work()
        except Withdrawn as reason:
            entrant.dismissal = str(reason)

    @cached_property
    def _on_noise(self) -> InnerFits:
        """Fits of the chain as a static model of its noise."""

        def count(n_calls: int) -> None:
            self.run.budget.require(n_calls)
            self.run.count(n_calls)

        assert self.views.process is not None
        noise = NoiseScores(
            replay_of(self.views.process, count), shows_paths=False, is_static=False
        )
        noise = noise.changed(needs_scouts=False)  # the other methods are its check
        return self.fits.on(self.views.seen_as(noise))

    # The final.

    def _has_reached_rtol(self, leader: Entrant) -> bool:
        most = self.rtol if leader.final else min(self.rtol, Racing.AMPLE)
        return leader.pilot.is_trusted and leader.pilot.error <= min(most, leader.method.loosest)

    def _go_on_with_final(self, leader: Entrant) -> None:
        """Open the leader's final, add a batch to it, or give it up."""
        pilot = leader.pilot
        final = leader.final
        # A run that the budget cuts short is lost, so each takes at most half of what is left.
        affordable = pilot.n * self._room() / pilot.n_calls / 2
        if final is None:
            self._open_final(leader, affordable)
        elif leader.method.needs_witness and not pilot.is_trusted:
            leader.dismissal = "its full run fell short of what its pilot promised"
        elif final.is_hopeless(pilot):
            leader.dismissal = "its final run took far longer than its pilot promised"
        else:
            n = final.next_size(pilot, leader.aim)
            leader.extend_final(int(min(n, max(affordable, Racing.LAST_BATCH * pilot.n, 1))))

    def _open_final(self, leader: Entrant, affordable: float) -> None:
        """``affordable`` is the largest size that the budget allows."""
        pilot = leader.pilot
        method = leader.method
        wanted = max(pilot.size_for(leader.aim), 2 * method.first_size)
        check_reach(wanted, leader.largest, method.size, self.rtol, self.run.budget)
        # The witness tests one proposal, so such a final is planned as one run.
        share = 1.0 if method.needs_witness else Racing.FIRST_BATCH
        n = min(math.ceil(share * wanted), leader.largest)
        is_short = affordable < min(n, pilot.n)
        # The only run so far is not biased by having been chosen, so it may count in the final.
        is_only_run = len(self.entrants) == 1 and leader.n_calls == pilot.n_calls
        if is_short or (is_only_run and not method.needs_witness):
            leader.open_final(None, math.ceil(share * wanted / Choice.PILOT_MARGIN))
        else:
            leader.open_final(int(min(n, affordable)), wanted)

    def _is_confirmed(self, sampling: Entrant) -> bool:
        """Importance sampling cannot see a region that it misses, so splitting must agree.

        With few inputs, its own scouts may have shown as much.
        """
        is_scouted = sampling.pilot.sample.report.is_scouted and has_few_inputs(self.views)
        if is_scouted or not sampling.method.needs_witness:
            return True
        if self._witness() is None:
            self._admit(next(method for method in self.waiting if method.is_witness))
        splitting = self._witness()
        assert splitting is not None
        others = [e for e in self._standing() if e is not sampling and e.pilot.is_trusted]
        worth = min((entrant.cost for entrant in others), default=math.inf)
        n_chances = Racing.SECOND_CHANCES
        while self._can_grow(splitting) and splitting.next_calls <= worth:
            if splitting.pilot.is_trusted:
                if not (n_chances and sampling.overrules(splitting)):
                    break
                n_chances -= 1
            self._attempt(splitting, splitting.grow)
        sampling.dismissal = objection_to(sampling.pilot, splitting.pilot, self.rtol)
        return sampling.dismissal is None

    def _withstands(self, leader: Entrant) -> bool:
        """Whether it outlasts the higher values, which stand out more against a final's error."""
        while challengers := self._challengers(leader):
            self._attempt(challengers[0], challengers[0].grow)
        return not self._is_overruled(leader)
