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

from rareest._calibration import Choice, Racing, Sweeps
from rareest._running import Run
from rareest.estimators._inner_fits import InnerFits
from rareest.model_selection._entrant import Entrant, Withdrawn
from rareest.model_selection._entry_costs import tuning_a_potential
from rareest.model_selection._method import (
    Course,
    Method,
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

Turn = tuple[float, Callable[[], None]]  # its calls, roughly, and how to take it


class Race:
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
        course = self._course()
        self._admit(min(self.waiting, key=lambda method: (not method.opens, method.entry(course))))
        (first,) = self.entrants
        self._first_calls = first.learning_calls or first.pilot.n_calls
        least = max(self._first_calls, tuning_a_potential(course))
        self._most_calls = max(Racing.MOST_GROWTH * least, Racing.ALWAYS_AFFORDABLE)
        while self.winner is None and (leader := self._find_leader()) is not None:
            if not self._has_reached_rtol(leader):
                self._attempt(leader, partial(self._go_on_with_final, leader))
            elif self._is_confirmed(leader) and self._withstands(leader):
                self.winner = leader
            if sum(bool(e.final and e.dismissal) for e in self.entrants) >= Racing.MOST_FINALS:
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

    def _find_leader(self) -> Entrant | None:
        while True:
            standing = self._standing()
            leader = min(standing, key=lambda entrant: entrant.handicap, default=None)
            turns = self._runs(standing, leader) + self._entries(leader)
            if not turns:
                return leader
            min(turns, key=lambda turn: turn[0])[1]()

    def _standing(self) -> list[Entrant]:
        return [
            entrant
            for entrant in self.entrants
            if entrant.dismissal is None
            and (entrant.pilot.is_trusted or entrant.final or self._can_grow(entrant))
            and not self._is_overruled(entrant)
        ]

    def _runs(self, standing: list[Entrant], leader: Entrant | None) -> list[Turn]:
        runners = []
        if leader is not None:
            runners = [entrant for entrant in standing if self._is_close(entrant, leader)]
            if leader.pilot.is_trusted:
                runners += self._challengers(leader)
        runners += filter(self._is_owed_a_search, self.entrants)
        return [(e.next_calls, partial(self._attempt, e, e.grow)) for e in runners]

    def _entries(self, leader: Entrant | None) -> list[Turn]:
        cost = min(math.inf if leader is None else leader.calls_to_go, self._room())
        course = self._course()
        turns: list[Turn] = []
        for method in self.waiting:
            calls = method.entry(course)
            worth = method.share * cost
            if method.attempt > 1 and leader is not None:  # it need only come within its favour
                worth *= max(method.favour / leader.method.favour, 1.0)
            is_last_hope = leader is None and method.opens and self._room() > calls / Racing.LARGER
            if calls <= min(worth, self._most_calls) or (is_last_hope and calls < self._most_calls):
                place = calls / (Racing.HEAD_START if method.learner else 1)
                turns.append((place, partial(self._admit, method)))
        return turns

    def _is_close(self, entrant: Entrant, leader: Entrant) -> bool:
        """Whether it may yet be the best, and is not known well enough to tell."""
        enough = min(max(Racing.HEAT_ERROR * self.rtol, Racing.ERRORS[0]), Racing.ERRORS[1])
        pilot = entrant.pilot
        is_sound = pilot.is_trusted or not pilot.sample.report.doubts  # size may cure the rest
        is_known = entrant.final is not None or (is_sound and pilot.error <= enough)
        is_close = entrant.handicap <= Racing.CLOSE * leader.handicap
        return is_close and not is_known and self._can_grow(entrant)

    def _is_owed_a_search(self, entrant: Entrant) -> bool:
        """Where each step up is rare, a still rarer one may be a short cut that no pilot has seen.

        A learned guide takes it for impossible, so the score gets as many calls as all the rest.
        """
        owed = max(self.run.n_calls - entrant.n_calls, Racing.LEAST_SEARCH)
        is_behind = entrant.pilot.n_calls < owed
        is_affordable = 2 * entrant.next_calls < self._room()
        return entrant.takes_rare_steps and is_behind and is_affordable and self._can_grow(entrant)

    def _challengers(self, leader: Entrant) -> list[Entrant]:
        """A value that is far higher is worth any price: if it was luck, it soon fades."""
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
        """The calls that the budget leaves. A run that a later one goes on with must not look."""
        if self.run.checkpoint is not None:
            return math.inf
        budget = self.run.budget
        pace = max(self.run.n_calls, 1) / (time.perf_counter() - self._began)
        return min(budget.calls_left, budget.seconds_left * pace)

    def _course(self) -> Course:
        log_found = max((entrant.log_found for entrant in self.entrants), default=-math.inf)
        depth = min(max(-log_found, 0.0), Racing.DEEPEST)
        sweeps = [e.learning_calls for e in self.entrants if e.follows_the_score]
        sweep_calls = max(sweeps, default=Sweeps.CHEAP_CALLS)  # a sweep grows to about that
        splitting = self._witness()
        static_inputs = self.views.latent().dim if is_static_event(self.views) else math.inf
        if splitting is None or splitting.fits.views.latent().normals is None:
            tilts = [e for e in self.entrants if e.method.suits is has_rates and e.pilot.is_trusted]
            return Course(self.views, depth, sweep_calls, static_inputs, is_tabulated=bool(tilts))
        n_inputs = splitting.fits.views.latent().dim
        is_varied = splitting.pilot.error < Racing.VARIED
        witnesses = splitting.pilot.witnesses if is_varied else None
        return Course(self.views, depth, sweep_calls, n_inputs, witnesses)

    def _witness(self) -> Entrant | None:
        return next((entrant for entrant in self.entrants if entrant.method.is_witness), None)

    def _admit(self, method: Method) -> None:
        self.waiting.remove(method)
        calls = method.entry(self._course())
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
        def count(n_calls: int) -> None:
            self.run.budget.require(n_calls)
            self.run.count(n_calls)

        assert self.views.process is not None
        noise = NoiseScores(replay_of(self.views.process, count), shows_paths=False, is_own=False)
        noise = noise.changed(needs_scouts=False)  # the other methods are its check
        return self.fits.on(self.views.seen_as(noise))

    # The final.

    def _has_reached_rtol(self, leader: Entrant) -> bool:
        most = self.rtol if leader.final else min(self.rtol, Racing.AMPLE)
        return leader.pilot.is_trusted and leader.pilot.error <= most

    def _go_on_with_final(self, leader: Entrant) -> None:
        pilot = leader.pilot
        final = leader.final
        # A run that the budget cuts short is lost, so each takes at most half of what is left.
        affordable = pilot.n * self._room() / pilot.n_calls / 2
        if final is None:
            wanted = max(pilot.size_for(self.aim), 2 * leader.method.first_size)
            check_reach(wanted, leader.largest, leader.method.size, self.rtol, self.run.budget)
            share = 1.0 if leader.method.needs_witness else Racing.FIRST_BATCH  # one proposal
            n = min(math.ceil(share * wanted), leader.largest)
            is_short = affordable < min(n, pilot.n)
            is_unchosen = len(self.entrants) == 1 and leader.n_calls == pilot.n_calls
            keeps_heat = is_short or (is_unchosen and not leader.method.needs_witness)
            if keeps_heat:
                leader.open_final(None, math.ceil(share * wanted / Choice.PILOT_MARGIN))
            else:
                leader.open_final(int(min(n, affordable)), wanted)
        elif leader.method.needs_witness and not pilot.is_trusted:
            leader.dismissal = "its full run fell short of what its pilot promised"
        elif final.is_hopeless(pilot):
            leader.dismissal = "its final run took far longer than its pilot promised"
        else:
            n = final.next_size(pilot, self.aim)
            leader.extend_final(int(min(n, max(affordable, Racing.LAST_BATCH * pilot.n, 1))))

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
        """Its final run has a smaller error, against which a higher value may now stand out."""
        while challengers := self._challengers(leader):
            self._attempt(challengers[0], challengers[0].grow)
        return not self._is_overruled(leader)
