"""`Tracker`: takes a person's events to the keys of their tickets, each exactly once.

Theory of operation. An event is first stored in the person's ledger, which is one write and refuses a second with its
id. That write also numbers a new *revision* of each ticket that the event changes. Then each revision is sent to its
key, whose marks take each number once. After a kill between the two, the next try or the next event sends it again.
"""

import math
from typing import NamedTuple

from ...tickets.life import Receipt
from ..backend_interface import Backend, Visit, VisitName
from ..caller import CALLER
from ..definition.cache import DefinitionCache
from ..definition.record import Definition, digest
from ..formats.journal import Revision
from ..serving.receipts import Receipts
from ..serving.visitor_record import VisitorRecord
from .guard import Guard
from .ledger import Account, Event, Ledger, Sums, Totals

_LEDGER = b"events"  # in place of a key's hash
_ID_BYTES = 8
_IN_FLIGHT = 60_000  # milliseconds for which a ledger that has moved says so, by being empty


class _Person(NamedTuple):
    """All that one bandit has under one id."""

    hash: bytes
    visits: dict[bytes, Visit]  # by row, as they are stored
    records: dict[bytes, VisitorRecord]
    ledger: Ledger


class Tracker:
    def __init__(self, backend: Backend, cache: DefinitionCache, receipts: Receipts) -> None:
        self._backend, self._cache, self._receipts, self._guard = backend, cache, receipts, Guard(backend, cache)

    def track(self, goal: str, visitor: str, amount: float, event: str, now: int) -> Receipt | None:
        """None if the visitor has just been linked, so that another id stands for them."""
        definition = self._cache.definition
        id = digest(f"{len(goal)} {goal} {event}", bytes.fromhex(definition.secret) + b"event")[:_ID_BYTES]
        for _ in self._backend.turns():
            _, visits, records, ledger = person = self._read(visitor, now)
            if (stored := visits.get(_LEDGER)) and not stored.tickets and stored.until > now:
                return None
            if id in ledger.events:
                self._send_again(ledger, now)
                return Receipt.DUPLICATE
            if not (records or stored):
                CALLER.get().before_a_new_visit()
            accounts = ledger.accounts.values()
            time = max([now, *(it.served for it in accounts)])  # another worker's clock may be a little ahead
            for it in accounts:
                if it.row in records and records[it.row].is_shown_a_stand_in_for(it.ticket, definition):
                    it.skipped.append(id)
            new = Event(id, definition.goal_ids[goal], amount, time)
            ledger.add(new, counts_once=definition.goals[goal].count == "any")
            if self._save(person, now):
                break
        return self._receipt_for(new, person)

    def join(self, ids: list[str], now: int) -> None:
        """Give the first id all that the others have. Under each key, the tickets that were served first stay."""
        for _ in self._backend.turns():
            first, *others = people = [self._read(id, now) for id in ids]
            kept = {row: _first_served(row, people, now) for it in people for row in it.records}
            for other in others:
                first.ledger.absorb(other.ledger)
            for row, record in (it for person in people for it in person.records.items()):
                self._withdraw(first.ledger, row, record, kept[row], now)
            if first.ledger.accounts or first.ledger.events:
                self._send_again(first.ledger, now)
                if not self._save(first, now):
                    continue
            moves: list[tuple[_Person, bytes, Visit | None]] = []
            moves += [(first, row, it.to_visit()) for row, it in kept.items() if it != first.records.get(row)]
            moves += ((other, row, None) for other in others for row in other.records)
            moves += ((it, _LEDGER, Visit(now + _IN_FLIGHT, b"")) for it in others if self._cache.definition.goals)
            if all(self._replace(*move, now) for move in moves):
                break

    def _read(self, visitor: str, now: int) -> _Person:
        definition = self._cache.definition
        visits = self._backend.visits(definition.visitors_table, hash := definition.hash_of(visitor))
        live = {row: it for row, it in visits.items() if it.until > now}
        ledger = Ledger.of(live.pop(_LEDGER, None))
        records = {row: VisitorRecord.of(it) for row, it in live.items()}
        for row, record in records.items() if definition.goals else ():
            for ticket in (it for it in record.tickets if it.is_counted):
                ledger.account_of(row, ticket, definition, now)
        ledger.drop_the_old(definition, now)
        return _Person(hash, visits, records, ledger)

    def _withdraw(self, ledger: Ledger, row: bytes, record: VisitorRecord, kept: VisitorRecord, now: int) -> None:
        for ticket in (it for it in record.tickets if it.is_counted and it.deadline > now and it not in kept.tickets):
            if account := ledger.accounts.get((row, ticket.number)):
                account.is_withdrawn = True
            else:
                self._receipts.cancel(ticket.address(row), now)

    def _save(self, person: _Person, now: int) -> bool:
        """Store the ledger, and tell the keys what is new. False if another writer came first."""
        definition, revised, late = self._cache.definition, [], []
        for account, sums in person.ledger.sums(definition).items():
            if (after := _to_be_told(account, sums, definition, now)) != account.after:
                self._send(account, now)  # since a key takes them in turn, and this is the last chance
                account.turn, account.before, account.after = account.turn + 1, account.after or {}, after
                revised.append(account)
            gains = _late_gains(sums, definition)
            if news := {
                goal: it - account.late.get(goal, 0) for goal, it in gains.items() if it != account.late.get(goal, 0)
            }:
                account.late |= gains
                late.append((account, news))
        if not self._replace(person, _LEDGER, person.ledger.to_visit(definition), now):
            return False
        for account in revised:
            if self._send(account, now):
                self._guard.hear(account, _revisions(account), now)
        for account, news in late:
            self._receipts.report_late_events(account.ticket.address(account.row), news, now)
        return True

    def _send_again(self, ledger: Ledger, now: int) -> None:
        for account in ledger.accounts.values():
            self._send(account, now)

    def _send(self, account: Account, now: int) -> bool:
        """Its latest revision, if it has one. Returns whether that was new to its key."""
        address, withdraws = account.ticket.address(account.row), account.after is None
        return bool(account.turn) and self._receipts.revise(address, account.turn, _revisions(account), withdraws, now)

    def _replace(self, person: _Person, row: bytes, new: Visit | None, now: int) -> bool:
        name: VisitName = self._cache.definition.visitors_table, person.hash, row
        return self._backend.replace_visit(name, person.visits.get(row), new, now) == new

    def _receipt_for(self, event: Event, person: _Person) -> Receipt:
        definition, accounts = self._cache.definition, person.ledger.accounts.values()
        since = definition.added_goals[event.goal].since
        counting = [it for it in accounts if it.follows(event) and it.served >= since]
        if open := [it.ticket.address(it.row) for it in counting if event.time < it.ticket.deadline]:
            return Receipt.SPARE if all(self._receipts.is_of_no_use(it, event.time) for it in open) else Receipt.LEARNT
        if counting:
            return Receipt.EXPIRED
        return Receipt.SPARE if any(it.tickets for it in person.records.values()) else Receipt.UNKNOWN


def _first_served(row: bytes, people: list[_Person], now: int) -> VisitorRecord:
    """Of those that still hold. Tickets come before a preview's promise."""

    def order(record: VisitorRecord) -> tuple[bool, tuple[float, ...]]:
        counted = [(it.deadline, it.number) for it in record.tickets if it.is_counted]
        return record.until <= now, min(counted, default=(math.inf, not record.tickets, record.until))

    return min((it.records[row] for it in people if row in it.records), key=order)


def _to_be_told(account: Account, sums: Sums, definition: Definition, now: int) -> dict[int, list[float]] | None:
    if account.is_withdrawn:
        return None
    after = dict(account.after or {})
    for id, amounts in sums.in_time.items():
        total = (goal := definition.goal_by_id[id]).total_of(amounts)
        if id not in after or now < account.ticket.deadline:  # a cap may have changed since its window ended
            after[id] = [total, int(goal.count == "sum" and total != amounts)]
    return after


def _late_gains(sums: Sums, definition: Definition) -> Totals:
    """What each total would gain, if the late events were counted too."""
    in_time, goals = sums.in_time, definition.goal_by_id
    return {
        id: goals[id].total_of(in_time.get(id, 0) + late) - goals[id].total_of(in_time.get(id, 0))
        for id, late in sums.late.items()
    }


def _revisions(account: Account) -> list[Revision]:
    before, after = account.before, account.after or {}
    pairs = ((goal, before.get(goal, [0, 0]), after.get(goal, [0, 0])) for goal in before.keys() | after.keys())
    return [Revision(goal, old[0], new[0], int(new[1] - old[1])) for goal, old, new in pairs if old != new]
