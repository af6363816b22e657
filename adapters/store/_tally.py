"""A key's tickets, summed up from its journal. It knows nothing of the league.

Theory of operation. Tickets are numbered in the order served. A *sheet* counts a run of them, from one round and one
short stretch of time, with a line for each arm. It closes when all are reported or its last has expired, and its lines
then go to its round's results. Where silence counts, sheets close in order, and hold their rewards until they do.

A busy worker takes a *block* of numbers, serves them from memory, and confirms later what it served. Until then, a
ticket of that block counts as served only if it is reported. So a killed worker loses no report and invents no zero.
"""

import bisect
from collections import Counter
from typing import Any, Self

import attrs

from ._definition import Definition
from ._floor import Floor
from ._history import Counted
from ._journal import Kind, entries, without_repeats
from ._key_clock import KeyClock
from ._lateness import Lateness
from ._lines import Lines

BLOCK_TIME = 500  # milliseconds for which a block is served, as are all times here
_SHEETS_IN_A_LIFETIME = 8
_OVERDUE_BLOCKS = 8  # that are still waited for, since their workers may only be idle


@attrs.define
class Sheet:
    first: int  # numbers
    end: int
    round: int
    opened: int
    due: int
    lines: Lines = attrs.field(factory=Lines)

    @property
    def silent(self) -> int:
        return sum(line.silent for line in self.lines.values())


@attrs.define
class Unconfirmed:
    """A block, as the store knows it."""

    end: int
    due: int  # for a ticket that was served as it opened
    answered: dict[int, int] = attrs.field(factory=dict)  # by arm: reported or cancelled


@attrs.define
class Round:
    number: int | None = None  # as the league knows it
    is_spare: bool = False
    results: Lines = attrs.field(factory=Lines)  # that the league has yet to hear


@attrs.define
class Tally:
    next: int  # the first number that it has not heard of
    clock: KeyClock
    used: int  # when a worker last served it or changed it
    rounds: dict[int, Round] = attrs.field(factory=lambda: {0: Round()})  # the last is the current one
    sheets: list[Sheet] = attrs.field(factory=list)
    blocks: dict[int, Unconfirmed] = attrs.field(factory=dict)  # by their first numbers
    lateness: Lateness = attrs.field(factory=Lateness)
    floor: Floor = attrs.field(factory=Floor)
    owed: dict[int, int] = attrs.field(factory=dict)  # by arm: silences counted in error, to be left out of later ones
    counts_silence: bool = False  # when it was last read
    served: int = 0
    expired: int = 0
    late: int = 0
    observed: int = 0  # rewards that had no tickets
    stretch: int = 0  # those of the last round that was observed, unless a round of tickets has begun since
    posts_early_below: int = 0  # sheets that were open before silence counted give each reward to the history at once
    counted: Counted = attrs.field(init=False, factory=Counted)  # for the history, and not stored here

    @classmethod
    def from_plain(cls, stored: Any) -> Self:
        next, clock, used, rounds, sheets, blocks, lateness, floor, *rest = stored
        return cls(
            next,
            KeyClock(*clock),
            used,
            {id: Round(number, is_spare, Lines.from_plain(lines)) for id, (number, is_spare, lines) in rounds.items()},
            [Sheet(first, end, id, opened, due, Lines.from_plain(it)) for first, end, id, opened, due, it in sheets],
            {first: Unconfirmed(*block) for first, block in blocks.items()},
            Lateness(*lateness),
            Floor(*floor),
            *rest,
        )

    @property
    def current(self) -> int:
        return next(reversed(self.rounds))

    @property
    def pending(self) -> int:
        return sum(sheet.silent for sheet in self.sheets)

    def read(self, journal: bytes, definition: Definition) -> None:
        self.counts_silence = definition.rules.missing is not None
        for kind, *fields in without_repeats(entries(journal)):
            if kind == Kind.REPORTED:
                self._report(definition, *fields)
            elif kind == Kind.CONFIRMED:
                self._confirm(definition, *fields)
            elif kind == Kind.CANCELLED:
                self._cancel(definition, *fields)
            elif kind == Kind.LATE:
                self._report_late(definition, *fields)
            else:
                self._serve(*fields)

    def close_sheets(self, definition: Definition, now: int, *, waits_for_blocks: bool = True) -> None:
        self._hear_the_time(now, definition.lifetime)
        still_open: list[Sheet] = []
        for sheet in self.sheets:
            has_a_block = (
                waits_for_blocks
                and bool(self.blocks)
                and any(sheet.first <= first < sheet.end for first in self.blocks)
            )
            is_waiting = (sheet.silent or has_a_block) and self.clock.now < sheet.due + BLOCK_TIME * has_a_block
            is_behind = still_open and not _outlasts(still_open[-1], sheet.due)
            if is_waiting or (is_behind and definition.rules.learns_in_order):
                still_open.append(sheet)
            else:
                self._close(sheet, definition)
        self.sheets = still_open
        for first in [first for first in self.blocks if not self._sheet_of(first)][:-_OVERDUE_BLOCKS]:
            del self.blocks[first]

    def raise_the_floor(self) -> int:
        return self.floor.rise(self.sheets[0].first if self.sheets else self.next, self.expired, self.clock.now)

    def forget(self, arm: int) -> None:
        for lines in (*(sheet.lines for sheet in self.sheets), *(round.results for round in self.rounds.values())):
            lines.pop(arm, None)

    def out(self, round: int) -> Counter[int]:
        """By arm, the pulls that the round still waits for. A block's are put down to its sheet's commonest arm."""
        pulls = Counter[int]()
        for sheet in self.sheets:
            if sheet.round == round and sheet.lines:
                pulls.update({arm: line.silent + line.count for arm, line in sheet.lines.items()})
                blocks = (block.end - first for first, block in self.blocks.items() if sheet.first <= first < sheet.end)
                pulls[max(sheet.lines, key=lambda arm: sheet.lines[arm].served)] += sum(blocks)
        return +pulls

    def _serve(self, stamp: int, lifetime: int, arm: int | None, taken: int) -> None:
        self._hear_the_time(stamp, lifetime)
        first, now, last = self.next, self.clock.now, self.sheets[-1] if self.sheets else None
        self.next, self.used = first + taken, max(self.used, stamp)
        if arm is None:
            return
        if not (last and (last.end, last.round) == (first, self.current) and _is_near(now, last, lifetime)):
            self.sheets.append(last := Sheet(first, first, self.current, now, now))
        last.end, last.due = self.next, max(last.due, now + lifetime)
        self._count_served(last, arm, 1)
        if taken > 1:
            self.blocks[first + 1] = Unconfirmed(self.next, now + lifetime)

    def _confirm(self, definition: Definition, first: int, span: int, counts: dict[int, int]) -> None:
        if not (block := self.blocks.pop(first, None)):
            return
        is_overdue = not (sheet := self._sheet_of(first))
        sheet = sheet or Sheet(first, block.end, self.current, block.due - definition.lifetime, block.due)
        sheet.due = max(sheet.due, block.due + span)
        for arm, count in counts.items():
            self._count_served(sheet, arm, max(count - block.answered.get(arm, 0), 0))
        if is_overdue:
            self._close(sheet, definition)

    def _report(self, definition: Definition, number: int, arm: int, reward: float | None) -> None:
        self.lateness.count(definition.rules)
        sheet, reward = self._sheet_of(number), None if self.floor.is_written_off(number) else reward
        results = self.rounds[sheet.round if sheet else self.current].results
        line = sheet.lines[arm] if sheet else results[arm]
        if self._take_from_its_block(number, arm):
            line.served, self.served = line.served + 1, self.served + 1
        elif sheet:
            line.silent = max(line.silent - 1, 0)
        else:
            self._take_back_a_silence(definition, arm, was_counted=reward is not None)
        if reward is None:
            return
        (line if definition.rules.learns_in_order else results[arm]).add(1, reward)
        if not (sheet and definition.rules.learns_in_order and sheet.first >= self.posts_early_below):
            self.counted.add(
                *((sheet.round, sheet.opened) if sheet else (self.current, self.clock.now)), arm, 1, reward
            )

    def _report_late(
        self, definition: Definition, wait: int, served: int = 0, arm: int = 0, reward: float | None = None
    ) -> None:
        self.late += 1
        self.lateness.count(definition.rules, wait / 1000)
        if reward is not None:
            self.counted.add_late(served, arm, reward)

    def _cancel(self, definition: Definition, number: int, arm: int) -> None:
        if self._take_from_its_block(number, arm):
            return
        if sheet := self._sheet_of(number):
            self._count_served(sheet, arm, -min(sheet.lines[arm].silent, 1))
            return
        self.rounds[self.current].results[arm].served -= 1
        self.served = max(self.served - 1, 0)
        self._take_back_a_silence(definition, arm, was_counted=not self.floor.is_written_off(number))

    def _take_back_a_silence(self, definition: Definition, arm: int, *, was_counted: bool) -> None:
        """For an answer that came in time, but after its sheet had been closed."""
        self.expired = max(self.expired - 1, 0)
        if definition.rules.missing is None:
            self.rounds[self.current].results[arm].silent -= 1
        elif was_counted:
            self.owed[arm] = self.owed.get(arm, 0) + 1

    def _take_from_its_block(self, number: int, arm: int) -> bool:
        """Whether it is in one that is unconfirmed, which will then leave it out."""
        if block := next((it for first, it in self.blocks.items() if first <= number < it.end), None):
            block.answered[arm] = block.answered.get(arm, 0) + 1
        return block is not None

    def _close(self, sheet: Sheet, definition: Definition) -> None:
        results, missing = self.rounds[sheet.round].results, definition.rules.missing
        if is_spoilt := definition.outages and definition.is_spoilt(sheet.opened, sheet.due):
            self.floor.write_off(sheet.first, sheet.end)
        for arm, line in sheet.lines.items():
            result = results[arm]
            result.served += line.served
            result.silent += line.silent if missing is None else 0
            self.expired += line.silent
            if not is_spoilt:
                if sheet.first < self.posts_early_below:  # so that only its silences are left for the history
                    result.add(line.count, line.total, line.root)
                    line.count = line.total = line.root = 0
                if missing is not None and (silences := self._less_those_owed(arm, line.silent)):
                    line.add(silences, silences * missing)
                if line.count:
                    result.add(line.count, line.total, line.root)
                    self.counted.add(sheet.round, sheet.opened, arm, line.count, line.total, line.root)

    def _less_those_owed(self, arm: int, silences: int) -> int:
        left = silences - self.owed.pop(arm, 0)
        if left < 0:
            self.owed[arm] = -left
        return max(left, 0)

    def _count_served(self, sheet: Sheet, arm: int, tickets: int) -> None:
        line = sheet.lines[arm]
        line.served, line.silent, self.served = line.served + tickets, line.silent + tickets, self.served + tickets

    def _sheet_of(self, number: int) -> Sheet | None:
        place = bisect.bisect_right(self.sheets, number, key=lambda sheet: sheet.first)
        return self.sheets[place - 1] if place and number < self.sheets[place - 1].end else None

    def _hear_the_time(self, stamp: int, lifetime: int) -> None:
        if self.clock.hear(stamp):
            self.floor.stay()
            now = self.clock.now
            for sheet in self.sheets:
                sheet.opened, sheet.due = min(sheet.opened, now), min(sheet.due, now + lifetime)
            for block in self.blocks.values():
                block.due = min(block.due, now + lifetime)


def _is_near(now: int, sheet: Sheet, lifetime: int) -> bool:
    return now - sheet.opened <= lifetime // _SHEETS_IN_A_LIFETIME and not _outlasts(sheet, now + lifetime)


def _outlasts(sheet: Sheet, due: int) -> bool:
    """As one from before expire_after was shortened does. It must not hold up the later tickets."""
    return sheet.due > due + 2 * BLOCK_TIME
