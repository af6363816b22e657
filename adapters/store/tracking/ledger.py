"""`Ledger`: one person's recent events in one bandit, and an account for each of their tickets. It does no I/O.

A ticket's totals are always worked out afresh from the events. So adding an event twice, or joining two ledgers twice,
changes nothing. Times are in milliseconds, and goals are ids.
"""

import os
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, Self

import attrs

from ..backend_interface import Visit
from ..definition.record import Definition
from ..formats.ids import Issued
from ..formats.packing import pack, unpack

MOST_EVENTS = 1000
_LEAST_KEPT = 30 * 86_400_000  # after a window, for refunds and for events that are sent again
_ENOUGH_OF_ANY = 16  # events of a goal that counts each visitor once
_PLACES = 9  # so that an order and its refund come to 0

Totals = dict[int, float]  # by goal: the amounts added up, before any cap


class Event(NamedTuple):
    id: bytes  # a hash
    goal: int
    amount: float
    time: int


@attrs.define(eq=False)
class Account:
    row: bytes
    ticket: Issued
    served: int
    skipped: list[bytes]  # events that are not its own, though their times do not show it
    is_withdrawn: bool = False
    late: Totals = attrs.field(factory=dict)  # what its key was told of the events after its window
    # The latest revision that was sent to its key, which is kept in case it has to be sent again.
    turn: int = 0
    before: dict[int, list[float]] = attrs.field(factory=dict)  # by goal: its total, and 1 if that was capped
    after: dict[int, list[float]] | None = attrs.field(factory=dict)  # None withdraws the ticket

    def follows(self, event: Event) -> bool:
        """Whether the visitor had seen its arm."""
        return not self.is_withdrawn and self.served <= event.time and event.id not in self.skipped


class Sums(NamedTuple):
    in_time: Totals
    late: Totals


@attrs.define
class Ledger:
    events: dict[bytes, Event]  # by id
    accounts: dict[tuple[bytes, int], Account]  # by row and number

    @classmethod
    def of(cls, visit: Visit | None) -> Self:
        _, events, accounts = unpack(visit.tickets) if visit and visit.tickets else (None, (), ())
        opened = [Account(row, Issued(*ticket), *rest) for row, ticket, *rest in accounts]
        return cls({it[0]: Event(*it) for it in events}, {(it.row, it.ticket.number): it for it in opened})

    def to_visit(self, definition: Definition) -> Visit:
        """It begins with some random bytes, by which a writer knows its own."""
        times = [*(it.time for it in self.events.values()), *(it.ticket.deadline for it in self.accounts.values())]
        stored = os.urandom(4), list(self.events.values()), list(self.accounts.values())
        return Visit(max(times, default=0) + _time_kept(definition), pack(stored))

    def drop_the_old(self, definition: Definition, now: int) -> None:
        oldest = now - _time_kept(definition)
        self.accounts = {name: it for name, it in self.accounts.items() if it.ticket.deadline > oldest}
        oldest = min([oldest, *(it.served for it in self.accounts.values())])
        self.events = {id: it for id, it in self.events.items() if it.time >= oldest}

    def account_of(self, row: bytes, ticket: Issued, definition: Definition, now: int) -> Account:
        """A ticket that has none was served after all the events here."""
        if (row, ticket.number) not in self.accounts:
            served = min(ticket.deadline - definition.window, now)  # the window may have been shortened since
            earlier = [it.id for it in self.events.values() if it.time >= served]
            self.accounts[row, ticket.number] = Account(row, ticket, served, earlier)
        return self.accounts[row, ticket.number]

    def add(self, event: Event, *, counts_once: bool) -> None:
        alike = [it for it in self.events.values() if it.goal == event.goal and it.amount > 0] if counts_once else []
        lacking = (it for it in self.accounts.values() if it.follows(event) and not any(map(it.follows, alike)))
        if len(alike) >= _ENOUGH_OF_ANY and not any(lacking):
            return
        if len(self.events) >= MOST_EVENTS:
            raise ValueError(
                f"a visitor may have at most {MOST_EVENTS:,} recent events in a bandit, and this one has; add small "
                "events up before you send them, or check that the visitor is not a placeholder"
            )
        self.events[event.id] = event

    def absorb(self, other: "Ledger") -> None:
        """It is of the same person. An event at the very moment of the other's ticket may have come first."""
        for accounts, events, own in (
            (self.accounts, other.events, self.events),
            (other.accounts, self.events, other.events),
        ):
            for it in accounts.values():
                it.skipped += (id for id in events.keys() - own.keys() if events[id].time == it.served)
        self.events = other.events | self.events
        for name, account in other.accounts.items():
            if name not in self.accounts or account.turn > self.accounts[name].turn:
                self.accounts[name] = account

    def sums(self, definition: Definition) -> dict[Account, Sums]:
        sums, by_key = {it: Sums({}, {}) for it in self.accounts.values()}, defaultdict[bytes, list[Account]](list)
        for account in sums:
            by_key[account.row].append(account)
        for event in sorted(self.events.values(), key=lambda it: it.time):
            if (goal := definition.goal_by_id.get(event.goal)) and (goal.count == "sum" or event.amount > 0):
                since = definition.added_goals[event.goal].since
                for accounts in by_key.values():
                    _count(event, [it for it in accounts if it.served >= since and it.follows(event)], sums)
        return sums


def _count(event: Event, accounts: list[Account], sums: dict[Account, Sums]) -> None:
    """Under one key. A refund that the open tickets cannot have earned is an earlier one's, and so late."""

    def earned(account: Account) -> float:
        return sum(it.get(event.goal, 0) for it in sums[account])

    open = [it for it in accounts if event.time < it.ticket.deadline]
    ended = [it for it in accounts if it not in open]
    if event.amount < 0 and any(earned(it) > 0 for it in ended) and all(earned(it) < -event.amount for it in open):
        for account in open:
            account.skipped.append(event.id)  # since the earlier account will be dropped first
        open, ended = [], [it for it in ended if earned(it) > 0]
    latest = max((it.ticket.deadline for it in ended), default=0)
    late = (sums[it].late for it in ended if it.ticket.deadline == latest)
    _add(event, (sums[it].in_time for it in open) if open else late)


def _add(event: Event, to: Iterable[Totals]) -> None:
    for totals in to:
        totals[event.goal] = round(totals.get(event.goal, 0) + event.amount, _PLACES)


def _time_kept(definition: Definition) -> int:
    return max(definition.window, _LEAST_KEPT)
