"""`TicketCounts`: a key's tickets and reports, counted from its journal. It knows nothing of the league.

Theory of operation. A ticket that is served joins a cohort, and its report is counted there. When the cohort ends, what
is final goes to its round's results, for the league, and to `counted`, for the history. The moves are those of
`tickets/life.py`.

Two things can come out of order. A busy worker takes a *block* of numbers, serves them from memory, and confirms later
what it served. Until then, a ticket of that block counts as served only if it is reported, so a killed worker loses no
report and invents no zero. And an answer that was in time may arrive after its cohort has ended, and then takes back
the silence that was counted for it.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

import attrs

from ...statistics.moments import Moments
from ...tickets import life
from ...tickets.cohorts import Cohort, Cohorts, Tallies, Tally
from ...tickets.delays import Delays
from ...tickets.expiries import Lateness
from ...tickets.life import HELD, PENDING, REWARD, SILENCE, VOID, Rules
from ..definition.goals import FIRST_GOAL
from ..definition.record import MOST_COMPARED, Definition
from ..formats import cohorts as stored_cohorts
from ..formats.journal import BLOCK_TIME, Kind, entries
from ..formats.offers import EVERY_ARM, UNCOMPARED
from ..history.counted import Counted
from ..history.earnings import Earnings
from ._clock import KeyClock
from ._mark_retention import MarkRetention
from .goal_counts import GoalCounts

_OVERDUE_BLOCKS = 8  # that are still waited for, since their workers may only be idle
_MOST_OFFERS = 16  # that a cohort keeps apart


@attrs.define
class UnconfirmedBlock:
    end: int
    due: int  # for a ticket that was served as it opened
    answered: dict[int, int] = attrs.field(factory=dict)  # by arm: reported or cancelled


@attrs.define
class RoundResults:
    number: int | None = None  # of the round, as the league knows it
    is_spare: bool = False
    unheard: Tallies = attrs.field(factory=Tallies)  # by the league


@attrs.define
class TicketCounts:
    next: int  # the first number that it has not heard of
    clock: KeyClock
    used: int  # when a worker last served it or changed it. Times are in milliseconds
    rounds: dict[int, RoundResults] = attrs.field(factory=lambda: {0: RoundResults()})  # the last is the current one
    cohorts: Cohorts = attrs.field(factory=Cohorts)
    blocks: dict[int, UnconfirmedBlock] = attrs.field(factory=dict)  # by their first numbers
    lateness: Lateness = attrs.field(factory=Lateness)
    retention: MarkRetention = attrs.field(factory=MarkRetention)
    owed: dict[int, int] = attrs.field(factory=dict)  # by arm: silences counted in error, to be left out of later ones
    counts_silence: bool = False  # when it was last read
    served: int = 0
    expired: int = 0
    late: int = 0
    observed: int = 0  # rewards that had no tickets
    stretch: int = 0  # those of the last round that was observed, unless a round of tickets has begun since
    posts_early_below: int = 0  # the first number that it had not heard of when silence began to count
    delays: Delays = attrs.field(factory=Delays)  # of a busy key
    early: dict[int, Earnings] | None = None  # by arm: its rewards from before it was busy, if they are known
    written_off: int = 0  # after outages and pauses
    repeated: int = 0  # second reports, of other amounts
    goals: GoalCounts | None = None
    # These two are since it was read, and are not stored here.
    counted: Counted = attrs.field(init=False, factory=Counted)
    new_delays: Delays = attrs.field(init=False, factory=Delays)

    @classmethod
    def new(cls, first: int, now: int) -> Self:
        return cls(first, KeyClock(now, now), now, early={})

    @classmethod
    def from_plain(cls, stored: Any) -> Self:
        next, clock, used, rounds, cohorts, blocks, lateness, retention, *rest = stored
        counts = cls(
            next,
            KeyClock(*clock),
            used,
            {id: RoundResults(number, spare, Tallies.from_plain(it)) for id, (number, spare, it) in rounds.items()},
            stored_cohorts.from_plain(cohorts),
            {first: UnconfirmedBlock(*block) for first, block in blocks.items()},
            Lateness(*lateness),
            MarkRetention(*retention),
            *rest,
        )
        counts.delays = Delays.from_plain(counts.delays)
        counts.early = counts.early and {arm: Earnings(*it) for arm, it in counts.early.items()}  # type: ignore[misc]
        counts.goals = counts.goals and GoalCounts.from_plain(counts.goals)
        return counts

    def to_plain(self) -> list[Any]:
        *fields, _, _ = (getattr(self, name) for name in self.__match_args__)
        seldom = [self.repeated, self.goals and self.goals.to_plain()] if self.repeated or self.goals else []
        return [stored_cohorts.to_plain(it) if it is self.cohorts else it for it in fields] + seldom

    def counted_for(self, goal: int) -> Counted:
        return self.counted if goal == FIRST_GOAL or not self.goals else self.goals.counted[goal]

    def early_for(self, goal: int) -> dict[int, Earnings] | None:
        if goal == FIRST_GOAL or self.early is None or not self.goals:
            return self.early
        return self.goals.early.setdefault(goal, {})

    @property
    def current(self) -> int:
        return next(reversed(self.rounds))

    @property
    def pending(self) -> int:
        return sum(cohort.pending for cohort in self.cohorts)

    def read(self, journal: bytes, definition: Definition) -> None:
        rules = definition.rules
        self.counts_silence, cuts = rules.missing is not None, [it.since for it in definition.added_goals]
        if definition.goals and not self.goals:
            self.goals = GoalCounts()
        for kind, *fields in entries(journal):
            if kind == Kind.REPORTED:
                self._report(rules, *fields)
            elif kind == Kind.CONFIRMED:
                self._confirm(definition, *fields)
            elif kind == Kind.CANCELLED:
                self._withdraw(rules, *fields, is_void=self.retention.is_written_off(fields[0]))
            elif kind == Kind.LATE:
                self._report_late(rules, *fields)
            elif kind == Kind.REVISED:
                self._revise(definition, *fields)
            elif kind == Kind.LATE_EVENTS:
                self._count_late_events(rules, *fields)
            elif kind == Kind.REPEATED:
                self.repeated += 1
            else:
                self._serve(cuts, *fields)

    def end_cohorts(
        self, definition: Definition, now: int, *, waits_for_blocks: bool = True, waits_for_windows: bool = False
    ) -> None:
        self._hear_the_time(now, definition.window)
        now, with_blocks = self.clock.now, map(self.cohorts.of, self.blocks if waits_for_blocks else ())
        kept_open = {cohort.first for cohort in with_blocks if cohort and now < cohort.due + BLOCK_TIME}
        waits_for_windows = waits_for_windows or bool(self.goals)  # since any visitor may yet do more
        kept_open |= {cohort.first for cohort in self.cohorts if waits_for_windows and now < cohort.due}
        for cohort in self.cohorts.take_out_ended(definition.rules, now, kept_open):
            self._make_final(cohort, definition)
        for first in [first for first in self.blocks if not self.cohorts.of(first)][:-_OVERDUE_BLOCKS]:
            del self.blocks[first]

    def open_cohorts(self, definition: Definition) -> list[Cohort]:
        """Those that tell of the arms."""
        wanted = (it for it in self.cohorts if not self.rounds[it.round].is_spare)
        return [it for it in wanted if not definition.is_spoilt(it.opened, it.due)]

    def written_off_by_now(self, definition: Definition) -> int:
        return self.written_off + sum(
            tally.silent + tally.count
            for cohort in self.cohorts
            for arm, tally in cohort.tallies.items()
            if definition.is_spoilt(cohort.opened, cohort.due)
            or definition.is_interrupted(arm, cohort.due, self.clock.now)
        )

    def count_delays(self, definition: Definition) -> None:
        for cohort in self.open_cohorts(definition):
            cohort.count_delays(self.new_delays, self.clock.now)

    def keep_as_early(self, definition: Definition) -> None:
        """What a quiet key counts goes into a history that it shares. So its own would never add up."""
        if self.early is None or definition.ids > MOST_COMPARED:
            self.early = None
            return
        for goal in definition.goal_by_id or [FIRST_GOAL]:
            early = self.early_for(goal)
            for _, arm, *earnings in self.counted_for(goal).entries(with_pairs=False) if early is not None else ():
                early.setdefault(arm, Earnings()).add_plain(earnings)  # type: ignore[union-attr]

    def let_marks_go(self) -> int:
        """The number below which the row need keep none."""
        first_open = self.cohorts[0].first if self.cohorts else self.next
        return self.retention.advance(first_open, self.expired, self.clock.now)

    def forget(self, arm: int) -> None:
        for tallies in (*(it.tallies for it in self.cohorts), *(it.unheard for it in self.rounds.values())):
            tallies.pop(arm, None)

    def out(self, round: int) -> Counter[int]:
        """By arm, the pulls that the round still waits for. A block's are put down to its cohort's commonest arm."""
        pulls = Counter[int]()
        for cohort in self.cohorts:
            if cohort.round == round and (tallies := cohort.tallies):
                pulls.update({arm: tally.silent + tally.count for arm, tally in tallies.items()})
                blocks = (it.end - first for first, it in self.blocks.items() if cohort.first <= first < cohort.end)
                pulls[max(tallies, key=lambda arm: tallies[arm].served)] += sum(blocks)
        return +pulls

    def _serve(
        self, cuts: list[int], stamp: int, window: int, arm: int | None, taken: int, offer: int = EVERY_ARM
    ) -> None:
        self._hear_the_time(stamp, window)
        first, now = self.next, self.clock.now
        self.next, self.used = first + taken, max(self.used, stamp)
        if arm is None:
            return
        cohort = self.cohorts.take_in(first, self.next, self.current, now, window, cuts)
        self._count_served(cohort.tallies[arm], 1)
        if offer != EVERY_ARM and self.counts_silence:
            limited = _limited(cohort, offer)[arm]
            limited.served, limited.silent = limited.served + 1, limited.silent + 1
        if taken > 1:
            self.blocks[first + 1] = UnconfirmedBlock(self.next, now + window)

    def _confirm(self, definition: Definition, first: int, span: int, counts: dict[int, int]) -> None:
        if not (block := self.blocks.pop(first, None)):
            return
        is_overdue = not (cohort := self.cohorts.of(first))
        cohort = cohort or Cohort(first, block.end, self.current, block.due - definition.window, block.due)
        later = max(block.due + span - cohort.due, 0)
        cohort.length, cohort.due = cohort.length + later, cohort.due + later
        for arm, count in counts.items():
            self._count_served(cohort.tallies[arm], max(count - block.answered.get(arm, 0), 0))
        if is_overdue:
            self._make_final(cohort, definition)

    def _report(
        self, rules: Rules, number: int, arm: int, reward: float | None, time_left: int | None = None,
        offer: int = EVERY_ARM,
    ) -> None:  # fmt: skip
        self.lateness.count(rules)
        cohort, is_void = self.cohorts.of(number), reward is None or self.retention.is_written_off(number)
        round, time = (cohort.round, cohort.opened) if cohort else (self.current, self.clock.now)
        tally = (cohort.tallies if cohort else self.rounds[round].unheard)[arm]
        if self._withdraw(rules, number, arm, offer, is_void=is_void):
            tally.served, self.served = tally.served + 1, self.served + 1
        move = (rules.on_report_ahead_of_its_turn if cohort else life.ON_REPORT)[VOID if is_void else PENDING]
        if reward is not None and cohort and move.to == HELD:
            cohort.hold(arm, reward, rules.missing, time_left)
            if self._posts_early(cohort):
                self.counted.add(round, offer, time, arm, Moments(1, reward))
            elif offer != EVERY_ARM:
                _limited(cohort, offer)[arm].add(1, reward)
        elif reward is not None and move.effect == REWARD:
            self.rounds[round].unheard[arm].add(1, reward)
            self.counted.add(round, offer, time, arm, Moments(1, reward))

    def _report_late(self, rules: Rules, wait: int, served: int = 0, arm: int = 0, reward: float | None = None) -> None:
        self.late += 1
        self.lateness.count(rules, wait / 1000)
        if reward is not None:
            self.counted.add_late(served, arm, reward)

    def _revise(
        self, definition: Definition, number: int, arm: int, offer: int, time_left: int, revisions: list[Any],
        withdraws: bool,
    ) -> None:  # fmt: skip
        if not (self.goals and (cohort := self.cohorts.of(number))):  # it was sent again after its window
            gains = {goal: after - before for goal, before, after, _ in revisions}
            return self._count_late_events(definition.rules, definition.window, self.clock.now, arm, gains)
        offer = offer if offer == EVERY_ARM or offer in cohort.limited else UNCOMPARED
        for goal, before, after, capped in revisions:
            self.goals.revise(cohort, goal, offer, arm, before, after)
            self.goals.capped[goal] += capped
            if goal == FIRST_GOAL:
                self.lateness.count(definition.rules)
                cohort.time(arm, max(after - before, 0), time_left)
                for tally in [cohort.tallies[arm], *([] if offer == EVERY_ARM else [_limited(cohort, offer)[arm]])]:
                    tally.revise(before, after)
                    tally.silent += bool(before) - bool(after)
        if withdraws:
            self._withdraw(definition.rules, number, arm, offer, is_void=True)

    def _count_late_events(self, rules: Rules, wait: int, served: int, arm: int, gains: dict[int, float]) -> None:
        for goal, gain in gains.items():
            if goal == FIRST_GOAL:
                self._report_late(rules, wait, served, arm, gain)
            elif self.goals:
                self.goals.counted[goal].add_late(served, arm, gain)

    def _withdraw(self, rules: Rules, number: int, arm: int, offer: int = EVERY_ARM, *, is_void: bool) -> bool:
        """Make it as if a ticket with no answer had never been served. False if its cohort has no such ticket."""
        if block := next((it for first, it in self.blocks.items() if first <= number < it.end), None):
            block.answered[arm] = block.answered.get(arm, 0) + 1  # so that it is left out when that is confirmed
            return True
        if cohort := self.cohorts.of(number):
            self._count_served(cohort.tallies[arm], -(found := min(cohort.tallies[arm].silent, 1)))
            if offer != EVERY_ARM and cohort.limited and (limited := _limited(cohort, offer)[arm]).silent:
                limited.silent -= 1
            return bool(found)
        unheard = self.rounds[self.current].unheard[arm]
        unheard.served, self.served, self.expired = (
            unheard.served - 1,
            max(self.served - 1, 0),
            max(self.expired - 1, 0),
        )
        if rules.missing is None:
            unheard.silent -= 1
        elif not is_void:
            self.owed[arm] = self.owed.get(arm, 0) + 1
        return True

    def _make_final(self, cohort: Cohort, definition: Definition) -> None:
        missing, is_spoilt = definition.rules.missing, definition.is_spoilt(cohort.opened, cohort.due)
        if is_spoilt:
            self.retention.write_off(cohort.first, cohort.end)
        else:
            cohort.count_delays(self.new_delays)
        for arm, tally in cohort.tallies.items():
            result, final, pending, held = self.rounds[cohort.round].unheard[arm], Moments(), PENDING, HELD
            if is_spoilt or definition.is_interrupted(arm, cohort.due, self.clock.now):
                pending, held = life.ON_OUTAGE[pending].to, life.ON_OUTAGE[held].to
                self.written_off += tally.silent + tally.count
            elif self.goals:
                self.goals.make_final(cohort, arm, definition)
            result.served += tally.served
            self.expired += tally.silent
            if life.ON_END[held].effect == REWARD and tally.count:
                (result if self._posts_early(cohort) else final).add(tally.count, tally.total, tally.root)
            if life.ON_END[pending].effect == SILENCE:
                if missing is None:
                    result.silent += tally.silent
                elif silences := self._less_those_owed(arm, tally.silent):
                    final.add(silences, silences * missing)
            if final.count:
                result.add(final.count, final.total, final.root)
                for offer, part in _by_offer(cohort, arm, final, missing or 0):
                    self.counted.add(cohort.round, offer, cohort.opened, arm, part)
        if self.goals:
            self.goals.open.pop(cohort.first, None)

    def _posts_early(self, cohort: Cohort) -> bool:
        """One that was open before silence counted gives each reward to the history at once, and not when it ends."""
        return cohort.first < self.posts_early_below

    def _less_those_owed(self, arm: int, silences: int) -> int:
        left = silences - self.owed.pop(arm, 0)
        if left < 0:
            self.owed[arm] = -left
        return max(left, 0)

    def _count_served(self, tally: Tally, tickets: int) -> None:
        tally.served, tally.silent, self.served = tally.served + tickets, tally.silent + tickets, self.served + tickets

    def _hear_the_time(self, stamp: int, window: int) -> None:
        if self.clock.hear(stamp):
            self.retention.keep_all()
            self.cohorts.put_the_clock_back(self.clock.now, window)
            for block in self.blocks.values():
                block.due = min(block.due, self.clock.now + window)


def _limited(cohort: Cohort, offer: int) -> Tallies:
    has_room = offer in cohort.limited or len(cohort.limited) < _MOST_OFFERS
    return cohort.limited.setdefault(offer if has_room else UNCOMPARED, Tallies())


def _by_offer(cohort: Cohort, arm: int, final: Moments, missing: float) -> Iterator[tuple[int, Moments]]:
    """An arm's final rewards. They may have fewer silences than its tallies, if some were owed."""
    silences = max(final.count - cohort.tallies[arm].count, 0)
    for offer, tallies in cohort.limited.items():
        if tally := tallies.get(arm):
            part, silent = Moments(tally.count, tally.total, tally.root), min(tally.silent, silences)
            part.add(silent, silent * missing)
            final, silences = final.without(part), silences - silent
            if part.count:
                yield offer, part
    if final.count:
        yield EVERY_ARM, final
