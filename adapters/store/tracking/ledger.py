"""`Ledger`: one person's recent events in one bandit, and an account for each of their tickets. It does no I/O.

A ticket's totals are always worked out afresh from the events. So adding an event twice, or joining two ledgers twice,
changes nothing. A refund belongs to the tickets that its order did. Times are in milliseconds, and goals are ids.
"""

import os
from collections.abc import Iterable
from typing import NamedTuple, Self

import attrs

from ..backend_interface import Visit
from ..definition.record import Definition
from ..formats.ids import Issued
from ..formats.packing import pack, unpack
from .events import Event, orders_of_refunds

MOST_EVENTS = 1000
_LEAST_KEPT = 30 * 86_400_000  # after a window, for refunds and for events that are sent again
_ENOUGH_OF_ANY = 16  # events of a goal that counts each visitor once
_PLACES = 9  # so that an order and its refund come to 0

Amounts = dict[int, float]  # by goal: added up, before any cap
Totals = dict[int, tuple[float, bool]]  # by goal: what the visitor counts for, and whether that is capped


@attrs.define(eq=False)
class Account:
    row: bytes
    ticket: Issued
    # Events that are not its own, though their times do not show it. They came at the moment of its serving, or while a
    # stand-in was shown, or were counted under another of the person's ids.
    skipped: list[bytes]
    is_withdrawn: bool = False
    late: Amounts = attrs.field(factory=dict)  # what its key was told of the events after its window
    # The latest revision that was sent to its key, which is kept in case it has to be sent again.
    turn: int = 0
    before: Totals = attrs.field(factory=dict)
    after: Totals | None = attrs.field(factory=dict)  # None tells the key that it is withdrawn

    @property
    def served(self) -> int:
        return self.ticket.served or 0

    def follows(self, event: Event) -> bool:
        """Whether the visitor had seen its arm."""
        return not self.is_withdrawn and self.served <= event.time and event.id not in self.skipped

    def is_open_for(self, event: Event) -> bool:
        return event.time < self.ticket.deadline and self.follows(event)


class Sums(NamedTuple):
    in_time: Amounts
    late: Amounts
    events: set[bytes]  # that are in either


@attrs.define
class Ledger:
    events: dict[bytes, Event]  # by id
    accounts: dict[tuple[bytes, int], Account]  # by row and number

    @classmethod
    def of(cls, visit: Visit | None) -> Self:
        if not (visit and visit.tickets):
            return cls({}, {})
        _, events, accounts = unpack(visit.tickets, as_tuples=True)
        opened = [Account(row, Issued(*ticket), list(skipped), *rest) for row, ticket, skipped, *rest in accounts]
        return cls({it[0]: Event(*it) for it in events}, {(it.row, it.ticket.number): it for it in opened})

    def to_visit(self, definition: Definition) -> Visit:
        """It begins with some random bytes, by which a writer knows its own."""
        events, accounts = list(self.events.values()), list(self.accounts.values())
        end = max([it.time for it in events] + [it.ticket.deadline for it in accounts], default=0)
        return Visit(end + _time_kept(definition), pack((os.urandom(4), events, accounts)))

    def drop_the_old(self, definition: Definition, now: int) -> None:
        oldest = now - _time_kept(definition)
        self.accounts = {name: it for name, it in self.accounts.items() if it.ticket.deadline > oldest}
        oldest = min([oldest, *(it.served for it in self.accounts.values())])
        if old := {id for id, it in self.events.items() if it.time < oldest}:
            old -= {order.id for refund, order in orders_of_refunds(self.events.values()).items() if refund not in old}
            self.events = {id: it for id, it in self.events.items() if id not in old}

    def open_an_account(self, row: bytes, ticket: Issued) -> None:
        """A ticket that has none was served after all the events here."""
        if (row, ticket.number) not in self.accounts:
            self.accounts[row, ticket.number] = account = Account(row, ticket, [])
            account.skipped = [it.id for it in self.events.values() if it.time >= account.served]

    def add(self, event: Event, *, counts_once: bool) -> None:
        if counts_once and self._has_enough_like(event):
            return
        if len(self.events) >= MOST_EVENTS:
            raise ValueError(
                f"a visitor may have at most {MOST_EVENTS:,} recent events in a bandit, and this one has; add small "
                "events up before you send them, or check that the visitor is not a placeholder"
            )
        self.events[event.id] = event

    def absorb(self, other: "Ledger") -> None:
        """It is of the same person."""
        self._skip_what_is_counted_in(other)
        other._skip_what_is_counted_in(self)  # noqa: SLF001
        self.events = other.events | self.events
        for name, account in other.accounts.items():
            if name not in self.accounts or account.turn > self.accounts[name].turn:
                self.accounts[name] = account

    def sums(self, definition: Definition) -> dict[Account, Sums]:
        sums = {it: Sums({}, {}, set()) for it in self.accounts.values()}
        orders = orders_of_refunds(self.events.values())
        for event in self.events.values():
            if (goal := definition.goal_by_id.get(event.goal)) and (goal.count == "sum" or event.amount > 0):
                order, since = orders.get(event.id, event), definition.added_goals[event.goal].since
                for account in _owners(order, (it for it in sums if it.served >= since)):
                    in_time, late, events = sums[account]
                    amounts = in_time if max(order.time, event.time) < account.ticket.deadline else late
                    amounts[event.goal] = round(amounts.get(event.goal, 0) + event.amount, _PLACES)
                    events.add(event.id)
        return sums

    def _has_enough_like(self, event: Event) -> bool:
        alike = [it for it in self.events.values() if it.goal == event.goal and it.amount > 0]
        lacking = (it for it in self.accounts.values() if it.follows(event) and not any(map(it.follows, alike)))
        return len(alike) >= _ENOUGH_OF_ANY and not any(lacking)

    def _skip_what_is_counted_in(self, other: "Ledger") -> None:
        """Under the same key. An event at the very moment of a ticket here may have come first, and is skipped too."""
        for account in self.accounts.values():
            rivals = [it for name, it in other.accounts.items() if it.row == account.row and name not in self.accounts]
            for event in (it for it in other.events.values() if it.id not in self.events):
                if event.time == account.served or any(it.is_open_for(event) for it in rivals):
                    account.skipped.append(event.id)


def _owners(event: Event, accounts: Iterable[Account]) -> list[Account]:
    """Under each key, the tickets whose windows were open, or else the last to have ended."""
    seen, latest = [it for it in accounts if it.follows(event)], dict[bytes, int]()
    for it in seen:
        latest[it.row] = max(it.ticket.deadline, latest.get(it.row, it.ticket.deadline))
    return [it for it in seen if event.time < it.ticket.deadline or it.ticket.deadline == latest[it.row]]


def _time_kept(definition: Definition) -> int:
    return max(definition.window, _LEAST_KEPT)
